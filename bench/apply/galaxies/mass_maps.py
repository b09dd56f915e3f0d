"""What `bench massmap` makes: the maps, the table of peaks, and a picture."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits
from astropy.table import Table
from matplotlib import colormaps
from matplotlib.figure import Figure
from scipy import ndimage

from bench.core.arrays import Array
from bench.io import writers
from bench.io.frames import convert_frame
from bench.io.headers import header_text
from bench.io.sky_maps import SkyMap
from bench.report import canvas
from bench.science.shear.aperture import find_peaks
from bench.tracks.shear.maps import Maps

_LISTED_SNR = 2.0
_MARKED_PEAKS = 5


@dataclass(frozen=True)
class MassMap:
    images: dict[str, Array]
    """KAPPA_E, KAPPA_B, G1, G2, MAP_E, MAP_B, SNR and MASK. The shear is in the map's own axes."""
    peaks: Table
    """The peaks above S/N 2, most significant first."""
    sky_map: SkyMap
    header: fits.Header

    @classmethod
    def of(
        cls, maps: Maps, mask: Array, sky_map: SkyMap, cards: dict[str, tuple[Any, str]]
    ) -> "MassMap":
        # A pixel that is empty by chance lies amid data; a hole wider than that has no S/N.
        footprint = mask | ndimage.binary_closing(mask, np.ones((3, 3)))
        snr = np.where(footprint, maps.mass_e / maps.noise_rms, np.nan)
        images = {"KAPPA_E": maps.kappa_e, "KAPPA_B": maps.kappa_b}
        images |= {"G1": maps.shear.real, "G2": maps.shear.imag, "MAP_E": maps.mass_e}
        images |= {"MAP_B": maps.mass_b, "SNR": snr, "MASK": mask.astype(np.uint8)}
        y, x = np.nonzero(find_peaks(snr) & (snr > _LISTED_SNR))
        ra, dec = (
            convert_frame(*sky_map.to_world(x, y), sky_map.frame, "icrs")
            if len(x)
            else (1.0 * x, 1.0 * y)
        )
        columns = {"ra": ra, "dec": dec, "snr": snr[y, x], "map_e": maps.mass_e[y, x]}
        columns |= {"map_b": maps.mass_b[y, x], "kappa": maps.kappa_e[y, x], "x": x + 1, "y": y + 1}
        peaks = Table(columns, units={"ra": "deg", "dec": "deg"})[np.argsort(-snr[y, x])]
        header = sky_map.header()
        header.update(
            {
                k: (header_text(v) if isinstance(v, str) else v, note)
                for k, (v, note) in cards.items()
            }
        )
        return cls(images, peaks, sky_map, header)

    def write(self, path: str | Path) -> None:
        """Write it as FITS, and a PNG beside it."""
        images = [
            fits.ImageHDU(np.ascontiguousarray(data), self.header, name)
            for name, data in self.images.items()
        ]
        writers.write_fits(Path(path), [*images, fits.BinTableHDU(self.peaks, name="PEAKS")])
        with canvas.styled():
            writers.write_bytes(writers.preview_path(Path(path)), canvas.png(self._preview()))

    def _preview(self) -> Figure:
        rows, columns = self.sky_map.shape
        figure = Figure(
            (10, float(np.clip(7.6 * rows / columns, 3, 11)) + 0.8), layout="constrained"
        )
        seen = np.isfinite(self.images["SNR"])
        snr_b = self.images["MAP_B"] * self.images["SNR"] / self.images["MAP_E"]
        shown = {
            "convergence": (self.images["KAPPA_E"], self.images["KAPPA_B"]),
            "aperture mass S/N": (self.images["SNR"], snr_b),
        }
        axes = figure.subplots(2, 2, subplot_kw={"projection": self.sky_map.wcs})
        colours = colormaps["RdBu_r"].with_extremes(bad="0.85")
        for pair, (label, images) in zip(axes, shown.items(), strict=True):
            top = np.nanquantile(np.abs(images[0][seen]), 0.999) if seen.any() else 1.0
            for axis, image, mode in zip(pair, images, ("E", "B (a null test)"), strict=True):
                drawn = axis.imshow(
                    np.where(seen, image, np.nan), cmap=colours, vmin=-top, vmax=top
                )
                axis.set_title(f"{label}, {mode}")
                canvas.sky_axes(axis)
            figure.colorbar(drawn, ax=pair, label=label, shrink=0.85, pad=0.015)
        for rank, peak in enumerate(self.peaks[:_MARKED_PEAKS], 1):
            place = peak["x"] - 1, peak["y"] - 1
            axes[1, 0].plot(*place, "o", color="k", markersize=13, markerfacecolor="none", mew=0.8)
            axes[1, 0].annotate(str(rank), place, (6, 6), textcoords="offset points")
        figure.suptitle(
            canvas.short(f"{self.header['METHOD']}, {self.header['NGAL']} galaxies", 90)
        )
        return figure
