"""What a run's jobs printed, and the tracebacks of those that failed."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

from bench.results import journal
from bench.results.layout import fields_of
from bench.results.outcomes import TRAINING
from bench.results.runs import Run

FILE_NAME = "jobs.log"


@dataclass(frozen=True)
class JobLog:
    """One job's output."""

    method: str
    """For a tuned entry, the label of the setting."""
    dataset: str
    field: int
    output: str
    traceback: str

    @property
    def heading(self) -> str:
        """Which job it is."""
        job = "in training" if self.field == TRAINING else f"field {self.field}"
        return f"{self.method} on {self.dataset}, {job}"


def job_logs(run: Run, only: tuple[str, str] | None = None) -> Iterator[JobLog]:
    """Those of all jobs that left any, or of `only` one dataset and method."""
    suite = run.manifest["suite"]
    datasets = {dataset["label"]: dataset for dataset in suite["datasets"]}
    methods = {(method["track"], method["label"]): method for method in suite["methods"]}
    pairs = [only] if only else list(run.homes)
    for folder, same_folder in itertools.groupby(pairs, lambda pair: run.homes[pair].folder):
        with journal.reading(folder) as store:
            for label, method_label in same_folder:
                dataset = datasets[label]
                method = methods[dataset["track"], method_label]
                dataset_key = run.homes[label, method_label].dataset_key
                for setting in method.get("settings", [method]):
                    for fields in (range(TRAINING, 0), fields_of(dataset)):
                        rows = store.logs(journal.Rows(dataset_key, setting["key"], fields))
                        yield from (JobLog(setting["label"], label, *row) for row in rows)
