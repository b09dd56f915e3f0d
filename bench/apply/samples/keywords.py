"""SDFITS lets a column that is the same in all rows be a keyword. Here it is a column again."""

import re

from bench.io import layouts, selection, sky_columns
from bench.io.table import InputTable, plain_name

_AS_COLUMNS = "|".join([*layouts.STATES, layouts.GROUPING_KEYWORDS])
_ON_THE_SKY = r"RA|DEC|.LON|.LAT"


def with_keywords(table: InputTable) -> InputTable:
    """The table with those keywords as columns that can set one file's rows apart from others'."""
    kinds = sky_columns.sdfits_axes(table) if table.length else {}
    if not kinds:
        return table
    # A header may be an image's, whose centre is no row's position unless rows have offsets.
    axes = [
        f"CRVAL{number}"
        for number, kind in kinds.items()
        if not re.fullmatch(_ON_THE_SKY, kind) or table.match([f"CDELT{number}"])
    ]
    for key, written in table.keywords.items():
        value = selection.as_value(written)
        is_wanted = key in axes or re.fullmatch(_AS_COLUMNS, plain_name(key))
        if is_wanted and value is not None and not table.match([key]):
            table = table.with_constant(key, value)
    return table
