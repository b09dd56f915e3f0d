"""`fit_stars`: from a user's images to a table of their stars."""

from pathlib import Path

import numpy as np
from astropy.table import Table, vstack

from bench.apply.stars.read.stamps import Stamps, read_stamps
from bench.core.consent import Accepted, consenting
from bench.core.errors import InputError, warn
from bench.core.units import parse_unit
from bench.io.columns import sky_columns
from bench.io.tables import selection
from bench.io.tables.selection import Group, Names
from bench.io.write import outputs, provenance
from bench.io.write.user_columns import carry_over
from bench.io.write.writers import table_format, write_table
from bench.science.psf.fitting import Flag, fit_stamps

_PIXEL_COLUMNS = ("x", "y", "fwhm", "x_err", "y_err", "fwhm_err")


@consenting
def fit_stars(
    source: str | Path,
    *,
    at: str | Path | None = None,
    profile: str = "auto",
    where: str | None = None,
    unit: str | None = None,
    by: Names = None,
    gain: float | None = None,
    mask_bits: int | None = None,
    out: str | Path | None = None,
    accept: Accepted = (),
    overwrite: bool = False,
) -> Table:
    """Fit the stars of an image, a cube of stamps, or a table with a column of stamps.

    Parameters
    ----------
    source : str or Path
        A FITS image, a cube of stamps (n, rows, columns), or a table with a column of stamps such
        as `VIGNET`. An image's mask, weight or variance plane and its saturation are honoured.
    at : str or Path, optional
        A table of the stars' positions: pixels counted from 1, or RA and Dec if the image has a
        WCS. For stamps it has a row for each. By default an image's isolated, unsaturated stars are
        found, and stamps keep the positions in their table, if it has any.
    profile : {"auto", "moffat", "airy"}, optional
        With `auto`, the one that fits a sample of the stars better.
    where : str, optional
        The rows of `at`, or else of the table of stamps, to fit, such as `"CLASS_STAR > 0.9"`.
    unit : str, optional
        That of RA and Dec in `at`, if it gives none.
    by : str or sequence of str, optional
        Columns of that table, whose groups are each fitted alone. They must agree on the profile.
    gain : float, optional
        Electrons for each unit of the image, by which the errors include the star's own photons.
        By default, that in the image's header, if there is one.
    mask_bits : int, optional
        The sum of those bits of the image's mask that mark bad pixels; 0 ignores the mask. By
        default all do, but for those that the header names as harmless.
    out : str or Path, optional
        A table to write, whose format follows its extension. By default nothing is written.
    accept : str or sequence of str, optional
        The doubts that are not to stop it. A refusal names its own.
    overwrite : bool, optional
        Whether a file that is no earlier result of skybench's may be replaced.

    Returns
    -------
    astropy.table.Table
        A row for each star: `x` and `y`, in pixels counted from 1 as in FITS; `e1`, `e2`, `fwhm` in
        pixels, a Moffat's `beta`, `peak` and `sky`; the `_err` of each; the residuals' `rms`; and
        `flag`; then the other columns of the user's table. A fit that failed, or a saturated star
        (flag 16), keeps its row with NaN values. `meta["PROFILE"]` is the profile that was fitted.

    Raises
    ------
    InputError
        If no star is found or none can be fitted, or `at` does not match the source.
    """
    if out is not None:
        table_format(Path(out))
        outputs.require_free([Path(out)], [source, at])
    unit_deg = parse_unit(unit)
    stamps = read_stamps(source, at, where=where, unit_deg=unit_deg, gain=gain, mask_bits=mask_bits)
    table = _fitted(stamps, profile, by)
    table["flag"][stamps.saturated] = Flag.SATURATED.value
    for name, position in zip(("x", "y"), stamps.positions.T, strict=True):
        offset = np.nan_to_num(table[name]) if stamps.positions_are_middles else 0
        table[name] = position + offset
    for name in _PIXEL_COLUMNS:
        table[name].unit = "pix"
    _report_failures(table, stamps, source)
    if stamps.rows is not None:
        carry_over(stamps.rows, table, without=stamps.spent_columns, out=out)
        if sky := sky_columns.usual_sky_names(stamps.rows):
            table.meta |= sky_columns.frame_keywords(stamps.rows, sky[0])
    method = f"least squares of a {table.meta['PROFILE']} profile"
    table.meta |= provenance.cards([source, at], method, where, ",".join(selection.split_names(by)))
    if out is not None:
        write_table(Path(out), table)
    return table


def _fitted(stamps: Stamps, profile: str, by: Names) -> Table:
    if stamps.rows is None and by is not None:
        raise InputError("--by groups a table's rows, so it needs --at")
    groups: dict[Group, selection.Rows] = {Group(): slice(None)}
    if stamps.rows is not None:
        groups = selection.groups(stamps.rows, selection.grouping_columns(stamps.rows, by))
    images = np.where(stamps.saturated[:, None, None], np.float32(np.nan), stamps.images)
    fits = []
    for rows in groups.values():
        weights = None if stamps.weights is None else stamps.weights[rows]
        fits.append(fit_stamps(images[rows], profile, weights=weights, gain=stamps.gain))
    if len({fit.profile for fit in fits}) > 1:
        raise InputError("the groups are fitted best by different profiles; choose with --profile")
    order = np.concatenate([np.arange(len(images))[rows] for rows in groups.values()])
    table = vstack([Table(fit.columns) for fit in fits])[np.argsort(order)]
    table.meta["PROFILE"] = fits[0].profile
    return table


def _report_failures(table: Table, stamps: Stamps, source: str | Path) -> None:
    fatal_flags = table["flag"] & ~Flag.BETA_AT_LIMIT
    failed = fatal_flags > 0
    if failed.all():
        _, rows, columns = stamps.images.shape
        blank = np.isnan(stamps.images[:, rows // 2, columns // 2]).sum()
        cause = f"; {blank} are blank or masked in the middle (see --mask-bits)" if blank else ""
        raise InputError(f"{source}: none of the {len(table)} stars could be fitted{cause}")
    if failed.any():
        saturated = np.count_nonzero(table["flag"] == Flag.SATURATED)
        cause = f", {saturated} of them as the star is saturated" if saturated else ""
        warn(f"{failed.sum()} of {len(table)} fits failed{cause}; their rows have a flag and NaN")
