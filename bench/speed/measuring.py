"""Running ASV on a plugin's commits, in this environment. Its files go into `.asv/skybench`."""

import json
import os
import subprocess
import sys
from pathlib import Path

from bench.core.cores import THREAD_VARIABLES
from bench.core.errors import InputError
from bench.core.progress import NOTICES
from bench.io.write import atomic
from bench.speed.commits import Repository, checked
from bench.speed.verdict import STEADY_MEMORY, Values, least_values

DISTRIBUTION = "BENCH_SPEED_DISTRIBUTION"
"""The variable that tells the benchmarks whose methods to take."""
_ASV = [sys.executable, "-P", "-m", "asv"]
_BENCHMARKS = """\
from bench.speed import benchmarks


class Methods(benchmarks.Methods):
    params = (benchmarks.method_names(),)
"""


class Stopwatch:
    """Measures commits, each of which is built once into `scratch`."""

    def __init__(self, repository: Repository, scratch: Path) -> None:
        self._repository = repository
        self._scratch = scratch
        self._built: dict[str, tuple[Path, str]] = {}
        self._home = repository.folder / ".asv" / "skybench"
        settings = {
            "version": 1,
            "project": repository.folder.name,
            "repo": str(repository.root),
            "branches": ["HEAD"],
            "environment_type": "existing",
        }
        atomic.put(self._home / ".gitignore", "*\n")
        atomic.put(self._home / "asv.conf.json", json.dumps(settings, indent=2))
        atomic.put(self._home / "benchmarks" / "__init__.py", "")
        atomic.put(self._home / "benchmarks" / "plugin.py", _BENCHMARKS)
        checked(self._asv("machine", "--yes"), "ASV cannot describe this machine")

    def measure(self, commit: str, pattern: str = ".") -> Values:
        """The least value of each benchmark whose name matches."""
        if commit not in self._built:
            NOTICES.info(f"measuring {self._repository.name_of(commit)}")
            self._built[commit] = self._repository.install(commit, self._scratch / commit)
        site, distribution = self._built[commit]
        variables = dict.fromkeys(THREAD_VARIABLES, "1") | STEADY_MEMORY
        import_path = filter(None, [str(site), os.environ.get("PYTHONPATH")])
        variables |= {"ASV_PYTHONPATH": os.pathsep.join(import_path), DISTRIBUTION: distribution}
        earlier = {file: file.read_bytes() for file in self._results_of(commit)}
        for file in earlier:
            file.unlink()
        options = [
            "--python=same",
            "--set-commit-hash",
            commit,
            "--record-samples",
            "--show-stderr",
        ]
        done = subprocess.run(
            self._asv("run", *options, "--bench", pattern),
            env=os.environ | variables,
            capture_output=True,
            text=True,
            check=False,
        )
        files = self._results_of(commit)
        if not files:
            raise InputError(f"ASV cannot measure the plugin:\n{done.stdout}{done.stderr}".strip())
        values = least_values(json.loads(files[0].read_text()))
        if None in values.values():
            NOTICES.info(done.stdout)
        if pattern != ".":
            # The history keeps all of a commit's benchmarks, and not only those taken again.
            for file, content in earlier.items():
                file.write_bytes(content)
        return values

    def publish(self) -> Path:
        """Draw all that was ever measured as a site, and return its folder."""
        checked(self._asv("publish"), "ASV cannot draw the history")
        return self._home / "html"

    def _results_of(self, commit: str) -> list[Path]:
        return list(self._home.glob(f"results/*/{commit[:8]}-*.json"))

    def _asv(self, command: str, *options: str) -> list[str]:
        return [*_ASV, command, "--config", str(self._home / "asv.conf.json"), *options]
