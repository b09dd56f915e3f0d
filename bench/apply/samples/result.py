"""What `bench grid` makes: the values, their header, and their file."""

import contextlib
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits
from astropy.table import Table

from bench.apply import grouping
from bench.apply.described import Described
from bench.apply.samples.read.files import SampleFiles
from bench.core import aside, calls
from bench.core.arrays import Array
from bench.core.consent import consenting
from bench.core.errors import InputError
from bench.io.fits_files import header_text
from bench.io.sky.healpix import UNSEEN
from bench.io.sky.sky_maps import sized_header
from bench.io.tables.selection import Group
from bench.io.write import outputs, provenance, user_columns, writers
from bench.science.grid.beams import Beam
from bench.science.grid.kernels import Kernel
from bench.tracks.grid.contract import Targets

_HEALPIX_KEYS = ("PIXTYPE", "ORDERING", "NSIDE", "INDXSCHM", "COORDSYS", "BMAJ", "BMIN", "BPA")
_PER_BEAM = re.compile(r"/\s*beam|beam\W*-1", re.IGNORECASE)
_MOST_TABLE_COLUMNS = 999
_MJD_EPOCH = np.datetime64("1858-11-17")
_UNITLESS_KERNEL_PARAMETERS = ("a", "b")
_JANSKY = re.compile(r"[mu]?Jy")


