"""What `bench massmap` makes: the maps, the table of peaks, and their file."""

import dataclasses
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits
from astropy.table import Table
from scipy import ndimage

from bench.apply.described import Described
from bench.apply.galaxies.settings import Cards
from bench.apply.galaxies.solve import Solved
from bench.core import aside, calls
from bench.core.arrays import Array
from bench.core.consent import consenting
from bench.core.errors import unknown
from bench.core.units import ARCMIN_PER_DEG
from bench.io.fits_files import header_text
from bench.io.frames import convert_frame
from bench.io.sky.sky_maps import SkyMap, sized_header
from bench.io.write import writers
from bench.report.blocks import TableBlock
from bench.science.shear.aperture import Aperture, find_peaks
from bench.science.shear.field import ShearField

MARKED_PEAKS = 5
_PEAKS_AFTER = 8
_LISTED_SNR = 2.0
_LEAST_KEPT_SHARE = 0.5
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


class DescribedMassMap(Described):
    """What a flat and a HEALPix map say alike."""

    header: fits.Header
    peaks: Table

    def _summary(self, layout: str) -> str:
        cards = self.header
        verdict = cards["NULLTEST"].replace("undecided", "is undecided")
        return (
            f"{cards['NGAL']} {cards['COUNTED']} ({cards['COLUMNS']}) {layout}.\n"
            f"E power exceeds B by {cards['EBSIGMA']:.1f} sigma; "
            f"the filter expects {cards['PRIORAMP']:.2f} times the prior spectrum's power.\n"
            f"The null test {verdict}: B power is at {cards['BSIGMA']:+.1f} sigma."
        )

    def _table_shown(self) -> TableBlock | None:
        return highest_peaks(self.peaks)


@dataclass(frozen=True, repr=False)
class MassMap(DescribedMassMap):
    """The maps and the peaks that `mass_map` makes of one flat field.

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
        The images' size and WCS, and cards that record how they were made.
    field : ShearField
        What was solved: the shear in these pixels without its mean, its noise, and the prior.
    notes : list of str
        The warnings and the caveats.
    counts : astropy.table.Table, optional
        With `draws`: for each `scale`, the `count` of the peaks of `KAPPA_E` between `low` and
        `high` times `noise_rms`, and the `noise_mean` and `noise_std` of that in pure noise.
    """

    images: dict[str, Array]
    peaks: Table
    sky_map: SkyMap
    header: fits.Header
    field: ShearField | None = None
    notes: list[str] = dataclasses.field(default_factory=list)
    counts: Table | None = None

    def __str__(self) -> str:
        rows, columns = self.sky_map.shape
        pixel_arcmin = ARCMIN_PER_DEG * self.sky_map.pixel_deg
        return self._summary(f"on {columns} x {rows} pixels of {pixel_arcmin:.3g} arcmin")

    def plot(self, ax: Any = None, image: str = "KAPPA_E", **options: Any) -> Any:
        """Draw one of the images in its own pixels, so that `ax.contour` of another lies on it.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Made with `projection=result.sky_map.wcs`, they show the sky's coordinates, as those of
            a new figure do by default.
        image : str, optional
            Its name in `images`.
        **options
            For matplotlib's `imshow`.

        Returns
        -------
        matplotlib.axes.Axes
        """
        from bench.apply.galaxies.preview import draw_map

        if image not in self.images:
            raise unknown("image", image, self.images)
        return draw_map(ax, self.images[image], self.sky_map, image, options)

    @consenting
    def write(self, path: str | Path, *, overwrite: bool = False) -> None:
        """Write it as FITS, and a PNG preview beside it.

        Parameters
        ----------
        path : str or Path
            The FITS file. It gets an extension for each image, `PEAKS`, and any `COUNTS`.
        overwrite : bool, optional
            Whether a file that is no earlier result of skybench's may be replaced.
        """
        images = [
            fits.ImageHDU(np.ascontiguousarray(image), explained(self.header, [name]), name)
            for name, image in self.images.items()
        ]
        peaks = fits.BinTableHDU(self.peaks, name="PEAKS")
        # Programs may count on the table's place in the file.
        hdus = [*images[:_PEAKS_AFTER], peaks, *images[_PEAKS_AFTER:]]
        if self.counts is not None:
            hdus.append(writers.table_hdu(self.counts, "COUNTS"))
        writers.write_with_preview(Path(path), hdus, self._preview())

    def _preview(self) -> bytes:
        return preview_of(self.images, self.peaks, self.sky_map, self.header, counts=self.counts)


def assembled(solved: Solved, aperture: Aperture, sky_map: SkyMap, cards: Cards) -> MassMap:
    """The maps with their errors, and the peaks with their amplitudes as the data have them."""
    maps, field = solved.maps, solved.examined.field
    footprint = _footprint(field.mask)
    # Programs may count on their places in the file.
    images = {
        "KAPPA_E": maps.kappa_e,
        "KAPPA_B": maps.kappa_b,
        "G1": maps.shear.real,
        "G2": maps.shear.imag,
        "MAP_E": solved.mass_e,
        "MAP_B": solved.mass_b,
        "SNR": np.where(footprint, maps.mass_e / maps.noise_rms, np.nan),
        "MASK": field.mask.astype(np.uint8),
        "KAPPA_ERR": solved.kappa_err,
        "NOISE": np.where(field.mask, np.sqrt(field.noise_variance / 2), np.nan),
        "SNR_B": np.where(footprint, maps.mass_b / maps.noise_rms, np.nan),
    }
    peaks = _peak_table(solved, footprint, aperture, sky_map)
    return MassMap(images, peaks, sky_map, with_cards(sized_header(sky_map), cards))


