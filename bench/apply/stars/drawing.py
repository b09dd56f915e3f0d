"""`render_psfs`: from a table of PSFs to their images."""

from pathlib import Path

import numpy as np
from astropy.io import fits
from astropy.table import Table

from bench.core.arrays import Array
from bench.core.errors import InputError, unknown, warn
from bench.io import shape_columns
from bench.io.reader import read_table
from bench.io.writers import protect_inputs, require_fits, write_fits
from bench.science.psf.fitting import PROFILES
from bench.science.psf.moments import adaptive_moments
from bench.science.psf.profiles import STAMP_PIXELS, star_stamps

_USUAL_BETA = 3.5


def render_psfs(
    source: str | Path,
    *,
    profile: str = "auto",
    size: int = STAMP_PIXELS,
    out: str | Path | None = None,
) -> tuple[Array, Table]:
    """A stamp for each row of a table of e1, e2, fwhm and perhaps beta, and the stamps' moments."""
    if profile not in PROFILES:
        raise unknown("profile", profile, PROFILES)
    if out is not None:
        require_fits(Path(out))
        protect_inputs(Path(out), [source])
    table = read_table(source, lambda table: shape_columns.usual_pair(table.names) is not None)
    pair, width = shape_columns.usual_pair(table.names), table.match(["fwhm", "fwhm_image"])
    if pair is None or width is None:
        raise InputError(f"{table.source} needs the columns e1, e2 and fwhm, as `bench fit` writes")
    if table.unit(width).lower()[:2] not in ("", "pi", "px"):
        raise InputError(f"{table.source}: {width} must be in pixels, not {table.unit(width)}")
    numbers = [table.scalars(name) for name in (table.names[pair[0]], table.names[pair[1]], width)]
    if profile == "auto":
        profile = "airy" if table.keywords.get("PROFILE") == "airy" else "moffat"
    if profile == "moffat" and not table.match(["beta"]):
        warn(f"{table.source} has no column beta, so it is {_USUAL_BETA}; see also --profile airy")
        numbers.append(np.full(table.length, _USUAL_BETA))
    elif profile == "moffat":
        numbers.append(table.scalars(table.find(None, ["beta"], "--profile")))
    sound = (np.hypot(*numbers[:2]) < 1) & (numbers[2] > 0) & (numbers[-1] > (profile == "moffat"))
    if not sound.any():
        raise InputError(f"{table.source} has no row with |e| < 1, fwhm > 0 and beta > 1")
    cube = star_stamps(*(column[sound] for column in numbers), size=size)
    if not sound.all():
        warn(f"{table.source}: {(~sound).sum()} rows describe no PSF, so their stamps are NaN")
        cube, drawn = np.full((table.length, size, size), np.nan, np.float32), cube
        cube[sound] = drawn
    moments = Table(adaptive_moments(cube), names=("e1", "e2", "R2"), units={"R2": "pix2"})
    if out is not None:
        primary = fits.PrimaryHDU(cube, fits.Header({"PROFILE": profile}))
        write_fits(Path(out), [primary, fits.BinTableHDU(moments, name="MOMENTS")])
    return cube, moments
