"""What the tables of methods and of datasets share: a name, and parameters that may be swept."""

import itertools
import math
from collections.abc import Iterator, Mapping
from typing import Any

from bench.core import limits
from bench.core.errors import InputError, describe
from bench.discovery.entries import Entry

Item = str | dict[str, Any]
"""A method or a dataset as a suite gives it: a label, or a table with a `name`."""


def listed_items(items: Any, key: str, where: str) -> list[Any]:
    """The value of a suite's `methods` or `datasets` as a list."""
    if isinstance(items, str | dict):
        return [items]
    if not isinstance(items, list) or not items:
        raise InputError(f"{where} has no {key}: add a [[{key}]] table with a name")
    return items


def named_items(items: Any, key: str, where: str) -> list[Item]:
    """The same, where each must have a name."""
    items = listed_items(items, key, where)
    for item in items:
        name = item.get("name") if isinstance(item, dict) else item
        if not isinstance(name, str):
            raise InputError(f"{where}: each of the {key} needs a name, but one is {item!r}")
    return items


def as_table(item: Item) -> dict[str, Any]:
    """The item as a new table, from which keys may be taken."""
    return {"name": item} if isinstance(item, str) else dict(item)


def as_list(value: Any) -> list[Any]:
    """A list as it is, and anything else as a list of one."""
    return value if isinstance(value, list) else [value]


def sweep(table: Mapping[str, Any], what: str) -> Iterator[dict[str, Any]]:
    """Every combination of the values that are lists."""
    axes = {key: as_list(value) for key, value in table.items()}
    for key, values in axes.items():
        if not values:
            raise InputError(f"{what}: the list for {key} is empty")
    combinations = math.prod(len(values) for values in axes.values())
    limits.SWEEP.enforce(combinations, f"the sweep of {what}")
    for combination in itertools.product(*axes.values()):
        yield dict(zip(axes, combination, strict=True))


def construct(entry: Entry, values: dict[str, Any], label: str) -> Any:
    """An instance, so that a value which the class rejects is refused before anything runs."""
    try:
        return entry.value(**values)
    except Exception as error:
        cause = str(error) if isinstance(error, ValueError) else describe(error)
        raise InputError(f"{label}: {cause}") from None


def require_positive(value: float | None, what: str) -> None:
    """Refuse a setting that is given and not above zero."""
    if value is not None and value <= 0:
        raise InputError(f"{what} must be positive, not {value}")