def _footprint(mask: Array) -> Array:
    """A pixel that is empty by chance lies amid data; a hole wider than that has no S/N."""
    return mask | ndimage.binary_closing(mask, np.ones((3, 3)))


def surveyed_area(mask: Array) -> Array:
    """Where peaks are looked for: among the data, and in the holes that those enclose."""
    return ndimage.binary_fill_holes(_footprint(mask))


def notes_on(cards: fits.Header, peaks: Table) -> list[str]:
    """The call's warnings, and then what a reader of the map must know."""
    return [*calls.notes(), *caveats_on(cards, peaks)]


def caveats_on(cards: fits.Header, peaks: Table) -> list[str]:
    """What the map cannot show, and where its figures are from."""
    caveats = []
    if side_deg := cards.get("TILESIZE"):
        caveats.append(
            f"A tile is {side_deg:.3g} degrees wide, so the map lacks structure wider than that "
            f"(ell < {360 / side_deg:.0f}), and is weakened up to ell = {720 / side_deg:.0f}."
        )
    if cards["NULLTEST"] == "undecided":
        caveats.append("The noise is so overestimated that B modes could hide in it.")
    if not len(peaks):
        return [*caveats, f"No peak reaches an S/N of {_LISTED_SNR:g}."]
    caveats += [
        f"The aperture mass is measured on the data, within {cards['APERTURE']:.3g} arcmin. "
        f"Kappa is that of {cards['METHOD']}.",
        f"The S/N is that of {cards['SNRFROM']}, whose highest peak in pure noise has about "
        f"{cards['NOISETOP']:.1f}.",
    ]
    kept = peaks[0]["map_e"] / peaks[0]["aperture_mass"]
    if 0 < kept < _LEAST_KEPT_SHARE and cards["METHOD"] == cards["SNRFROM"]:
        caveats.append(
            f"A linear filter shrinks peaks: the highest keeps {kept:.0%} of its aperture mass."
        )
    return caveats


def highest_peaks(peaks: Table) -> TableBlock | None:
    """Those that the preview marks, for a reader; None if there are none."""
    is_plane = "plane_x" in peaks.colnames
    rows = [
        [
            str(number),
            f"{peak['plane_x']:.6g}" if is_plane else f"{peak['ra']:.4f}",
            f"{peak['plane_y']:.6g}" if is_plane else f"{peak['dec']:+.4f}",
            f"{peak['snr']:.1f}",
            f"{peak['aperture_mass']:.4f} ± {peak['aperture_mass_err']:.4f}",
            f"{peak['kappa']:.3f} ± {peak['kappa_err']:.3f}",
            "in a masked hole" if peak["masked"] else "",
        ]
        for number, peak in enumerate(peaks[:MARKED_PEAKS], 1)
    ]
    place = ["x", "y"] if is_plane else ["RA", "Dec"]
    header = ["Peak", *place, "S/N", "Aperture mass", "Kappa", ""]
    return TableBlock(header, rows, text_columns=0) if rows else None


def add_plane_positions(peaks: Table, plane_deg: tuple[float, float] | None) -> None:
    """Give the peaks the x and y of a catalogue that was laid out from RA 0, Dec 0."""
    if plane_deg is None:
        return
    x_deg, y_deg = plane_deg
    west_deg = (180 - peaks["ra"].value) % 360 - 180
    peaks["plane_x"] = west_deg / x_deg
    peaks["plane_y"] = peaks["dec"].value / y_deg


def _peak_table(solved: Solved, footprint: Array, aperture: Aperture, sky_map: SkyMap) -> Table:
    maps, field = solved.maps, solved.examined.field
    surveyed = surveyed_area(field.mask)
    snr = np.where(surveyed, maps.mass_e / maps.noise_rms, np.nan)
    y, x = np.nonzero(_peaks_across_holes(snr, maps.mass_e, surveyed & ~footprint))
    ra, dec = _icrs_positions(x, y, sky_map)
    mask = field.mask.astype(float)
    variance = aperture.variance(field.noise_variance * mask)[y, x]
    columns = {
        "ra": ra,
        "dec": dec,
        "snr": snr[y, x],
        "map_e": solved.mass_e[y, x],
        "map_b": solved.mass_b[y, x],
        "kappa": maps.kappa_e[y, x],
        "x": x + 1,
        "y": y + 1,
        "masked": ~footprint[y, x],
        "aperture_mass": aperture.mass(field.shear, mask).real[y, x],
        "aperture_mass_err": np.sqrt(variance) / aperture.coverage(mask)[y, x],
        "kappa_err": solved.kappa_err[y, x],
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


def with_cards(header: fits.Header, cards: Cards) -> fits.Header:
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


def preview_of(
    images: dict[str, Array],
    peaks: Table,
    sky_map: SkyMap,
    header: fits.Header,
    *remarks: str,
    counts: Table | None = None,
) -> bytes:
    """The PNG, under a title that gives the method, the amount of data and any remarks."""
    amount = f"{header['NGAL']} {header.get('COUNTED', 'galaxies')}"
    title = ", ".join([header["METHOD"], amount, *remarks])
    shown = (images, peaks[:MARKED_PEAKS], sky_map, title, _alarm_of(header), counts)
    return aside.call("bench.apply.galaxies.preview", "preview_png", *shown)


def _alarm_of(header: fits.Header) -> str:
    """A failed null test or a suspect sign, for a preview that travels without the warnings."""
    faults = []
    if header.get("NULLTEST") == "fails":
        faults.append("the null test fails")
    if header.get("BADSIGN"):
        faults.append("the shear's sign looks wrong")
    return f"Do not trust this map: {', and '.join(faults)}." if faults else ""
