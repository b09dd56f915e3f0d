"""From a ranking on a user's own data to the command that applies its winner."""

import inspect
import itertools
import shlex
import shutil
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bench.apply.described import Described
from bench.apply.methods import Maker, Method, OwnLabel
from bench.core import calls
from bench.core.arguments import as_words, check_options
from bench.discovery.labels import split_label
from bench.discovery.registry import discover, paths_in
from bench.io import decoding
from bench.io.sources import Source, split_source
from bench.io.write import outputs
from bench.report.blocks import TableBlock
from bench.report.folder import write_report
from bench.report.leaderboard import leaderboard
from bench.results.groups import Group
from bench.results.layout import SETTING
from bench.results.runs import Run
from bench.run.runner import run_suite

_NO_WINNER = "No method clearly beats ignoring the data."


@dataclass(frozen=True, repr=False)
class Recommendation(Described):
    """What `rank_stars`, `rank_galaxies` and `rank_samples` found.

    Parameters
    ----------
    run : Run
        The results, as of any other run.
    method : str or None
        The method to use, as `NAME` or `NAME:key=value,...`; None if none finished a field. The
        functions that apply a method take it, also if it names a class of your own.
    command : str or None
        The shell command that applies it to the data; None if those, or the class, are in memory.
    reason : str, optional
        Why that method, if it is not simply the first of the leaderboard.
    fwhm_deg : float, optional
        For samples, the FWHM of the kernel that goes with the method.
    widths : pandas.DataFrame, optional
        For samples, a row for each `method` and `fwhm_deg` that was tried, with the map's
        `resolution_deg`, its `noise` and `rmse` in the unit of the values, and its `coverage`.
    notes : list of str, optional
        The warnings, and how the data were raced.
    """

    run: Run
    method: str | None
    command: str | None
    reason: str = ""
    fwhm_deg: float | None = None
    widths: pd.DataFrame | None = None
    notes: list[str] = field(default_factory=list)

    def __str__(self) -> str:
        if self.method is None:
            return "No method finished a field."
        kernel = f", with a kernel of FWHM {angle_text(self.fwhm_deg, 3)}" if self.fwhm_deg else ""
        return f"{self.reason} Use {self.method}{kernel}.".strip()

    def plot(self, ax: Any = None) -> Any:
        """Draw the methods' scores with their intervals.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            By default, those of a new figure.

        Returns
        -------
        matplotlib.axes.Axes
        """
        return self.run.plot(ax)

    def write(self, path: str | Path, *, overwrite: bool = False) -> None:
        """Write the run's report, as `write_report` does.

        Parameters
        ----------
        path : str or Path
            Its extension chooses HTML, Markdown, LaTeX or the leaderboard's figure.
        overwrite : bool, optional
            Whether a file that is no earlier result of skybench's may be replaced.
        """
        write_report(self.run.folder, out=path, overwrite=overwrite)

    def _table_shown(self) -> TableBlock:
        (results,) = self.run.tracks
        return leaderboard(results, results.group("all"), brief=True)


class Race:
    """What a ranking on each kind of data does alike, before its run and after.

    Of `options`, those that `door` takes are for reading, and the rest for `run_suite`.
    """

    def __init__(
        self,
        track: str,
        door: Callable[..., Any],
        methods: Sequence[Method],
        options: dict[str, Any],
    ) -> None:
        check_options(options, door, run_suite, but=["like"])
        self._track = track
        names = inspect.signature(door).parameters
        self.reading = {name: value for name, value in options.items() if name in names}
        self.options = {name: value for name, value in options.items() if name not in names}
        self.plugins = self.options["plugins"] = paths_in(options.get("plugins", ()))
        is_one = isinstance(methods, str | Mapping) or not isinstance(methods, Iterable)
        self.methods = [self._entered(method) for method in ([methods] if is_one else methods)]

    def recommend(
        self,
        run: Run,
        label: str | None,
        command: Sequence[Source],
        arguments: dict[str, Any],
        **found: Any,
    ) -> Recommendation:
        """`command` has the verb and the inputs that apply the winner, with `arguments`."""
        notes = [*calls.notes(), *run.notes]
        if label is None:
            return Recommendation(run, None, None, notes=notes)
        if run.tracks[0].group("all").no_better_than_null.all():
            found["reason"] = _NO_WINNER
        if own := self._own(label):
            return Recommendation(run, own, None, notes=notes, **found)
        accepted = sorted(calls.current().accepted)
        chosen = {"method": label, "plugins": self.plugins, "accept": accepted}
        arguments = chosen | self.reading | arguments
        return Recommendation(run, label, _command_line(command, arguments), notes=notes, **found)

    def _entered(self, method: Method) -> Method:
        """A registered class races under its name. What cannot be made is refused at once."""
        if isinstance(method, Mapping):
            return method
        maker = Maker.of(method, self._track, self.plugins)
        return maker.label if maker.own is None else maker.own

    def _own(self, label: str) -> OwnLabel | None:
        """The label with the user's class or instance, if it is that of one."""
        given = [each.get("name") if isinstance(each, Mapping) else each for each in self.methods]
        registry = discover(self.plugins)
        by_name = {registry.adopt(own)[0].name: own for own in given if not isinstance(own, str)}
        # An instance that holds more than its parameters goes by its whole label.
        name = label if label in by_name else split_label(label)[0]
        if name not in by_name:
            return None
        own = OwnLabel(label)
        is_held = registry.methods[name].held is not None
        own.method = by_name[name] if is_held else registry.create(label, self._track)
        return own


