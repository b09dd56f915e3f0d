"""Running one's own methods on a challenge's public folder."""

import contextlib
import itertools
import queue
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path
from typing import Any

from astropy.io import fits

from bench.challenge.manifest import dataset_of
from bench.challenge.names import without_folders
from bench.challenge.submission import answer_hdus
from bench.core.cores import available_cores
from bench.core.errors import Skip
from bench.core.progress import Progress
from bench.discovery.registry import Registry
from bench.run.jobs import Budget, JobFailure, Recipe
from bench.run.processes.parcel import Parcel
from bench.run.recipes import recipe_of
from bench.run.workers import training
from bench.run.workers.hosts import Hosts, Trail
from bench.suites.field_files import read_field
from bench.suites.specs import MethodSpec
from bench.tracks.protocol import Field

# Problems are read a batch at a time: enough to keep the cores busy, and few enough to hold.
_BATCH_PROBLEMS_PER_CORE = 4


class Solver:
    """Solves problems on all cores, and notes why any went unsolved."""

    def __init__(
        self, folder: Path, by_track: dict[str, MethodSpec], registry: Registry, budget: Budget
    ) -> None:
        self.failures: list[str] = []
        self._folder = folder
        self._by_track = by_track
        self._tracks = {name: registry.track(name) for name in by_track}
        self._registry = registry
        self._budget = budget
        self._recipes: dict[str, Recipe | JobFailure] = {}
        """For each dataset's folder, the method as it was trained, or why it could not be."""
        self._free: queue.SimpleQueue[Hosts] = queue.SimpleQueue()

    def train(
        self, problems: list[dict[str, Any]], practice: dict[str, list[str]], budget: Budget
    ) -> None:
        """Make each method ready. One with `train` is given each dataset's practice fields."""
        for dataset, name in {dataset_of(each): each["track"] for each in problems}.items():
            recipe = self._recipes[dataset] = recipe_of(self._by_track[name], self._registry)
            if recipe.training_fields:
                fields = self._practice_fields(name, practice.get(dataset, []))
                wanted = itertools.islice(fields, recipe.training_fields)
                try:
                    trained = training.train(recipe, self._tracks[name], wanted, budget, Trail())
                    self._recipes[dataset] = replace(recipe, trained=trained)
                except JobFailure as failure:
                    self._recipes[dataset] = failure

    def solve_all(
        self, problems: list[dict[str, Any]], progress: Progress | None
    ) -> list[fits.ImageHDU]:
        """The arrays of all answers, in the problems' order."""
        cores = available_cores()
        batch_size = _BATCH_PROBLEMS_PER_CORE * cores
        hdus = []
        with self._threads_with_hosts(cores) as threads:
            for start in range(0, len(problems), batch_size):
                batch = problems[start : start + batch_size]
                parcels = list(map(self._parcel, batch))
                for answer in threads.map(self._solve, batch, parcels):
                    hdus += answer
                if progress:
                    progress(start + len(batch), len(problems))
        return hdus

    def _practice_fields(self, track: str, files: list[str]) -> Iterator[Field]:
        if not files:
            raise Skip("the challenge has no practice fields of this dataset")
        for file in files:
            yield read_field(self._tracks[track], self._folder / file)

    def _parcel(self, problem: dict[str, Any]) -> Parcel:
        return Parcel(
            self._tracks[problem["track"]].files.read_problem(self._folder / problem["file"])
        )

    @contextlib.contextmanager
    def _threads_with_hosts(self, count: int) -> Iterator[ThreadPoolExecutor]:
        """On the way out the hosts close first, so that no thread is waited for in mid-job."""
        with contextlib.ExitStack() as stack:
            threads = stack.enter_context(ThreadPoolExecutor(count))
            for _ in range(count):
                hosts = stack.enter_context(contextlib.closing(Hosts()))
                self._free.put(hosts)
            yield threads

    def _solve(self, problem: dict[str, Any], parcel: Parcel) -> list[fits.ImageHDU]:
        label = without_folders(self._by_track[problem["track"]].label)
        hosts = self._free.get()
        try:
            recipe = self._recipes[dataset_of(problem)]
            if isinstance(recipe, JobFailure):
                raise recipe
            solution = hosts.solve(recipe, parcel, self._budget, Trail())
        except JobFailure as failure:
            self.failures.append(f"{problem['file']}: {failure.status}: {failure.message}")
            return []
        finally:
            self._free.put(hosts)
            parcel.close()
        return answer_hdus(solution.answer, problem["problem"], label, solution.seconds)
