"""What `bench grid` makes: the values, their header, and their file."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits
from astropy.table import Table

from bench.apply.samples.preview import preview_png
from bench.apply.samples.sample_files import SampleFiles
from bench.core.arrays import Array
from bench.io import writers
from bench.io.headers import header_text
from bench.science.grid.kernels import Kernel
from bench.tracks.grid.contract import Targets

_HEALPIX_KEYS = ("PIXTYPE", "ORDERING", "NSIDE", "INDXSCHM", "COORDSYS")
_CHANNEL_CARDS = {"CTYPE3": "CHANNEL", "CRVAL3": 1.0, "CDELT3": 1.0, "CRPIX3": 1.0}
_UNITLESS_KERNEL_PARAMETERS = ("a", "b")
_MOST_HISTORY_CARDS = 200


@dataclass(frozen=True)
class Gridded:
    """A map, a cube, a HEALPix map or values at sight lines.

    Parameters
    ----------
    values : ndarray
        The channels' axes, if any, then the targets': (rows, columns) for a map, (channels, rows,
        columns) for a cube, and (n,) or (channels, n) for HEALPix pixels, in RING order, or for
        sight lines. They are in the samples' unit, and NaN where no sample is within reach.
    weights : ndarray
        Of the same shape: the summed weights, or 1 and 0 from a method that has none.
    header : astropy.io.fits.Header
        The WCS or the HEALPix keywords, the spectral axis, the unit, the kernel and the method.
    targets : Targets
        Where the values are.
    names : tuple of three str
        Of the longitude, the latitude and the value, for a table's columns and the preview.
    """

    values: Array
    weights: Array
    header: fits.Header
    targets: Targets
    names: tuple[str, str, str]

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
        """Assemble it from a gridder's answer. This is the last step of `grid_files`.

        Parameters
        ----------
        values, weights : ndarray, (targets,) or (targets, channels)
            The gridded values and their weights.
        targets : Targets
            Where they are.
        frame : str, astropy frame or None
            That of the targets' positions, such as `"icrs"` or `"galactic"`; None if unknown.
        kernel : Kernel
            The kernel that was used, for the header.
        method : str
            The gridder's label, for the header.
        files : SampleFiles
            The tables that were gridded, which give the channels, the unit and the columns.

        Returns
        -------
        Gridded
            The values and weights in the targets' shape, with their header.
        """
        header = _target_header(targets, frame)
        if files.shape:
            header.update(_spectral_cards(files, targets))
        if files.unit:
            header["BUNIT"] = header_text(files.unit)
        header.update(_kernel_cards(kernel))
        header["METHOD"] = header_text(method)
        _record_sources(header, files)
        shape = (*files.shape, *targets.shape)
        names = _names(frame, files.first.value_columns)
        return cls(values.T.reshape(shape), weights.T.reshape(shape), header, targets, names)

    def write(self, path: str | Path) -> None:
        """Write it, and a PNG preview beside it.

        Parameters
        ----------
        path : str or Path
            For pixels, a FITS file, with the values first and the extension `WEIGHTS`; a HEALPix
            map of one channel is also in the table `HEALPIX`. For sight lines, a table, whose
            format follows the extension.
        """
        path = Path(path)
        if self.targets.pixel_deg is None:
            writers.write_table(path, self._table())
        else:
            writers.write_fits(path, self._hdus())
        picture = preview_png(self.values, self.header, self.targets, self.names)
        writers.write_bytes(writers.preview_path(path), picture)

    def _hdus(self) -> list[Any]:
        primary = fits.PrimaryHDU(np.ascontiguousarray(self.values), self.header)
        weights = fits.ImageHDU(np.ascontiguousarray(self.weights), self.header, "WEIGHTS")
        weights.header.remove("BUNIT", ignore_missing=True)
        if self.targets.nside and self.values.ndim == 1:
            # healpy and its kin look for a table in the first extension.
            healpix = fits.BinTableHDU(Table({"VALUE": self.values}), name="HEALPIX")
            healpix.header.update({key: self.header[key] for key in _HEALPIX_KEYS})
            return [primary, healpix, weights]
        return [primary, weights]

    def _table(self) -> Table:
        lon_name, lat_name, value_name = self.names
        columns = {
            lon_name: self.targets.lon,
            lat_name: self.targets.lat,
            value_name: np.moveaxis(self.values, -1, 0),
            "weight": np.moveaxis(self.weights, -1, 0),
        }
        units = {lon_name: "deg", lat_name: "deg", value_name: self.header.get("BUNIT")}
        known_units = {name: unit for name, unit in units.items() if unit}
        meta = {key: value for key, value in self.header.items() if key not in ("HISTORY", "BUNIT")}
        return Table(columns, units=known_units, meta=meta)


def _is_galactic(frame: Any) -> bool:
    return getattr(frame, "name", frame) == "galactic"


def _names(frame: Any, value_columns: list[str]) -> tuple[str, str, str]:
    value_name = value_columns[0] if len(value_columns) == 1 else "value"
    if _is_galactic(frame):
        return "glon", "glat", value_name
    if frame:
        return "ra", "dec", value_name
    return "lon", "lat", value_name


def _target_header(targets: Targets, frame: Any) -> fits.Header:
    header = targets.sky_map.header() if targets.sky_map else fits.Header()
    if targets.nside:
        header["PIXTYPE"] = "HEALPIX"
        header["ORDERING"] = "RING"
        header["NSIDE"] = targets.nside
        header["INDXSCHM"] = "IMPLICIT"
        header["COORDSYS"] = "G" if _is_galactic(frame) else "C"
    return header


def _spectral_cards(files: SampleFiles, targets: Targets) -> dict[str, Any]:
    cards = files.spectral_axis.cards() if files.spectral_axis else _CHANNEL_CARDS
    if targets.sky_map:
        return cards
    # Without a map's two axes, the spectrum is the second.
    return {key.replace("3", "2"): value for key, value in cards.items()}


def _record_sources(header: fits.Header, files: SampleFiles) -> None:
    header["NSAMPLES"] = files.length
    header["COLUMNS"] = header_text(",".join(files.first.value_columns))
    header["WEIGHT"] = (header_text(files.first.weight_column or "none"), "column of weights")
    for part in files.parts[:_MOST_HISTORY_CARDS]:
        file_name = Path(part.table.source).name
        header.add_history(header_text(f"gridded from {file_name}"))


def _kernel_cards(kernel: Kernel) -> dict[str, tuple[Any, str]]:
    cards: dict[str, tuple[Any, str]] = {
        "KERNEL": (kernel.name, "gridding kernel"),
        "KFWHM": (kernel.fwhm, "[deg] its full width at half maximum"),
        "KRADIUS": (kernel.radius, "[deg] its support radius"),
    }
    for key, value in kernel.parameters.items():
        unit = "" if key in _UNITLESS_KERNEL_PARAMETERS else "[deg] "
        cards[f"K{key.upper()}"] = (value, f"{unit}its parameter {key}")
    return cards
