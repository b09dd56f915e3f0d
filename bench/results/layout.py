"""The columns of a run's tables, and what its manifest says of a dataset in any format."""

from typing import Any

JOB_COLUMNS = ["track", "dataset", "field", "method", "status", "message", "seconds", "memory_mb"]
"""The metrics follow these."""
SETTING = "setting"
"""The last column of a run that tunes: the parameters that were chosen for that field."""
CONTROL_COLUMNS = ["dataset", "field", "control"]
SUMMARY_COLUMNS = ["track", "group", "method", "metric", "value", "low", "high", "rank"]
SUMMARY_COLUMNS += ["fields", "failed"]


def fields_of(dataset: dict[str, Any]) -> range:
    """The indices of the fields that the run has."""
    return range(dataset["first"], dataset["first"] + dataset["fields"])


def keys_of(method: dict[str, Any]) -> list[str]:
    """The key of a method's rows in the journal; of a tuned entry, those of its settings."""
    return [setting["key"] for setting in method.get("settings", [method])]


def overlap_of(dataset: dict[str, Any]) -> float:
    """Held-out over training stars, for the folds of a cross-validation; otherwise 0."""
    if "fold_overlap" in dataset:
        return dataset["fold_overlap"]
    # Format 1 did not record it, and had one such dataset.
    if dataset["name"] != "stars" or "scheme" not in dataset["parameters"]:
        return 0.0
    parameters = dataset["parameters"]
    folds = {"jackknife": 2, "kfold": parameters["folds"], "loo": max(dataset["fields"], 2)}
    return 1 / (folds[parameters["scheme"]] - 1)
