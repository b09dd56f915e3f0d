"""`fit_stars`: from a user's images to a table of their stars."""

from pathlib import Path
from typing import Any

import numpy as np
from astropy.table import Table, vstack

from bench.apply.described import ResultTable
from bench.apply.stars.read.stamps import Stamps, name_of, read_stamps
from bench.apply.stars.writing import write_with_loci
from bench.core.arguments import check_options
from bench.core.consent import Accepted, consenting
from bench.core.errors import InputError, warn
from bench.io.columns import layouts, sky_columns
from bench.io.memory import each_given, given
from bench.io.sources import Source
from bench.io.tables import selection
from bench.io.tables.selection import Group, Names
from bench.io.write import outputs, provenance
from bench.io.write.user_columns import carry_over
from bench.io.write.writers import table_format
from bench.science.psf.fitting import Flag, fit_stamps

_PIXEL_COLUMNS = ("x", "y", "fwhm", "x_err", "y_err", "fwhm_err")


@consenting
def fit_stars(
    source: Source,
    *,
    at: Source = None,
    profile: str = "auto",
    by: Names = None,
    out: str | Path | None = None,
    accept: Accepted = (),
    overwrite: bool = False,
    **reading: Any,
) -> ResultTable:
    """Fit the stars of an image, a cube of stamps, or a table with a column of stamps.

    Parameters
    ----------
    source : path, array, HDU, NDData or table, or a list of cutouts
        As for `read_star_images`.
    at : path or table, optional
        The stars' positions, as `stars` is there. By default an image's stars are found.
    profile : {"auto", "moffat", "airy"}, optional
        With `auto`, the one that fits a sample of the stars better.
    by : str or sequence of str, optional
        Columns of that table, whose groups are each fitted alone. They must agree on the profile.
    out : str or Path, optional
        A table to write, whose format follows its extension. By default nothing is written. If
        sources were left out as no stars, a PNG beside it shows which.
    accept : str or sequence of str, optional
        The doubts that are not to stop it. A refusal names its own.
    overwrite : bool, optional
        Whether a file that is no earlier result of skybench's may be replaced.
    **reading
        `where`, `unit`, `gain` and `mask_bits`, as for the images' reader.

    Returns
    -------
    ResultTable
        A row for each star: `x` and `y`, in pixels counted from 1 as in FITS; `e1`, `e2`, `fwhm` in
        pixels, a Moffat's `beta`, `peak` and `sky`; the `_err` of each; the residuals' `rms`; and
        `flag`; then the other columns of the user's table. A fit that failed, or a saturated star
        (flag 16), keeps its row with NaN values. `meta["PROFILE"]` is the profile that was fitted.

    Raises
    ------
    InputError
        If no star is found or none can be fitted, or `at` does not match the source.
    """
    check_options(reading, read_stamps, but=["size", "for_model"])
    sources, at = each_given(source, "pixels"), given(at, "stars")
    if out is not None:
        table_format(Path(out))
        outputs.require_free([Path(out)], [*sources, at])
    stamps = read_stamps(sources, at, **reading)
    table = _fitted(stamps, profile, by)
    table["flag"][stamps.saturated] = Flag.SATURATED.value
    for name, position in zip(("x", "y"), stamps.positions.T, strict=True):
        offset = np.nan_to_num(table[name]) if stamps.positions_are_middles else 0
        table[name] = position + offset
    for name in _PIXEL_COLUMNS:
        table[name].unit = "pix"
    _report_failures(table, stamps, name_of(sources))
    if stamps.rows is not None:
        carry_over(stamps.rows, table, without=stamps.spent_columns, out=out)
        if sky := sky_columns.usual_sky_names(stamps.rows):
            table.meta |= sky_columns.frame_keywords(stamps.rows, sky[0])
    if stamps.rows is None and stamps.placement.origin.any():
        # By these, a patch's stars can be set beside its catalogue's sources.
        for name, own, origin in zip(
            layouts.PIXELS_OF_PARENT[0], "xy", stamps.placement.origin, strict=True
        ):
            table[name] = table[own] - 1 + origin
    method = f"least squares of a {table.meta['PROFILE']} profile"
    groups = ",".join(selection.split_names(by))
    table.meta |= provenance.cards([*sources, at], method, reading.get("where"), groups)
    if out is not None:
        write_with_loci(Path(out), table, [stamps.locus], name_of(sources))
    return ResultTable(table, copy=False)


def _fitted(stamps: Stamps, profile: str, by: Names) -> Table:
    if stamps.rows is None and by is not None:
        raise InputError("`by` groups a table's rows, so it needs `at`")
    groups: dict[Group, selection.Rows] = {Group(): slice(None)}
    if stamps.rows is not None:
        groups = selection.groups(stamps.rows, selection.grouping_columns(stamps.rows, by))
    images = np.where(stamps.saturated[:, None, None], np.float32(np.nan), stamps.images)
    fits = []
    for rows in groups.values():
        weights = None if stamps.weights is None else stamps.weights[rows]
        fits.append(fit_stamps(images[rows], profile, weights=weights, gain=stamps.gain))
    if len({fit.profile for fit in fits}) > 1:
        raise InputError("the groups are fitted best by different profiles; choose with `profile`")
    order = np.concatenate([np.arange(len(images))[rows] for rows in groups.values()])
    table = vstack([Table(fit.columns) for fit in fits])[np.argsort(order)]
    table.meta["PROFILE"] = fits[0].profile
    return table


def _report_failures(table: Table, stamps: Stamps, source: Source) -> None:
    fatal_flags = table["flag"] & ~Flag.BETA_AT_LIMIT
    failed = fatal_flags > 0
    if failed.all():
        _, rows, columns = stamps.images.shape
        blank = np.isnan(stamps.images[:, rows // 2, columns // 2]).sum()
        cause = f"; {blank} are blank or masked in the middle (see `mask_bits`)" if blank else ""
        raise InputError(f"{source}: none of the {len(table)} stars could be fitted{cause}")
    if failed.any():
        saturated = np.count_nonzero(table["flag"] == Flag.SATURATED)
        cause = f", {saturated} of them as the star is saturated" if saturated else ""
        warn(f"{failed.sum()} of {len(table)} fits failed{cause}; their rows have a flag and NaN")
