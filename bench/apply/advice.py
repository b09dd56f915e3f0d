"""From a ranking on a user's own data to the command that applies its winner."""

import shlex
import shutil
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bench.core import calls
from bench.io import decoding
from bench.io.sources import split_source
from bench.io.write import outputs
from bench.results.groups import Group
from bench.results.layout import SETTING
from bench.results.runs import Run


@dataclass(frozen=True)
class Recommendation:
    """What `rank_stars`, `rank_galaxies` and `rank_samples` found.

    Parameters
    ----------
    run : Run
        The results, as of any other run.
    method : str or None
        The method to use, as `NAME` or `NAME:key=value,...`; None if none finished a field.
    command : str or None
        The shell command that applies it to the data.
    reason : str, optional
        Why that method, if it is not simply the first of the leaderboard.
    fwhm_deg : float, optional
        For samples, the FWHM of the kernel that goes with the method.
    widths : pandas.DataFrame, optional
        For samples, a row for each `method` and `fwhm_deg` that was tried, with the map's
        `resolution_deg`, its `noise` and `rmse` in the unit of the values, and its `coverage`.
    """

    run: Run
    method: str | None
    command: str | None
    reason: str = ""
    fwhm_deg: float | None = None
    widths: pd.DataFrame | None = None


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


def command_line(verb: str, sources: Iterable[str | Path], flags: Mapping[str, Any]) -> str:
    """A command for a shell. A flag that is None or False is left out, and a list is repeated."""
    words = ["bench", verb, *map(str, sources)]
    for flag, given in {**flags, "--accept": sorted(calls.current().accepted)}.items():
        for value in given if isinstance(given, list) else [given]:
            if value is True:
                words.append(flag)
            elif value is not None and value is not False:
                words += [flag, str(value)]
    return shlex.join(words)


def angle_text(angle_deg: float | None, digits: int = 8) -> str | None:
    """An angle as a flag takes it, in the unit that suits its size."""
    if angle_deg is None:
        return None
    units = (("deg", 1), ("arcmin", 60), ("arcsec", 3600))
    name, per_deg = next((unit for unit in units if angle_deg * unit[1] >= 0.5), units[-1])
    return f"{float(f'{angle_deg * per_deg:.{digits}g}'):.{max(digits, 6)}g}{name}"


def joined(names: str | Sequence[str] | None) -> str | None:
    """The names as one string, as a flag or a suite takes them."""
    if names is None or isinstance(names, str):
        return names
    return ",".join(names)


def label_of(source: str | Path, group: str = "") -> str:
    """A dataset's label, after its file."""
    path, _ = split_source(source)
    return without_braces(f"{path.name} {group}".strip())


def without_braces(label: str) -> str:
    """Braces in a dataset's label would be filled in with parameters."""
    return label.replace("{", "(").replace("}", ")")


def lasting(source: str | Path, folder: Path) -> str | Path:
    """The file; or for a pipe, which can be read only once, a copy in the run's folder."""
    path, part = split_source(source)
    if not (
        path.is_fifo()
        or path.is_socket()
        or path.is_relative_to("/dev/fd")
        or path == Path("/dev/stdin")
    ):
        return source
    copy = folder / f"input-{path.name}"
    with outputs.holding(folder), outputs.replacing(copy) as scratch:
        shutil.copyfile(decoding.plain_file(path), scratch)
    return f"{copy}[{part}]" if part else copy


def run_folder(out: str | Path | None, prefix: str, source: str | Path) -> Path:
    """`out`, or else a folder under `runs` that is named after the file."""
    path, _ = split_source(source)
    stem, _, _ = path.name.partition(".")
    return Path(out) if out else Path("runs", f"{prefix}-{stem or 'data'}")
