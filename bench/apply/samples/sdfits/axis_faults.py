"""The rows whose spectral axis cannot be known, in a table where that of others can."""

import numpy as np

from bench.apply.samples.sdfits import doppler
from bench.core.arrays import Array
from bench.io.tables import selection
from bench.io.tables.table import InputTable

_OBSERVED = ("-OBS", "-TOP", "FREQ")


def axis_faults(rows: InputTable, number: int) -> dict[str, Array]:
    """For each cause, the rows that it rules out."""
    kinds = np.full(rows.length, "", object)
    for (ctype,), among in selection.described(rows, [f"CTYPE{number}"]):
        kinds[among] = str(ctype or "").upper()
    values, steps = (selection.numbers_of(rows, [f"{key}{number}"]) for key in ("CRVAL", "CDELT"))
    is_frequency = np.char.startswith(kinds.astype(str), "FREQ")
    lacking = {
        f"CTYPE{number}": kinds == "",
        f"CRVAL{number}": np.isnan(values) | (is_frequency & (values == 0)),
        f"CDELT{number}": ~(np.abs(steps) > 0),
    }
    has_veldef = rows.match(["VELDEF"]) or "VELDEF" in rows.keywords
    if has_veldef and all(kind.endswith(_OBSERVED) for kind in set(kinds) - {""}):
        if doppler.has_vframe(rows):
            lacking["VFRAME"] = np.isnan(selection.numbers_of(rows, ["VFRAME"]))
        else:
            lacking["DATE-OBS"] = np.isnan(doppler.unix_days(rows))
    return {
        f"no usable {key}, which their spectral axis needs": is_lacking
        for key, is_lacking in lacking.items()
        if not is_lacking.all()
    }
