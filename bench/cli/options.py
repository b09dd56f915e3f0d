"""The flags that several commands share, each under the name of the argument that it gives."""

import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

from bench.core import arguments
from bench.core.arguments import flag_of

Flags = dict[str, Any]
Command = Callable[..., None]
_DECLARED: set[str] = set()


def option(*names: str, metavar: str | None = None, help: str) -> Any:
    """A flag whose help shows no default, and which messages may name."""
    _DECLARED.update(name for words in names for name in words.split("/"))
    return typer.Option(*names, metavar=metavar, help=help, show_default=False)


def with_flags(message: str) -> str:
    """A message of the library's, with flags for the arguments that it names."""
    return arguments.with_flags(message, _DECLARED)


def flag(name: str, metavar: str, help: str, kind: Any = str) -> Flags:
    """The flag of one argument, which is left to its default unless the flag is given."""
    return {name: Annotated[kind | None, option(flag_of(name), metavar=metavar, help=help)]}


def switch(name: str, help: str, *, negatable: bool = False) -> Flags:
    """The same for one that takes no value."""
    words = f"{flag_of(name)}/{flag_of(f'no_{name}')}" if negatable else flag_of(name)
    return {name: Annotated[bool | None, option(words, help=help)]}


def column(name: str, what: str) -> Flags:
    """The same for one that names a table's column."""
    return flag(name, "COL", f"The column of {what}; or arithmetic.")


def taking(*groups: Flags) -> Callable[[Command], Command]:
    """Give a command these flags too. Its `**given` gets those that the user gave."""
    flags = {name: annotation for group in groups for name, annotation in group.items()}

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def with_given(**values: Any) -> None:
            unused = [name for name in flags if values[name] is None]
            command(**{name: value for name, value in values.items() if name not in unused})

        *own, _ = inspect.signature(command).parameters.values()
        added = [
            inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=kind)
            for name, kind in flags.items()
        ]
        with_given.__signature__ = inspect.Signature([*own, *added])  # type: ignore[attr-defined]
        with_given.__annotations__ = {each.name: each.annotation for each in [*own, *added]}
        return with_given

    return decorate


def counting(noun: str, function: Callable[..., Any], *data: Any, **given: Any) -> Any:
    """Call a function of the library's, with a bar that shows how many of `noun` are done."""
    from bench.cli import display

    with display.progress_bar(noun) as progress:
        return function(*data, progress=progress, **given)


METHOD_HELP = "NAME or NAME:key=value,key=value; see `bench list`."
Method = Annotated[str, typer.Option("-m", "--method", metavar="METHOD", help=METHOD_HELP)]
Suite = Annotated[str, typer.Argument(metavar="SUITE", help="A suite's name, or a TOML file.")]
Samples = Annotated[
    list[str], typer.Argument(metavar="SAMPLES...", help="Tables of samples or spectra.")
]
Profile = Annotated[
    str, option("--profile", metavar="NAME", help="auto, the default; moffat or airy.")
]
OutTable = Annotated[Path, option("--out", metavar="TABLE", help="The extension sets the format.")]
NoReport = Annotated[
    bool, typer.Option("--no-report", help="Keep only tables; `bench report` draws a report.")
]

PLUGINS = flag("plugins", "FILE.py", "Also load this plugin file.", list[Path])
OVERWRITE = switch("overwrite", "Also replace files that skybench did not write.")
ACCEPT = flag("accept", "DOUBT", "Go on despite a doubt that a refusal has named.", list[str])
SEED = flag("seed", "N", "Replaces the suite's seed.", int)
FIELDS = flag("fields", "N", "N fields of each dataset, in place of the suite's.", int)
WORKERS = flag("workers", "N", "Jobs at a time; by default all cores.", int)
SCHEDULER = flag("scheduler", "ADDRESS", "Do the work on this Dask cluster.")
TRAINING = {
    **flag("training_timeout", "SECONDS", "For training; by default 10 jobs' time.", float),
    **flag("training_memory", "4GB", "For training; by default a job's."),
}
RUN = {
    "methods": Annotated[
        list[str] | None,
        option("-m", "--method", metavar="METHOD", help=f"{METHOD_HELP} Repeatable."),
    ],
    **PLUGINS,
    **flag("out", "DIR", "The run's folder; by default under runs/.", Path),
    **SEED,
    **FIELDS,
    **WORKERS,
    **flag("threads", "N", "Threads for each job.", int),
    **flag("timeout", "SECONDS", "The time limit of each job.", float),
    **flag("memory", "4GB", "The memory limit of each job."),
    **SCHEDULER,
    **flag("rank_by", "METRIC", "Rank by this metric, such as map_rmse."),
    **switch("tune", "Give each method its best setting, chosen on other fields."),
    **flag("rerun", "METHOD", "Reuse no result of this method, or of `all`.", list[str]),
}

WHERE = flag("where", "CONDITION", 'The rows to use: "flags == 0 and mag < 21".')
BY = flag("by", "COL,COL", "Take each group alone; `none` pools them.")
ROWS = WHERE | BY | flag("unit", "UNIT", "The unit of positions without one: arcmin, 0.2arcsec.")
COVARIATES = flag("covariates", "COL,COL", "Columns on which the PSF also depends, such as flux.")
STARS = {
    **column("x", "x, or of right ascension"),
    **column("y", "y, or of declination"),
    **flag("values", "A,B,C", "The value columns."),
    **flag("errors", "A,B,C", "The values' errors, in the same order."),
    **COVARIATES,
    **ROWS,
}
STAR_LIST_HELP = "An image's stars; else they are found."
PIXELS = {
    **flag("gain", "E/ADU", "The gain; by default the header's.", float),
    **flag("mask_bits", "N", "The sum of the mask's bits that mark bad pixels.", int),
}
MAP = {
    **flag("header", "FILE", "The map: a FITS file or a text header."),
    **flag("pixel_deg", "ANGLE", "The pixels' size; the map encloses the data."),
}
GALAXIES = {
    **column("ra", "right ascension"),
    **column("dec", "declination"),
    **column("g1", "g1, positive along east-west"),
    **column("g2", "g2, positive along north-west"),
    **column("weight", "weights, or `none`"),
    **flag("response", "R", "Divide the shapes by this; or none. By default, the catalogue's."),
    **switch("flip_g1", "Negate g1.", negatable=True),
    **switch("flip_g2", "Negate g2; by default for HSC.", negatable=True),
    **ROWS,
    **MAP,
    **flag("aperture_arcmin", "ANGLE", "The aperture's radius; by default 5.6arcmin."),
}
SAMPLES = {
    **column("lon", "longitude"),
    **column("lat", "latitude"),
    **flag("values", "A,B,C", "The value columns."),
    **column("weight", "weights, `radiometer` or `none`"),
    **flag("specsys", "NAME", "The spectral frame, such as LSRK; by default VELDEF's."),
    **flag("channels", "A:B", "The channels from A up to B - 1, counted from 0."),
    **flag("average", "N", "Channels to average into one.", int),
    **flag("line", "COL[,COL]", "The columns in which scan lines and feeds differ."),
    **flag("time", "COL", "The column of times."),
    **ROWS,
}
