"""What `bench massmap` makes: the maps, the table of peaks, and their file."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits
from astropy.table import Table
from scipy import ndimage

from bench.apply.galaxies.preview import preview_png
from bench.apply.galaxies.solve import Solved
from bench.core.arrays import Array
from bench.core.consent import consenting
from bench.io.frames import convert_frame
from bench.io.sky.headers import header_text
from bench.io.sky.sky_maps import SkyMap
from bench.io.write import outputs, writers
from bench.science.shear.aperture import Aperture, find_peaks
from bench.tracks.shear.maps import Maps

_PEAKS_AFTER = 8
_LISTED_SNR = 2.0
_RIM_PIXELS = 2
_LOW_RIM_QUANTILE = 0.2
_MEANINGS = {
    "KAPPA_E": "the convergence; where MASK is 0 it is the method's guess",
    "KAPPA_ERR": "the standard error of KAPPA_E",
    "KAPPA_B": "the convergence of the B modes, a null test",
    "G1": "the reconstructed shear, first component",
    "G2": "the reconstructed shear, second component",
    "MAP_E": "the aperture mass of the reconstructed shear",
    "MAP_B": "the aperture mass of the B modes, a null test",
    "SNR": "a linear filter's aperture mass over its noise; see SNRFROM",
    "SNR_B": "the same of the B modes, a null test",
    "NOISE": "the RMS of one component of the observed shear",
    "MASK": "1 where there are data, and 0 elsewhere",
}


@dataclass(frozen=True)
class MassMap:
    """The maps and the peaks that `mass_map` makes from a shear catalogue.

    Parameters
    ----------
    images : dict of str to ndarray, each (rows, columns)
        `KAPPA_E` and `KAPPA_B`, the convergence; `G1` and `G2`, the reconstructed shear in the
        map's own axes; `MAP_E` and `MAP_B`, the aperture mass; `SNR` and `SNR_B`, a linear
        filter's aperture mass over its noise, NaN in holes; and `MASK`, 1 where there are galaxies.
        The B maps are null tests. `KAPPA_ERR` is the standard error of `KAPPA_E`, and `NOISE` the
        RMS of one component of the observed shear, NaN where there are no galaxies.
    peaks : astropy.table.Table
        The peaks above S/N 2, most significant first: `ra` and `dec` (ICRS, degrees); `snr`,
        `map_e`, `map_b`, `kappa` and `kappa_err` at the peak; its pixel `x`, `y`, counted from 1;
        and `masked`, true for a peak in a hole, which only the galaxies around the hole reveal.
        `aperture_mass` and `aperture_mass_err` are measured on the data, so no filter shrinks them.
        A catalogue of x and y also gets `plane_x` and `plane_y`, the peak in those coordinates.
    sky_map : SkyMap
        The pixels of the images.
    header : astropy.io.fits.Header
        The images' WCS, and cards that record how they were made.
    """

    images: dict[str, Array]
    peaks: Table
    sky_map: SkyMap
    header: fits.Header

    @classmethod
    def of(
        cls, maps: Maps, mask: Array, sky_map: SkyMap, cards: dict[str, tuple[Any, str]]
    ) -> "MassMap":
        """Assemble it from a reconstruction, and find its peaks. This is `mass_map`'s last step.

        Parameters
        ----------
        maps : Maps
            The shear, convergence, aperture mass and noise that follow from a method's answers.
        mask : ndarray of bool, (rows, columns)
            True where there are galaxies.
        sky_map : SkyMap
            The pixels of the maps.
        cards : dict of str to (value, str)
            Keywords to add to the header, each with its value and its comment.

        Returns
        -------
        MassMap
            The maps with their S/N, their peaks and their header.
        """
        # A pixel that is empty by chance lies amid data; a hole wider than that has no S/N.
        footprint = mask | ndimage.binary_closing(mask, np.ones((3, 3)))
        snr = np.where(footprint, maps.mass_e / maps.noise_rms, np.nan)
        images = {
            "KAPPA_E": maps.kappa_e,
            "KAPPA_B": maps.kappa_b,
            "G1": maps.shear.real,
            "G2": maps.shear.imag,
            "MAP_E": maps.mass_e,
            "MAP_B": maps.mass_b,
            "SNR": snr,
            "MASK": mask.astype(np.uint8),
            "SNR_B": np.where(footprint, maps.mass_b / maps.noise_rms, np.nan),
        }
        peaks = _peak_table(maps, footprint, sky_map)
        return cls(images, peaks, sky_map, with_cards(sky_map.header(), cards))

    @consenting
    def write(self, path: str | Path, *, overwrite: bool = False) -> None:
        """Write it as FITS, and a PNG preview beside it.

        Parameters
        ----------
        path : str or Path
            The FITS file. It gets an extension for each image, and the table `PEAKS`.
        overwrite : bool, optional
            Whether a file that is no earlier result of skybench's may be replaced.
        """
        path = Path(path)
        outputs.require_free(writers.with_previews([path]))
        images = [
            fits.ImageHDU(np.ascontiguousarray(image), explained(self.header, [name]), name)
            for name, image in self.images.items()
        ]
        peaks = fits.BinTableHDU(self.peaks, name="PEAKS")
        # Programs may count on the table's place in the file.
        writers.write_fits(path, [*images[:_PEAKS_AFTER], peaks, *images[_PEAKS_AFTER:]])
        title = title_of(self.header)
        picture = preview_png(self.images, self.peaks, self.sky_map, title, alarm_of(self.header))
        outputs.write_bytes(writers.preview_path(path), picture)


def assembled(
    solved: Solved, aperture: Aperture, sky_map: SkyMap, cards: dict[str, tuple[Any, str]]
) -> MassMap:
    """The maps with their errors, and with the peaks' amplitudes as the data have them."""
    field = solved.examined.field
    result = MassMap.of(solved.maps, field.mask, sky_map, cards)
    result.images.update(MAP_E=solved.mass_e, MAP_B=solved.mass_b, KAPPA_ERR=solved.kappa_err)
    result.images["NOISE"] = np.where(field.mask, np.sqrt(field.noise_variance / 2), np.nan)
    # Programs may count on the others' places in the file.
    result.images["SNR_B"] = result.images.pop("SNR_B")
    at = result.peaks["y"] - 1, result.peaks["x"] - 1
    result.peaks["map_e"], result.peaks["map_b"] = solved.mass_e[at], solved.mass_b[at]
    mask = field.mask.astype(float)
    variance = aperture.variance(field.noise_variance * mask)[at]
    result.peaks["aperture_mass"] = aperture.mass(field.shear, mask).real[at]
    result.peaks["aperture_mass_err"] = np.sqrt(variance) / aperture.coverage(mask)[at]
    result.peaks["kappa_err"] = solved.kappa_err[at]
    return result


