"""How often the ranking tells equal methods apart, and how often it finds a true lead.

`python tools/error_rates.py` prints the table of docs/referee.md.
"""

import functools
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from astropy.table import Table
from scipy.spatial.distance import cdist

from bench import Array
from bench.results import ranking, scores, tuning
from bench.results.halves import MIN_FIELDS, Design
from bench_datasets.star_file import StarFile

LEAD_STANDARD_ERRORS = 4
_STARS = 120
_NEIGHBOURHOOD = 0.15
"""The width of the weights with which the cross-validated methods average, in a unit field."""
_SETTINGS = 6

Draw = Callable[[np.random.Generator, int], tuple[Array, Array]]
"""For a number of equal methods: their (fields, methods) losses, and the null's (fields,)."""


@dataclass(frozen=True)
class Case:
    """A way in which a run's losses come about."""

    name: str
    draw: Draw
    overlap: float = 0.0
    datasets: int = 1


class Rates(NamedTuple):
    """Shares of the simulated runs."""

    told_apart: float
    """Any of the equal methods was ranked below first."""
    lead_found: float
    """With a true lead, that method was first and alone."""


def rates(case: Case, methods: int, runs: int) -> Rates:
    """The lead is in standard errors of two methods' difference, as measured over the runs."""
    rng = np.random.default_rng([methods, *case.name.encode()])
    drawn = [case.draw(rng, methods) for _ in range(runs)]
    log_means = np.log([losses.mean(axis=0) for losses, _ in drawn])
    standard_error = np.std(log_means[:, :1] - log_means[:, 1:])
    advantage = np.ones(methods)
    advantage[0] = np.exp(-LEAD_STANDARD_ERRORS * standard_error)
    told_apart = lead_found = 0
    for losses, null in drawn:
        told_apart += _ranks(losses, null, case).max() > 1
        leader, *others = _ranks(losses * advantage, null, case)
        lead_found += leader < min(others)
    return Rates(told_apart / runs, lead_found / runs)


def cases() -> list[Case]:
    """Independent fields, tuned entries, and every scheme of cross-validation."""
    found = [Case(f"{n} fields", functools.partial(_fields, n)) for n in (MIN_FIELDS, 10, 50)]
    for datasets, fields in ((2, MIN_FIELDS), (8, 1)):
        draw = functools.partial(_fields, datasets * fields)
        found.append(Case(f"{datasets} datasets of {fields}", draw, datasets=datasets))
    found.append(Case("10 fields, tuned", functools.partial(_tuned_fields, 10)))
    found.append(_cross_validation("loo"))
    for scheme in ("kfold", "blocks", "jackknife"):
        found += [_cross_validation(scheme, folds) for folds in (MIN_FIELDS, 10, 50)]
    return found


def _ranks(losses: Array, null: Array, case: Case) -> Array:
    counts = np.full(case.datasets, len(losses) // case.datasets)
    design = Design(counts, np.full(case.datasets, case.overlap))
    score = scores.over_control(scores.METRICS[scores.SCORE], losses, null[:, None], design)
    return ranking.ranks(score, np.zeros(losses.shape[1]))


def _fields(count: int, rng: np.random.Generator, methods: int) -> tuple[Array, Array]:
    """Some fields are harder than others, and each method has its own luck on each."""
    hardness = rng.lognormal(0, 0.3, count)
    return hardness[:, None] * rng.lognormal(0, 0.2, (count, methods)), 5 * hardness


def _tuned_fields(count: int, rng: np.random.Generator, methods: int) -> tuple[Array, Array]:
    """Each method has several settings, all equally good, so that choosing is all luck."""
    losses, null = _fields(count, rng, methods * _SETTINGS)
    entries = []
    for of_method in np.split(losses, methods, axis=1):
        chosen = tuning.choose_settings({"": of_method})[""]
        entries.append(of_method[np.arange(count), chosen])
    return np.column_stack(entries), null


def _cross_validation(scheme: Any, folds: int = 10) -> Case:
    """The folds are those of `bench cv`. Each run has new values and new methods.

    A method averages the known stars nearby, with weights that are its own by chance. So it is
    lucky or unlucky on the same stars in every split, as real methods are.
    """
    positions = np.random.default_rng(0).random((_STARS, 2))
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "stars.fits")
        Table({"x": positions[:, 0], "y": positions[:, 1], "row": np.arange(_STARS)}).write(path)
        dataset = StarFile(path, values="row", scheme=scheme, folds=folds, clip=0)
        held = np.zeros((_STARS, dataset.count()))
        for fold in range(dataset.count()):
            _, truth = dataset.make(fold, 0)
            held[truth.values[:, 0].astype(int), fold] = 1
        overlap = dataset.fold_overlap
    known = 1 - held
    nearness = np.exp(-0.5 * (cdist(positions, positions) / _NEIGHBOURHOOD) ** 2)

    def mean_squares(residuals: Array) -> Array:
        return np.sum(held * residuals**2, axis=-2) / held.sum(axis=0)

    def draw(rng: np.random.Generator, methods: int) -> tuple[Array, Array]:
        values = positions[:, :1] + rng.normal(0, 0.3, (_STARS, 1))
        quirks = rng.random((methods, _STARS, _STARS))
        weights = nearness * (quirks + quirks.transpose(0, 2, 1))
        predicted = weights @ (known * values) / (weights @ known)
        means = np.sum(known * values, axis=0) / known.sum(axis=0)
        return mean_squares(values - predicted).T, mean_squares(values - means)

    name = "cv, loo" if scheme == "loo" else f"cv, {scheme}, {folds} folds"
    return Case(name, draw, overlap)


if __name__ == "__main__":
    print("| run | 2 equal, told apart | 8 equal | a lead among 2, found | among 8 |")
    print("|---|--:|--:|--:|--:|")
    for each in cases():
        two, eight = (rates(each, methods, runs=4000) for methods in (2, 8))
        false = f"{two.told_apart:.1%} | {eight.told_apart:.1%}"
        print(f"| {each.name} | {false} | {two.lead_found:.0%} | {eight.lead_found:.0%} |")