@dataclass(frozen=True, repr=False)
class Gridded(Described):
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
    carried : astropy.table.Table, optional
        For sight lines, the other columns of their table, which are written beside the values.
    notes : list of str, optional
        The warnings, and what was done to the values.
    noise : ndarray, optional
        The values' standard error, if the method gives one.
    """

    values: Array
    weights: Array
    header: fits.Header
    targets: Targets
    names: tuple[str, str, str]
    carried: Table | None = None
    notes: list[str] = field(default_factory=list)
    noise: Array | None = None

    def __str__(self) -> str:
        size = " x ".join(str(length) for length in reversed(self.values.shape))
        frame = f", {self.header['SPECSYS']}" if "SPECSYS" in self.header else ""
        weights = "equal" if self.header["WEIGHT"] == "none" else self.header["WEIGHT"]
        return f"Gridded {self.header['COLUMNS']} ({size}{frame}); the samples' weights: {weights}."

    def plot(self, ax: Any = None, channel: int | None = None, **options: Any) -> Any:
        """Draw it: a map in its own pixels, so that `ax.contour` lies on it, or else points.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            For a map, `projection=result.targets.sky_map.wcs` makes them show the sky's
            coordinates, as those of a new figure do by default.
        channel : int, optional
            Of a cube, counted from 0. By default, the mean of all.
        **options
            For matplotlib's `imshow`, or for sight lines `scatter`.

        Returns
        -------
        matplotlib.axes.Axes
        """
        from bench.apply.samples.preview import draw

        planes = self._planes() if channel is None else self._planes()[[channel]]
        return draw(
            ax, _mean_of(planes), len(planes), self.header, self.targets, self.names, options
        )

    @consenting
    def write(self, path: str | Path, *, overwrite: bool = False) -> None:
        """Write it, and a PNG preview beside it.

        Parameters
        ----------
        path : str or Path
            For pixels, a FITS file, with the values first and the extensions `WEIGHTS` and `NOISE`.
            A HEALPix map of up to 999 channels is also in the table `HEALPIX`, with UNSEEN for NaN.
            For sight lines, a table, whose format follows the extension.
        overwrite : bool, optional
            Whether a file that is no earlier result of skybench's may be replaced.
        """
        path = Path(path)
        outputs.require_free(writers.with_previews([path]))
        if self.targets.pixel_deg is None:
            writers.write_table(path, self._table(path))
        else:
            writers.write_fits(path, self._hdus())
        outputs.write_bytes(writers.preview_path(path), self._preview())

    def _planes(self) -> Array:
        return self.values.reshape(-1, len(self.targets.lon))

    def _preview(self) -> bytes:
        return _preview_of(self, _mean_of(self._planes()))

    def _hdus(self) -> list[Any]:
        primary = fits.PrimaryHDU(np.ascontiguousarray(self.values), self.header)
        weights = fits.ImageHDU(np.ascontiguousarray(self.weights), weights_header(self.header))
        others = [weights]
        if self.noise is not None:
            others.append(
                fits.ImageHDU(np.ascontiguousarray(self.noise), noise_header(self.header))
            )
        planes = self._planes()
        if self.targets.nside and len(planes) <= _MOST_TABLE_COLUMNS:
            # healpy and its kin look for a table in the first extension.
            return [primary, self._healpix_table(planes), *others]
        return [primary, *others]

    def _healpix_table(self, planes: Array) -> fits.BinTableHDU:
        names = [f"VALUE{n}" for n in range(1, len(planes) + 1)] if len(planes) > 1 else ["VALUE"]
        columns = [np.where(np.isnan(plane), plane.dtype.type(UNSEEN), plane) for plane in planes]
        table = fits.BinTableHDU(Table(columns, names=names), name="HEALPIX")
        for column in table.columns:
            column.unit = self.header.get("BUNIT")
        table.header.update({key: self.header[key] for key in _HEALPIX_KEYS if key in self.header})
        table.header.update(FIRSTPIX=0, LASTPIX=planes.shape[1] - 1, BAD_DATA=UNSEEN)
        return table

    def _table(self, path: Path) -> Table:
        lon_name, lat_name, value_name = self.names
        columns = {
            lon_name: self.targets.lon,
            lat_name: self.targets.lat,
            value_name: np.moveaxis(self.values, -1, 0),
            "weight": np.moveaxis(self.weights, -1, 0),
        }
        if self.noise is not None:
            columns["noise"] = np.moveaxis(self.noise, -1, 0)
        units = dict.fromkeys([value_name, "noise"], self.header.get("BUNIT"))
        units |= {lon_name: "deg", lat_name: "deg"}
        known_units = {name: unit for name, unit in units.items() if unit and name in columns}
        meta = {key: value for key, value in self.header.items() if key not in ("HISTORY", "BUNIT")}
        if "HISTORY" in self.header:
            meta["HISTORY"] = list(self.header["HISTORY"])
        table = Table(columns, units=known_units, meta=meta)
        user_columns.append(self.carried.itercols() if self.carried else [], table, path)
        return table


def header_of(
    targets: Targets, frame: Any, kernel: Kernel, method: str, files: SampleFiles
) -> fits.Header:
    """The header, once all samples have been read."""
    header = _target_header(targets, frame, files.shape)
    if files.shape:
        header.update(_spectral_cards(files, targets))
    if files.unit:
        header["BUNIT"] = header_text(files.unit)
    if files.temperature_scale:
        header["TEMPSCAL"] = (files.temperature_scale, "temperature scale")
    header.update(_kernel_cards(kernel))
    _record_sources(header, files)
    sources = [part.table.source for part in files.parts]
    provenance.stamp(header, provenance.cards(sources, method, files.where, files.group.label))
    return header


def weights_header(header: fits.Header) -> fits.Header:
    """That of the weights, from that of the values."""
    own = header.copy()
    own.remove("BUNIT", ignore_missing=True)
    own["EXTNAME"] = "WEIGHTS"
    return own


def noise_header(header: fits.Header) -> fits.Header:
    """That of the noise, from that of the values."""
    own = header.copy()
    own["EXTNAME"] = "NOISE"
    return own


def record_beam(header: fits.Header, beam_deg: float, beam: Beam) -> None:
    """Add the gridded beam, and any `BEAMGAIN` for the values. `beam_deg` is the telescope's."""
    header["BMAJ"] = (beam.major, "[deg] the beam after gridding")
    header["BMIN"] = (beam.minor, "[deg]")
    header["BPA"] = (beam.pa, "[deg]")
    if _JANSKY.fullmatch(header.get("BUNIT", "")):
        # What a single dish measures is the flux in its beam.
        header["BUNIT"] += "/beam"
    if _PER_BEAM.search(str(header.get("BUNIT", ""))):
        # Gridding spreads a source's flux over a wider beam, and the unit must follow.
        widening = beam.major * beam.minor / beam_deg**2
        header["BEAMGAIN"] = (widening, "factor from the telescope's beam to this one")


def notes_on(header: fits.Header) -> list[str]:
    """The call's warnings, and then what was done to the values."""
    return [*calls.notes(), *caveats_on(header)]


def caveats_on(header: fits.Header) -> list[str]:
    """What was done to the values beyond gridding them."""
    caveats = []
    if "NRESAMP" in header:
        caveats.append(f"Resampled {header['NRESAMP']} spectra onto one axis.")
    if header.get("DRIFTRMS") == 0:
        caveats.append(f"Along the scan lines, {header['METHOD']} found no drifts.")
    elif "DRIFTRMS" in header:
        removed = f"{header['METHOD']} removed drifts of RMS {header['DRIFTRMS']:.3g}"
        caveats.append(f"Along the scan lines, {removed}.")
    elif header["METHOD"] == "destripe":
        caveats.append("Any drifts along the scan lines were removed by destripe.")
    if "BEAMGAIN" in header:
        caveats.append(
            f"Multiplied by {header['BEAMGAIN']:.3f}, so that the values are per gridded beam."
        )
    return caveats


