"""The command `bench`. Each subcommand parses, calls a public function, and prints."""

import atexit
import contextlib
import gc
import io
import logging
import os
import signal
import sys
import warnings
from collections.abc import Iterator
from typing import Annotated, Any

import typer

import bench
from bench.cli import challenge, maps, plugins, races, rank, report, stars
from bench.cli.options import with_flags
from bench.core.collecting import collect_rarely
from bench.core.cores import available_cores
from bench.core.errors import DataWarning, InputError, LostGroup
from bench.core.progress import NOTICES

_BAD_INPUT_STATUS = 2

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
app.command("run")(races.run)
app.command("examples")(races.examples)
app.command("debug")(plugins.debug)
app.command("list")(plugins.listing)
app.command("report")(report.report)
app.command("table")(report.table)
app.command("compare")(races.compare)
app.command("simulate")(races.simulate)
app.command("cv")(rank.rank_stars)
app.command("interpolate")(stars.interpolate)
app.command("model")(stars.model)
app.command("fit")(stars.fit)
app.command("render")(stars.render)
app.command("massmap")(maps.massmap)
app.command("grid")(maps.grid)
app.command("new")(plugins.new)
app.command("check")(plugins.check)
app.command("speed")(plugins.speed)
app.add_typer(rank.app, name="rank")
app.add_typer(challenge.app, name="challenge")


def _version(wanted: bool) -> None:
    if wanted:
        print(f"skybench {bench.__version__}")
        raise typer.Exit


_Version = Annotated[
    bool, typer.Option("--version", callback=_version, is_eager=True, help="Show the version.")
]


@app.callback()
def _root(version: _Version = False) -> None:
    """Race interpolators, shear reconstructors and gridders, and use the winners on your data."""


def main(arguments: list[str] | None = None) -> None:
    """Run the command line. Bad input gives one message and exit status 2."""
    if arguments is None:
        collect_rarely()
        # Or the interpreter would search all that was imported for garbage once more, as it ends.
        atexit.register(gc.freeze)
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A terminal that lacks Greek letters must not cost a run its leaderboard.
        sys.stdout.reconfigure(errors="replace")
    signal.signal(signal.SIGTERM, _stop_once)
    if signal.getsignal(signal.SIGHUP) is not signal.SIG_IGN:
        signal.signal(signal.SIGHUP, _stop_once)
    if "numba" not in sys.modules:
        # By itself, numba would overlook a container's CPU quota.
        os.environ.setdefault("NUMBA_NUM_THREADS", str(available_cores()))
    with warnings.catch_warnings(), _notices_printed():
        warnings.simplefilter("always", DataWarning)
        warnings.showwarning = printer = _WarningPrinter()
        try:
            app(arguments, prog_name="bench")
        except SystemExit as stop:
            sys.exit(stop.code or int(printer.has_lost_a_group))
        except BrokenPipeError:
            _discard_stdout()
            sys.exit(1)
        except (InputError, OSError, MemoryError) as error:
            print(f"error: {with_flags(str(error)) or 'out of memory'}", file=sys.stderr)
            sys.exit(_BAD_INPUT_STATUS)


def _stop_once(number: int, _frame: object) -> None:
    """As Ctrl-C does. `make` passes on what its group was sent, which must not stop the tidying."""
    signal.signal(number, lambda *_: None)
    raise KeyboardInterrupt


class _NoticePrinter(logging.Handler):
    """Prints each message once, to the standard error of the moment."""

    def __init__(self) -> None:
        super().__init__()
        self._shown: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        if record.getMessage() not in self._shown:
            self._shown.add(record.getMessage())
            print(with_flags(record.getMessage()), file=sys.stderr, flush=True)


@contextlib.contextmanager
def _notices_printed() -> Iterator[None]:
    printer = _NoticePrinter()
    NOTICES.addHandler(printer)
    NOTICES.setLevel(logging.INFO)
    try:
        yield
    finally:
        NOTICES.removeHandler(printer)


class _WarningPrinter:
    """A `warnings.showwarning` that prints each message once, without its place in the code."""

    def __init__(self) -> None:
        self._shown: set[str] = set()
        self.has_lost_a_group = False

    def __call__(self, message: Any, category: type, *_: Any, **__: Any) -> None:
        self.has_lost_a_group |= issubclass(category, LostGroup)
        if str(message) not in self._shown:
            self._shown.add(str(message))
            print(f"warning: {with_flags(str(message))}", file=sys.stderr)


def _discard_stdout() -> None:
    """Python flushes it on exit, which on a closed pipe would raise once more."""
    nowhere = os.open(os.devnull, os.O_WRONLY)
    os.dup2(nowhere, sys.stdout.fileno())
