"""What `bench grid` makes: the file, its header, and its preview."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits
from astropy.table import Table
from matplotlib.figure import Figure

from bench.apply.samples.sample_files import SampleFiles
from bench.core.arrays import Array
from bench.io import writers
from bench.io.headers import header_text
from bench.report import canvas
from bench.science.grid.kernels import Kernel
from bench.tracks.grid.contract import Targets

_PREVIEW_POINTS = 200_000
_HEALPIX_KEYS = ("PIXTYPE", "ORDERING", "NSIDE", "INDXSCHM", "COORDSYS")


@dataclass(frozen=True)
class Gridded:
    """A map, a cube, a HEALPix map or values at sight lines."""

    values: Array
    """The channels' axes, then the targets'."""
    weights: Array
    """Of the same shape: the summed weights, or 1 and 0 from a method that has none."""
    header: fits.Header
    targets: Targets
    names: tuple[str, str, str]
    """Of the longitude, the latitude and the value."""

    @classmethod
    def of(
        cls,
        values: Array,
        weights: Array,
        targets: Targets,
        frame: Any,
        kernel: Kernel,
        method: str,
        files: SampleFiles,
    ) -> "Gridded":
        header = targets.sky_map.header() if targets.sky_map else fits.Header()
        galactic, columns = getattr(frame, "name", frame) == "galactic", files.parts[0].values
        if targets.nside:
            header.update(PIXTYPE="HEALPIX", ORDERING="RING", NSIDE=targets.nside)
            header.update(INDXSCHM="IMPLICIT", COORDSYS="G" if galactic else "C")
        if files.shape:
            cards = {"CTYPE3": "CHANNEL", "CRVAL3": 1.0, "CDELT3": 1.0, "CRPIX3": 1.0}
            cards = files.spectral_axis.cards() if files.spectral_axis else cards
            # Without a map's two axes, the spectrum is the second.
            header.update(
                {k if targets.sky_map else k.replace("3", "2"): v for k, v in cards.items()}
            )
        if files.unit:
            header["BUNIT"] = header_text(files.unit)
        header.update(_kernel_cards(kernel), METHOD=header_text(method), NSAMPLES=files.length)
        header["COLUMNS"] = header_text(",".join(columns))
        header["WEIGHT"] = header_text(files.parts[0].weight or "none"), "column of weights"
        for part in files.parts[:200]:
            header.add_history(header_text(f"gridded from {Path(part.table.source).name}"))
        shape = (*files.shape, *targets.shape)
        axes = ("glon", "glat") if galactic else ("ra", "dec") if frame else ("lon", "lat")
        names = (*axes, columns[0] if len(columns) == 1 else "value")
        return cls(values.T.reshape(shape), weights.T.reshape(shape), header, targets, names)

    def write(self, path: str | Path) -> None:
        """Write it, and a PNG preview beside it."""
        path = Path(path)
        if self.targets.pixel_deg is None:
            writers.write_table(path, self._table())
        else:
            weights = fits.ImageHDU(np.ascontiguousarray(self.weights), self.header, "WEIGHTS")
            weights.header.remove("BUNIT", ignore_missing=True)
            hdus = [fits.PrimaryHDU(np.ascontiguousarray(self.values), self.header), weights]
            if self.targets.nside and self.values.ndim == 1:
                # healpy and its kin look for a table in the first extension.
                hdus.insert(1, fits.BinTableHDU(Table({"VALUE": self.values}), name="HEALPIX"))
                hdus[1].header.update({k: self.header[k] for k in _HEALPIX_KEYS})
            writers.write_fits(path, hdus)
        with canvas.styled():
            writers.write_bytes(writers.preview_path(path), canvas.png(self._preview()))

    def _table(self) -> Table:
        lon, lat, name = self.names
        columns = {lon: self.targets.lon, lat: self.targets.lat}
        columns |= {
            name: np.moveaxis(self.values, -1, 0),
            "weight": np.moveaxis(self.weights, -1, 0),
        }
        units = {lon: "deg", lat: "deg", name: self.header.get("BUNIT")}
        meta = {k: v for k, v in self.header.items() if k not in ("HISTORY", "BUNIT")}
        return Table(columns, units={k: unit for k, unit in units.items() if unit}, meta=meta)

    def _preview(self) -> Figure:
        targets, sky_map = self.targets, self.targets.sky_map
        planes = self.values.reshape(-1, *targets.shape)
        total, count = np.zeros((2, *targets.shape))
        for plane in planes:
            total, count = total + np.nan_to_num(plane), count + np.isfinite(plane)
        image = total / count
        low, high = np.nanquantile(image, [0.002, 0.9995])
        look: Any = {"cmap": "magma", "vmin": low, "vmax": high}
        aspect = sky_map.shape[0] / sky_map.shape[1] if sky_map else 0.6
        height = float(np.clip(6.4 * aspect, 1.0, 6.0)) + 1.5
        figure = Figure((canvas.WIDTH_INCHES, height), layout="constrained")
        if sky_map:
            axis = figure.add_subplot(projection=sky_map.wcs)
            shown = axis.imshow(image, aspect="equal" if 0.1 < aspect < 10 else "auto", **look)
            canvas.sky_axes(axis)
        else:
            axis, step = figure.add_subplot(), len(image) // _PREVIEW_POINTS + 1
            lon = targets.lon % 360
            lon = min(lon, (lon + 180) % 360 - 180, key=lambda a: np.nanmax(a) - np.nanmin(a))
            size = float(np.clip(2e5 / np.isfinite(image[::step]).sum(), 1, 30))
            shown = axis.scatter(
                lon[::step], targets.lat[::step], size, image[::step], lw=0, **look
            )
            axis.set(xlabel=f"{self.names[0]} (deg)", ylabel=f"{self.names[1]} (deg)")
            axis.invert_xaxis()
        label = self.names[2] + (f" ({self.header['BUNIT']})" if "BUNIT" in self.header else "")
        label += f", mean of {len(planes)} channels" if len(planes) > 1 else ""
        side = "bottom" if aspect < 0.5 else "right"
        figure.colorbar(
            shown, ax=axis, label=canvas.short(label, 70), location=side, shrink=0.8, aspect=35
        )
        kernel = f"{self.header['KERNEL']} of FWHM {60 * self.header['KFWHM']:.3g} arcmin"
        axis.set_title(canvas.short(f"{self.header['METHOD']}, {kernel}", 90))
        return figure


def _kernel_cards(kernel: Kernel) -> dict[str, tuple[Any, str]]:
    cards: dict[str, tuple[Any, str]] = {
        "KERNEL": (kernel.name, "gridding kernel"),
        "KFWHM": (kernel.fwhm, "[deg] its full width at half maximum"),
        "KRADIUS": (kernel.radius, "[deg] its support radius"),
    }
    for key, value in kernel.parameters.items():
        cards[f"K{key.upper()}"] = value, f"{'' if key in 'ab' else '[deg] '}its parameter {key}"
    return cards
