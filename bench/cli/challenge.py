"""`bench challenge create`, `submit` and `score`."""

from pathlib import Path
from typing import Annotated

import typer

import bench
from bench.cli import options
from bench.cli.options import option

_MOST_FAILURES_SHOWN = 10

app = typer.Typer(no_args_is_help=True, rich_markup_mode=None, help="Run a blind challenge.")


@app.command()
def create(
    suite: options.Suite,
    out: Annotated[Path, option("--out", metavar="DIR", help="It gets public/ and private/.")],
    fields: options.Fields = None,
    public_share: Annotated[
        float, typer.Option(metavar="SHARE", help="Of the fields, for the public leaderboard.")
    ] = 0.4,
    practice: Annotated[
        int | None,
        option("--practice", metavar="N", help="Fields of each dataset to publish with truth."),
    ] = None,
    plugins: options.Plugins = None,
) -> None:
    """Write a suite's problems to publish, and its truth to keep."""
    from bench.cli import display

    with display.progress_bar("fields") as progress:
        public, private = bench.create_challenge(
            suite,
            out,
            fields=fields,
            public_share=public_share,
            practice=practice,
            plugins=plugins or (),
            progress=progress,
        )
    print(f"Publish {public}. Keep {private} secret: it holds the truth and the seed.")


@app.command()
def submit(
    public: Annotated[Path, typer.Argument(metavar="PUBLIC", help="The public folder.")],
    methods: Annotated[
        list[str], option("-m", "--method", metavar="METHOD", help="One for each track you enter.")
    ],
    out: Annotated[Path, option("--out", metavar="FILE.fits", help="The submission.")],
    name: Annotated[
        str | None, option("--name", metavar="NAME", help="On the leaderboard.")
    ] = None,
    plugins: options.Plugins = None,
    timeout: Annotated[float, typer.Option(metavar="SECONDS", help="For each problem.")] = 600.0,
    memory: Annotated[str, typer.Option(metavar="4GB", help="For each problem.")] = "4GB",
    training_timeout: options.TrainingTimeout = None,
    training_memory: options.TrainingMemory = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Solve a challenge's problems, and write one file to hand in."""
    from bench.cli import display

    with display.progress_bar("problems") as progress:
        failures = bench.submit_to_challenge(
            public,
            methods,
            out,
            name=name,
            plugins=plugins or (),
            timeout=timeout,
            memory=memory,
            training_timeout=training_timeout,
            training_memory=training_memory,
            overwrite=overwrite,
            progress=progress,
        )
    print(f"Wrote {out}.")
    if failures:
        print(f"It lacks {len(failures)} answers, and so would rank last:")
        for failure in failures[:_MOST_FAILURES_SHOWN]:
            print(f"  {failure}")
        raise typer.Exit(1)


@app.command()
def score(
    private: Annotated[Path, typer.Argument(metavar="PRIVATE", help="The private folder.")],
    submissions: Annotated[
        list[Path], typer.Argument(metavar="SUBMISSION...", help="The entries.")
    ],
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="It gets the run folders public/ and final/.")
    ] = Path("runs/challenge"),
    split: Annotated[
        str | None, option("--split", metavar="public|final", help="Only this leaderboard.")
    ] = None,
    plugins: options.Plugins = None,
    no_report: options.NoReport = False,
    overwrite: options.Overwrite = False,
) -> None:
    """Validate submissions, and render the public and the final leaderboard."""
    from bench.cli import display, standings

    with display.progress_bar("fields") as progress:
        runs = bench.score_challenge(
            private,
            submissions,
            out,
            split=split,
            plugins=plugins or (),
            report=False,
            overwrite=overwrite,
            progress=progress,
        )
    standings.show_runs(*runs.values(), report=not no_report)
