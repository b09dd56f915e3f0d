"""`fit_stars`: from a user's images to a table of their stars."""

from pathlib import Path

import numpy as np
from astropy.table import Table

from bench.apply.stars.stamps import read_stamps
from bench.core.errors import InputError, warn
from bench.io.writers import protect_inputs, table_format, write_table
from bench.science.psf.fitting import Flag, fit_stamps


def fit_stars(
    source: str | Path,
    *,
    at: str | Path | None = None,
    profile: str = "auto",
    out: str | Path | None = None,
) -> Table:
    """Fit the stars of an image, a cube of stamps, or a table with a column of stamps.

    In an image the stars are at the positions `at`, or else are found. `x` and `y` count from 1, as
    in FITS. A fit that failed keeps its row, with a `flag` and NaN values.
    """
    if out is not None:
        table_format(Path(out))
        protect_inputs(Path(out), [source, at])
    stamps, middles, exact = read_stamps(source, at)
    fitted = fit_stamps(stamps, profile)
    table = Table(fitted.columns, meta={"PROFILE": fitted.profile})
    for name, middle in zip("xy", middles.T, strict=True):
        table[name] = middle + (np.nan_to_num(table[name]) if exact else 0)
    for name in ("x", "y", "fwhm", "x_err", "y_err", "fwhm_err"):
        table[name].unit = "pix"
    failed = table["flag"] & ~Flag.BETA_AT_LIMIT > 0
    if failed.all():
        raise InputError(f"{source}: none of the {len(table)} stars could be fitted")
    if failed.any():
        warn(f"{failed.sum()} of {len(table)} fits failed; their rows have a flag and NaN values")
    if out is not None:
        write_table(Path(out), table)
    return table
