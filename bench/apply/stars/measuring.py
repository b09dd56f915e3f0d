"""`fit_stars`: from a user's images to a table of their stars."""

from pathlib import Path

import numpy as np
from astropy.table import Table

from bench.apply.stars.stamps import read_stamps
from bench.core.errors import InputError, warn
from bench.io.writers import protect_inputs, table_format, write_table
from bench.science.psf.fitting import Flag, fit_stamps

_PIXEL_COLUMNS = ("x", "y", "fwhm", "x_err", "y_err", "fwhm_err")


def fit_stars(
    source: str | Path,
    *,
    at: str | Path | None = None,
    profile: str = "auto",
    out: str | Path | None = None,
) -> Table:
    """Fit the stars of an image, a cube of stamps, or a table with a column of stamps.

    Parameters
    ----------
    source : str or Path
        A FITS image, a cube of stamps (n, rows, columns), or a table with a column of stamps such
        as `VIGNET`.
    at : str or Path, optional
        A table of the stars' positions: pixels counted from 1, or RA and Dec if the image has a
        WCS. For stamps it has a row for each. By default an image's sources are found, which may
        include galaxies, and stamps keep the positions in their table, if it has any.
    profile : {"auto", "moffat", "airy"}, optional
        With `auto`, the one that fits a sample of the stars better.
    out : str or Path, optional
        A table to write, whose format follows its extension. By default nothing is written.

    Returns
    -------
    astropy.table.Table
        A row for each star: `x` and `y`, in pixels counted from 1 as in FITS; `e1`, `e2`, `fwhm` in
        pixels, a Moffat's `beta`, `peak` and `sky`; the `_err` of each; the residuals' `rms`; and
        `flag`. A fit that failed keeps its row, with a flag and NaN values. `meta["PROFILE"]` is
        the profile that was fitted.

    Raises
    ------
    InputError
        If no star is found or none can be fitted, or `at` does not match the source.
    """
    if out is not None:
        table_format(Path(out))
        protect_inputs(Path(out), [source, at])
    stamps = read_stamps(source, at)
    fitted = fit_stamps(stamps.images, profile)
    table = Table(fitted.columns, meta={"PROFILE": fitted.profile})
    for name, position in zip(("x", "y"), stamps.positions.T, strict=True):
        offset = np.nan_to_num(table[name]) if stamps.positions_are_middles else 0
        table[name] = position + offset
    for name in _PIXEL_COLUMNS:
        table[name].unit = "pix"
    _report_failures(table, source)
    if out is not None:
        write_table(Path(out), table)
    return table


def _report_failures(table: Table, source: str | Path) -> None:
    fatal_flags = table["flag"] & ~Flag.BETA_AT_LIMIT
    failed = fatal_flags > 0
    if failed.all():
        raise InputError(f"{source}: none of the {len(table)} stars could be fitted")
    if failed.any():
        warn(f"{failed.sum()} of {len(table)} fits failed; their rows have a flag and NaN values")
