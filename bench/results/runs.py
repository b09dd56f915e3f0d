"""A run's results in memory."""

import html
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from bench.core.arrays import Array
from bench.core.errors import InputError, unknown
from bench.results import scores
from bench.results.journal import Home
from bench.results.layout import CONTROL_COLUMNS, JOB_COLUMNS, SETTING, SUMMARY_COLUMNS
from bench.results.outcomes import FAILURES, Status
from bench.results.standings import TrackResults
from bench.results.track_records import track_in
from bench.tracks.answers import unpacked


@dataclass(frozen=True, repr=False)
class Run:
    """The results of one run, or of several that were merged.

    `run_suite` and `load_run` make it.

    Parameters
    ----------
    manifest : dict
        The contents of `run.json`: the suite, the seed, the versions and the machine.
    jobs : pandas.DataFrame
        The rows of `results.csv`, one for each field and method.
    fingerprints : dict of str to ndarray
        For each dataset, a number that identifies each field; NaN where it was never made.
    homes : dict
        For each dataset and method, where in which journal its rows are.
    controls : pandas.DataFrame, optional
        The metrics of the controls `null` and `floor`, with a row for each `dataset`, `field` and
        `control`. The rows of `gate` hold the limits of that. It is empty for a run folder of
        format 1.
    """

    manifest: dict[str, Any]
    jobs: pd.DataFrame
    fingerprints: dict[str, Array]
    homes: dict[tuple[str, str], Home]
    controls: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=CONTROL_COLUMNS))

    def __getstate__(self) -> dict[str, Any]:
        # What has been worked out holds the tracks' functions, and is worked out again.
        return {member.name: getattr(self, member.name) for member in fields(self)}

    @property
    def folder(self) -> Path:
        """The run folder; of merged runs, the first."""
        return next(iter(self.homes.values())).folder

    @property
    def failed(self) -> int:
        """The number of jobs that failed."""
        return int(self.jobs["status"].isin(FAILURES).sum())

    @property
    def unrun(self) -> int:
        """The number of jobs that have not run, as the run was interrupted."""
        planned = [d["fields"] * len(t.methods) for t in self.tracks for d in t.datasets.values()]
        return sum(planned) - len(self.jobs)

    @cached_property
    def tracks(self) -> list[TrackResults]:
        """The share of each track."""
        names = dict.fromkeys(dataset["track"] for dataset in self.manifest["suite"]["datasets"])
        return [
            TrackResults(
                track_in(self.manifest, name), self.manifest, self.jobs, self.controls, self.homes
            )
            for name in names
        ]

    @cached_property
    def summary(self) -> pd.DataFrame:
        """The rows of `summary.csv`."""
        rows = [row for results in self.tracks for row in results.summary_rows()]
        return pd.DataFrame(rows, columns=SUMMARY_COLUMNS).astype({"rank": "Int64"})

    @property
    def notes(self) -> list[str]:
        """What its datasets say of themselves, and what went wrong."""
        noted = [each for each in self.manifest["suite"]["datasets"] if each.get("note")]
        notes = [f"{each['label']}: {each['note']}" for each in noted]
        counts = {"failed": self.failed, "have not run": self.unrun}
        notes += [f"{count} jobs {how}; see `jobs`." for how, count in counts.items() if count]
        return notes + self.manifest["plugin_faults"]

    @cached_property
    def leaderboard(self) -> pd.DataFrame:
        """By `track` and `method`: the `rank`, and the `score` with its `low` and `high`."""
        rows = []
        for results in self.tracks:
            for group in results.headline_groups()[:1]:
                metric = str(group.ranked_by)
                for index in group.order():
                    method, rank = group.methods[index], group.ranks(metric)[index]
                    rows.append(
                        [results.track.name, method, int(rank), *group.lookup(method, metric)]
                    )
        columns = ["track", "method", "rank", "score", "low", "high"]
        return pd.DataFrame(rows, columns=columns).set_index(["track", "method"])

    def plot(self, ax: Any = None) -> Any:
        """Draw the leaderboard: each method's score with its interval, the best at the top.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            By default, those of a new figure.

        Returns
        -------
        matplotlib.axes.Axes
        """
        if ax is None:
            from matplotlib import pyplot

            ax = pyplot.figure(layout="constrained").add_subplot()
        board = self.leaderboard.reset_index()
        for track, own in board.groupby("track", sort=False):
            (dots,) = ax.plot(own["score"], own.index, "o", label=track)
            ax.hlines(own.index, own["low"], own["high"], color=dots.get_color())
        ax.set_yticks(board.index, board["method"], parse_math=False)
        ax.set(xlabel="score, of which lower is better", ylim=(len(board) - 0.5, -0.5))
        if len(self.tracks) > 1:
            ax.legend()
        return ax

    def __repr__(self) -> str:
        lines = [f"<Run> {self.manifest['suite']['title']}", self.leaderboard.round(3).to_string()]
        return "\n".join([*lines, *(f"- {note}" for note in self.notes)])

    def _repr_html_(self) -> str:
        notes = "".join(f"<li>{html.escape(note)}</li>" for note in self.notes)
        return f"{self.leaderboard.to_html(float_format='{:.3g}'.format)}<ul>{notes}</ul>"

    def answers(self, method: str, dataset: str, field: int) -> dict[str, Array]:
        """A method's answer to one field, which a run with `keep_answers` holds.

        Parameters
        ----------
        method, dataset : str
            Their labels, as in `jobs`.
        field : int
            The field's number, from 0.

        Returns
        -------
        dict of str to ndarray
            The answer's arrays, named as its track names them.

        Raises
        ------
        InputError
            If the run has no such job, the job gave no answer, or its answer was not kept.
        """
        jobs = self.jobs
        for column, wanted in {"dataset": dataset, "method": method, "field": int(field)}.items():
            if wanted not in set(jobs[column]):
                raise unknown(column, str(wanted), map(str, jobs[column].unique()))
            jobs = jobs[jobs[column] == wanted]
        job = jobs.iloc[0]
        place = f"{method} on {dataset}, field {field}"
        if job["status"] != Status.OK:
            raise InputError(f"{place} gave no answer ({job['status']}): {job['message']}")
        npz = self.homes[dataset, method].kept(int(field))
        if npz is None:
            raise InputError(f"the answer of {place} was not kept; run again with `keep_answers`")
        return unpacked(npz)


def with_job_scores(run: Run) -> Run:
    """The run with each job's own `score` and `over_floor`, and its columns in order."""
    ratios = pd.concat([results.job_scores() for results in run.tracks]).dropna(axis=1, how="all")
    jobs = run.jobs.drop(columns=list(scores.METRICS), errors="ignore").join(ratios)
    metrics = list(jobs.columns.drop([*JOB_COLUMNS, SETTING], errors="ignore"))
    if SETTING not in jobs:
        return replace(run, jobs=jobs[JOB_COLUMNS + metrics])
    return replace(run, jobs=jobs[[*JOB_COLUMNS, *metrics, SETTING]].fillna({SETTING: ""}))
