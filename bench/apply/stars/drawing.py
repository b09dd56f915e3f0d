"""`render_psfs`: from a table of PSFs to their images."""

from pathlib import Path

import numpy as np
from astropy.io import fits
from astropy.table import Table

from bench.core.arrays import Array
from bench.core.errors import InputError, unknown, warn
from bench.io import shape_columns
from bench.io.reader import read_table
from bench.io.table import InputTable
from bench.io.writers import protect_inputs, require_fits, write_fits
from bench.science.psf.fitting import PROFILES
from bench.science.psf.moments import adaptive_moments
from bench.science.psf.profiles import STAMP_PIXELS, star_stamps

_USUAL_BETA = 3.5
_PIXEL_UNIT_PREFIXES = ("pi", "px")


def render_psfs(
    source: str | Path,
    *,
    profile: str = "auto",
    size: int = STAMP_PIXELS,
    out: str | Path | None = None,
) -> tuple[Array, Table]:
    """Draw a stamp for each row of a table of PSFs, and measure the stamps' moments.

    Parameters
    ----------
    source : str or Path
        A table with the columns `e1`, `e2`, `fwhm` in pixels, and perhaps `beta`, as `fit_stars`
        and `interpolate` write. Without `beta`, a Moffat profile has 3.5.
    profile : {"auto", "moffat", "airy"}, optional
        With `auto`, the table's keyword `PROFILE` decides, and without one it is `moffat`.
    size : int, optional
        The side of a stamp, in pixels.
    out : str or Path, optional
        A FITS file to write, with the cube and the table `MOMENTS`. By default nothing is written.

    Returns
    -------
    cube : ndarray, (rows, size, size)
        The stamps, each of which sums to 1. That of a row which describes no PSF is NaN.
    moments : astropy.table.Table
        Each stamp's adaptive moments: `e1`, `e2`, and `R2` in square pixels.

    Raises
    ------
    InputError
        If a column is missing, `fwhm` is not in pixels, or no row describes a PSF.
    """
    if profile not in PROFILES:
        raise unknown("profile", profile, PROFILES)
    if out is not None:
        require_fits(Path(out))
        protect_inputs(Path(out), [source])
    table = read_table(source, lambda table: shape_columns.usual_pair(table.names) is not None)
    e1, e2, fwhm = _read_shapes(table)
    if profile == "auto":
        profile = "airy" if table.keywords.get("PROFILE") == "airy" else "moffat"
    beta = _read_beta(table) if profile == "moffat" else None
    cube = _draw(e1, e2, fwhm, beta, size=size, source=table.source)
    moments = Table(adaptive_moments(cube), names=("e1", "e2", "R2"), units={"R2": "pix2"})
    if out is not None:
        primary = fits.PrimaryHDU(cube, fits.Header({"PROFILE": profile}))
        extension = fits.BinTableHDU(moments, name="MOMENTS")
        write_fits(Path(out), [primary, extension])
    return cube, moments


def _read_shapes(table: InputTable) -> tuple[Array, Array, Array]:
    """The columns e1, e2 and fwhm."""
    pair = shape_columns.usual_pair(table.names)
    fwhm_column = table.match(["fwhm", "fwhm_image"])
    if pair is None or fwhm_column is None:
        raise InputError(f"{table.source} needs the columns e1, e2 and fwhm, as `bench fit` writes")
    unit = table.unit(fwhm_column)
    if unit and not unit.lower().startswith(_PIXEL_UNIT_PREFIXES):
        raise InputError(f"{table.source}: {fwhm_column} must be in pixels, not {unit}")
    e1_index, e2_index = pair
    e1 = table.scalars(table.names[e1_index])
    e2 = table.scalars(table.names[e2_index])
    return e1, e2, table.scalars(fwhm_column)


def _read_beta(table: InputTable) -> Array:
    if table.match(["beta"]):
        return table.scalars(table.find(None, ["beta"], "--profile"))
    warn(f"{table.source} has no column beta, so it is {_USUAL_BETA}; see also --profile airy")
    return np.full(table.length, _USUAL_BETA)


def _draw(
    e1: Array, e2: Array, fwhm: Array, beta: Array | None, *, size: int, source: str
) -> Array:
    """A stamp for each row, NaN where the row describes no PSF."""
    sound = (np.hypot(e1, e2) < 1) & (fwhm > 0)
    if beta is not None:
        sound &= beta > 1
    if not sound.any():
        raise InputError(f"{source} has no row with |e| < 1, fwhm > 0 and beta > 1")
    sound_beta = None if beta is None else beta[sound]
    stamps = star_stamps(e1[sound], e2[sound], fwhm[sound], sound_beta, size=size)
    if sound.all():
        return stamps
    warn(f"{source}: {(~sound).sum()} rows describe no PSF, so their stamps are NaN")
    cube = np.full((len(sound), size, size), np.nan, np.float32)
    cube[sound] = stamps
    return cube