def contenders(group: Group) -> list[str]:
    """The methods that solved as many fields as any did, best first."""
    least = group.handicaps.min(initial=np.iinfo(int).max)
    order = [index for index in group.order() if group.finished[index]]
    return [group.methods[index] for index in order if group.handicaps[index] == least]


def with_setting(run: Run, method: str) -> str:
    """The method's label; for a tuned entry, with the setting that was chosen most often."""
    if SETTING not in run.jobs:
        return method
    settings = run.jobs.loc[run.jobs["method"] == method, SETTING]
    return settings.mode().iloc[0] or method


def _command_line(command: Sequence[Source], arguments: Mapping[str, Any]) -> str | None:
    """For a shell; None if that cannot be handed one of the inputs."""
    if not all(isinstance(each, str | Path | None) for each in [*command, arguments.get("header")]):
        return None
    words = ["bench", *map(str, command)]
    for name, value in arguments.items():
        words += as_words(name, value)
    return shlex.join(words)


def angle_text(angle_deg: float | None, digits: int = 8) -> str | None:
    """An angle as a flag takes it, in the unit that suits its size."""
    if angle_deg is None:
        return None
    units = (("deg", 1), ("arcmin", 60), ("arcsec", 3600))
    name, per_deg = next((unit for unit in units if angle_deg * unit[1] >= 0.5), units[-1])
    return f"{float(f'{angle_deg * per_deg:.{digits}g}'):.{max(digits, 6)}g}{name}"


def joined(names: Iterable[str] | None) -> str | None:
    """The names as one string, as a flag or a suite takes them."""
    if names is None or isinstance(names, str):
        return names
    return ",".join(names)


def label_of(source: Source, group: str = "") -> str:
    """A dataset's label, after its file."""
    path, _ = split_source(source)
    return without_braces(f"{path.name} {group}".strip())


def without_braces(label: str) -> str:
    """Braces in a dataset's label would be filled in with parameters."""
    return label.replace("{", "(").replace("}", ")")


def lasting(source: Source, folder: Path) -> Source:
    """The file; or for a pipe, which can be read only once, a copy in the run's folder."""
    path, part = split_source(source)
    is_pipe = path.is_fifo() or path.is_socket() or path.is_relative_to("/dev/fd")
    if not (is_pipe or path == Path("/dev/stdin")):
        return source
    copy = folder / f"input-{path.name}"
    with outputs.holding(folder), outputs.replacing(copy) as scratch:
        shutil.copyfile(decoding.plain_file(path), scratch)
    return f"{copy}[{part}]" if part else copy


def run_folder(out: str | Path | None, prefix: str, source: Source) -> Path:
    """`out`, or else one under `runs`: named after the file, or for data in memory a new one."""
    if out:
        return Path(out)
    if isinstance(source, str | Path):
        stem, _, _ = split_source(source)[0].name.partition(".")
        return Path("runs", f"{prefix}-{stem or 'data'}")
    numbered = (Path("runs", f"{prefix}-{number}") for number in itertools.count(1))
    return next(folder for folder in numbered if not folder.exists())