def add_plane_positions(peaks: Table, plane_deg: tuple[float, float] | None) -> None:
    """Give the peaks the x and y of a catalogue that was laid out from RA 0, Dec 0."""
    if plane_deg is None:
        return
    x_deg, y_deg = plane_deg
    west_deg = (180 - peaks["ra"].value) % 360 - 180
    peaks["plane_x"] = west_deg / x_deg
    peaks["plane_y"] = peaks["dec"].value / y_deg


def _peak_table(maps: Maps, footprint: Array, sky_map: SkyMap) -> Table:
    surveyed = ndimage.binary_fill_holes(footprint)
    snr = np.where(surveyed, maps.mass_e / maps.noise_rms, np.nan)
    y, x = np.nonzero(_peaks_across_holes(snr, maps.mass_e, surveyed & ~footprint))
    ra, dec = _icrs_positions(x, y, sky_map)
    columns = {
        "ra": ra,
        "dec": dec,
        "snr": snr[y, x],
        "map_e": maps.mass_e[y, x],
        "map_b": maps.mass_b[y, x],
        "kappa": maps.kappa_e[y, x],
        "x": x + 1,
        "y": y + 1,
        "masked": ~footprint[y, x],
    }
    peaks = Table(columns, units={"ra": "deg", "dec": "deg"})
    highest_first = np.argsort(-columns["snr"])
    return peaks[highest_first]


def _peaks_across_holes(snr: Array, mass: Array, holes: Array) -> Array:
    """The significant peaks. A mass under a hole would otherwise show as several on its rim."""
    listed = find_peaks(snr) & (snr > _LISTED_SNR)
    numbered, _ = ndimage.label(holes)
    for number, box in enumerate(ndimage.find_objects(numbered), start=1):
        around = tuple(slice(max(s.start - _RIM_PIXELS, 0), s.stop + _RIM_PIXELS) for s in box)
        hole = numbered[around] == number
        covered = ndimage.binary_dilation(hole, np.ones((3, 3)), iterations=_RIM_PIXELS)
        rim = ndimage.binary_dilation(hole) & ~hole
        # Mass all around the hole, and not on one side of it, has its centre inside.
        if np.nanquantile(snr[around][rim], _LOW_RIM_QUANTILE) > _LISTED_SNR:
            heights = np.where(covered, np.maximum(mass[around], 0), 0)
            centre = np.array(ndimage.center_of_mass(heights**2))
            places = np.argwhere(hole & np.isfinite(snr[around]))
            if len(places):
                nearest = places[np.argmin(np.linalg.norm(places - centre, axis=1))]
                listed[around][covered] = False
                listed[around][tuple(nearest)] = True
    return listed


def _icrs_positions(x: Array, y: Array, sky_map: SkyMap) -> tuple[Array, Array]:
    if len(x) == 0:
        return np.empty(0), np.empty(0)
    lon, lat = sky_map.to_world(x, y)
    return convert_frame(lon, lat, sky_map.frame, "icrs")


def with_cards(header: fits.Header, cards: dict[str, tuple[Any, str]]) -> fits.Header:
    """The header, with cards whose text is made fit for it."""
    safe_cards = {}
    for key, (value, comment) in cards.items():
        safe_value = header_text(value) if isinstance(value, str) else value
        safe_cards[key] = (safe_value, comment)
    header.update(safe_cards)
    return header


def explained(header: fits.Header, names: Iterable[str]) -> fits.Header:
    """A copy of the header, with comments that say what these maps hold."""
    header = header.copy()
    for name in names:
        if name in _MEANINGS:
            header.add_comment(f"{name}: {_MEANINGS[name]}")
    return header


def alarm_of(header: fits.Header) -> str:
    """A failed null test or a suspect sign, for a preview that travels without the warnings."""
    faults = []
    if header.get("NULLTEST") == "fails":
        faults.append("the null test fails")
    if header.get("BADSIGN"):
        faults.append("the shear's sign looks wrong")
    return f"Do not trust this map: {', and '.join(faults)}." if faults else ""


def title_of(header: fits.Header) -> str:
    """That of a preview."""
    return f"{header['METHOD']}, {header['NGAL']} {header.get('COUNTED', 'galaxies')}"
