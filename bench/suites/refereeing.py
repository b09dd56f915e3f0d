"""Whether a suite can be ranked and tuned as it asks."""

from collections.abc import Sequence

from bench.core.errors import InputError, listing, unknown
from bench.suites.specs import DatasetSpec, Suite
from bench.tracks.protocol import Metric, Track

_DEFAULT = "score"
_RELATIVE_OR_COST = ("over_floor", "seconds", "training_seconds", "memory_mb")


def checked_rank_by(name: str | None, datasets: Sequence[DatasetSpec]) -> str | None:
    """The metric, if one of the datasets' tracks can rank by it; None for the tracks' own."""
    if name is None or name == _DEFAULT:
        return None
    tracks = {dataset.track.name: dataset.track for dataset in datasets}.values()
    found = [metric for track in tracks if (metric := _metric(track, name))]
    if any(metric.can_rank for metric in found):
        return name
    valid = [key for track in tracks for key, metric in track.metrics.items() if metric.can_rank]
    if found or name in _RELATIVE_OR_COST:
        cause = "it is not an error that each field has"
        raise InputError(f"{name} cannot rank: {cause}. These can: {listing(valid, len(valid))}.")
    raise unknown("metric", name, valid, "rank_by")


def require_tunable(suite: Suite) -> None:
    """Refuse a suite in which no other field can choose the setting for a field."""
    for track in dict.fromkeys(method.entry.track for method in suite.methods if method.settings):
        datasets = [dataset for dataset in suite.datasets if dataset.entry.track == track]
        if sum(dataset.fields for dataset in datasets) < 2:
            raise InputError(
                f"`tune` takes at least two fields on the {track} track: "
                "one to choose the setting, and another to score it"
            )
        for dataset in datasets:
            if dataset.parameters.get("scheme") == "jackknife" and not dataset.is_blind:
                raise InputError(
                    f"`tune` cannot use the half splits of {dataset.label}, as the stars that "
                    "choose a setting would also score it; use `scheme='kfold'`"
                )


def _metric(track: Track, name: str) -> Metric | None:
    try:
        return track.metric(name)
    except KeyError:
        return None
