import numpy as np
import pytest

import bench
from bench.io.columns.dropped_rows import DroppedRows


def test_a_row_counts_once_under_its_first_fault_over_all_chunks():
    dropped = DroppedRows("t.csv")
    for _ in range(2):
        faults = {"blank": [1, 0, 0, 0], "huge": [1, 1, 1, 0], "never": [0, 0, 0, 0]}
        kept = dropped.keep({cause: np.array(rows, bool) for cause, rows in faults.items()})
        assert kept.tolist() == [False, False, False, True]
    with pytest.warns(bench.DataWarning) as caught:
        dropped.announce()
    assert [str(warning.message) for warning in caught] == [
        "t.csv: dropped 2 of 8 rows (blank)",
        "t.csv: dropped 4 of 8 rows (huge)",
    ]