def write_preview(gridded: Gridded, mean: Array, path: Path) -> None:
    """The picture of the mean of the channels, beside the file at `path`."""
    outputs.write_bytes(writers.preview_path(path), _preview_of(gridded, mean))


def _preview_of(gridded: Gridded, mean: Array) -> bytes:
    channels = gridded.values.size // mean.size
    places = gridded.targets.sky_map or gridded.targets
    shown = (mean, channels, gridded.header, places, gridded.names)
    return aside.call("bench.apply.samples.preview", "preview_png", *shown)


def _mean_of(planes: Array) -> Array:
    mean = PlaneMean(planes.shape[1])
    mean.add(planes)
    return mean.plane


def write_groups(results: dict[Group, Gridded], out: Path, named: dict[Group, Path]) -> None:
    """A file for each group; sight lines stay one table, and only their previews are parted."""
    paths = [named[group] for group in results]
    if paths != [out] and next(iter(results.values())).targets.pixel_deg is None:
        if len({result.values.shape[:-1] for result in results.values()}) > 1:
            raise InputError("the groups' spectra differ in length, so no one table can hold them")
        tables = {group: result._table(out) for group, result in results.items()}
        writers.write_table(out, grouping.stacked(tables))
        for path, result in zip(paths, results.values(), strict=True):
            outputs.write_bytes(writers.preview_path(path), result._preview())
        return
    for path, result in zip(paths, results.values(), strict=True):
        # A cube that was made in slabs is in its file already.
        if not isinstance(result.values, np.memmap):
            result.write(path)


def _is_galactic(frame: Any) -> bool:
    return getattr(frame, "name", frame) == "galactic"


def column_names(frame: Any, value_columns: list[str]) -> tuple[str, str, str]:
    """Those of the longitude, the latitude and the value."""
    if _is_galactic(frame):
        lon_name, lat_name = "glon", "glat"
    elif frame is not None:
        lon_name, lat_name = "ra", "dec"
    else:
        lon_name, lat_name = "lon", "lat"
    first, *others = value_columns
    is_taken = first.lower() in (lon_name, lat_name, "weight", "noise")
    return lon_name, lat_name, "value" if others or is_taken else first


def _target_header(targets: Targets, frame: Any, channels: tuple[int, ...]) -> fits.Header:
    header = (
        sized_header(targets.sky_map, *reversed(channels)) if targets.sky_map else fits.Header()
    )
    if targets.nside:
        header["PIXTYPE"] = "HEALPIX"
        header["ORDERING"] = "RING"
        header["NSIDE"] = targets.nside
        header["INDXSCHM"] = "IMPLICIT"
        header["COORDSYS"] = "G" if _is_galactic(frame) else "C"
    elif frame == "fk4":
        header.update(RADESYS="FK4", EQUINOX=1950.0)
    return header


def _spectral_cards(files: SampleFiles, targets: Targets) -> dict[str, Any]:
    assert files.spectrum is not None
    # Without a map's two axes, the spectrum is the second.
    number = 3 if targets.sky_map else 2
    cards = files.spectrum.axis.cards(number) | files.axes.stokes_cards(number + 1)
    if files.resampled:
        cards["NRESAMP"] = (files.resampled, "spectra resampled onto this axis")
    return cards


def _record_sources(header: fits.Header, files: SampleFiles) -> None:
    for key in ("OBJECT", "TELESCOP", "INSTRUME", "DATE-OBS"):
        if key in files.credits:
            header[key] = header_text(files.credits[key])
    if "DATE-OBS" in header:
        with contextlib.suppress(ValueError):
            since_epoch = np.datetime64(header["DATE-OBS"], "ms") - _MJD_EPOCH
            header["MJD-OBS"] = since_epoch / np.timedelta64(1, "D")
    header["NSAMPLES"] = files.used
    header["COLUMNS"] = header_text(",".join(files.first.value_columns))
    header["WEIGHT"] = (header_text(files.weight_column or "none"), "column of weights")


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


class PlaneMean:
    """The mean of the channels that have a value, a plane at a time so that no cube is copied."""

    def __init__(self, pixels: int) -> None:
        self._total = np.zeros(pixels)
        self._count = np.zeros(pixels, np.int32)

    def add(self, planes: Array) -> None:
        """Take in some (channels, pixels)."""
        for plane in planes:
            known = np.isfinite(plane)
            np.add(self._total, plane, self._total, where=known)
            self._count += known

    @property
    def plane(self) -> Array:
        """The mean so far."""
        return self._total / np.where(self._count > 0, self._count, np.nan)
