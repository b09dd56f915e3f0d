"""A tuned entry: on each field, the result of the setting that did best on other fields.

No field helps to choose the setting that it scores, so trying more settings buys nothing by luck.
The fields stand in a circle, and each goes by the half that follows it. Two fields then never
choose for each other, which would make them vary together and the intervals too narrow.
"""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from bench.core.arrays import Array

_SMALLEST_CIRCLE = 3
_MOST_CHOOSING_FIELDS = 500


def choose_settings(losses: Mapping[str, Array]) -> dict[str, Array]:
    """For each dataset's (fields, settings) losses, the index of the setting for each field.

    A dataset with only one or two fields joins a circle of all datasets' fields, in which
    logarithms stand for the losses, as they do in `score`.
    """
    with np.errstate(invalid="ignore"):
        logs = np.log(np.maximum(np.vstack(list(losses.values())), np.finfo(float).tiny))
    stops = np.cumsum([len(table) for table in losses.values()])
    over_all = np.split(_best_on_following(logs), stops[:-1])
    return {
        label: _best_on_following(table) if len(table) >= _SMALLEST_CIRCLE else shared
        for (label, table), shared in zip(losses.items(), over_all, strict=True)
    }


def chosen_jobs(jobs: pd.DataFrame, settings: Array, first_field: int) -> pd.DataFrame:
    """Of one dataset's jobs, whose column `method` numbers their settings, those chosen."""
    return jobs[jobs["method"].to_numpy() == settings[jobs["field"].to_numpy() - first_field]]


def _best_on_following(losses: Array) -> Array:
    """The setting that leaves the fewest unsolved (NaN), and among those has the least loss."""
    count = int(np.clip((len(losses) - 1) // 2, 1, _MOST_CHOOSING_FIELDS))

    def summed(table: Array) -> Array:
        following = np.vstack([table[1:], table[:count]])
        return sliding_window_view(following, count, axis=0).sum(axis=-1)

    order = np.lexsort((summed(np.nan_to_num(losses)), summed(np.isnan(losses))), axis=1)
    return order[:, 0]
