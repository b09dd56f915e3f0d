"""Working on each group of `by` alone."""

import re
import warnings
from collections.abc import Callable, Collection, Iterable, Sequence
from pathlib import Path
from typing import TypeVar

import numpy as np
from astropy.table import Table, vstack

from bench.core import calls
from bench.core.errors import DataWarning, InputError, OutsideFailure, issue, warn_of_loss
from bench.io.tables import selection
from bench.io.tables.selection import Group
from bench.io.tables.table import InputTable
from bench.io.write import outputs
from bench.io.write.writers import with_previews

Result = TypeVar("Result")
_FITS_SUFFIX = re.compile(r"\.\w+(\.gz)?$", re.IGNORECASE)
_MOST_NAME_CHARACTERS = 100


def for_each(groups: Iterable[Group], work: Callable[[Group], Result]) -> dict[Group, Result]:
    """Each group's result. One that has none is a `LostGroup`, unless that is true of all."""
    shared_notes = calls.notes()
    results = {}
    failures = []
    for group in groups:
        if not group.columns:
            return {group: work(group)}
        try:
            with (
                warnings.catch_warnings(record=True) as caught,
                calls.within(notes=[*shared_notes]),
            ):
                warnings.simplefilter("always", DataWarning)
                results[group] = work(group)
        except OutsideFailure:
            raise
        except InputError as error:
            failures.append(_naming(group, error))
        for warning in caught:
            issue(_naming(group, warning.message), warning.category)
    if not results:
        raise InputError(failures[0] if failures else "no row has a value to group by")
    for failure in failures:
        warn_of_loss(f"a group has no result: {failure}")
    return results


def group_paths(out: str | Path, labels: Sequence[str]) -> list[Path]:
    """For `map.fits`, names such as `map_IFNUM=0.fits`, distinct also where case is ignored."""
    out = Path(out)
    suffix = _FITS_SUFFIX.search(out.name)
    stem, extension = (out.name[: suffix.start()], suffix[0]) if suffix else (out.name, "")
    paths = []
    taken = set()
    for number, label in enumerate(labels):
        safe = re.sub(r"[^\w.=+-]+", "_", label, flags=re.ASCII)[:_MOST_NAME_CHARACTERS]
        while safe.lower() in taken:
            safe += f"_{number}"
        taken.add(safe.lower())
        paths.append(out.with_name(f"{stem}_{safe}{extension}") if label else out)
    return paths


def output_paths(
    out: str | Path | None,
    groups: Collection[Group],
    inputs: Sequence[str | Path | None],
    *,
    previews: bool = True,
) -> dict[Group, Path]:
    """Each group's file, which must be free to write, as must its preview. None without `out`."""
    if out is None:
        return {}
    paths = group_paths(out, [group.label for group in groups])
    outputs.require_free(with_previews(paths) if previews else paths, inputs)
    return dict(zip(groups, paths, strict=True))


def by_label(results: dict[Group, Result]) -> Result | dict[str, Result]:
    """The results by their groups' labels; without groups, the one result itself."""
    if Group() in results:
        return results[Group()]
    return {group.label: result for group, result in results.items()}


def rows_of(group: Group, table: InputTable) -> InputTable:
    """The group's rows of a second table; all of them if that lacks the group's columns."""
    if not group.columns or not all(map(table.has, group.columns)):
        return table
    found = selection.cases(table, selection.grouping_columns(table, group.columns))
    if group.values not in found:
        raise InputError(f"{table.source} has no row of {group.label}")
    return group.part_of(table, found[group.values])


def stacked(tables: dict[Group, Table]) -> Table:
    """The groups' tables as one, with columns that say whose each row is."""
    rows = [len(table) for table in tables.values()]
    whole = vstack(list(tables.values()), metadata_conflicts="silent")
    columns = next(iter(tables)).columns
    for place, name in enumerate(columns):
        values = [group.values[place] for group in tables]
        known = ["" if value is None else value for value in values]
        whole[name] = np.repeat(np.array(known), rows)
    return whole


def _naming(group: Group, message: object) -> str:
    return str(message) if group.label in str(message) else f"{group.label}: {message}"
