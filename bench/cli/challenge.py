"""`bench challenge`: the organiser's commands, and the entrant's."""

from pathlib import Path
from typing import Annotated, Any

import typer

import bench
from bench.cli import options
from bench.cli.options import counting, flag, option, switch, taking, with_flags

_MOST_FAILURES_SHOWN = 10

app = typer.Typer(
    no_args_is_help=True, rich_markup_mode=None, help="Run a competition, or enter one."
)
Challenge = Annotated[Path, typer.Argument(metavar="DIR", help="It holds public/ and private/.")]
Public = Annotated[Path, typer.Argument(metavar="PUBLIC", help="The public folder.")]
EntryFile = Annotated[
    Path, typer.Argument(metavar="FILE", help="A submission in FITS, or the ENTRY.toml of code.")
]


@app.command()
@taking(
    flag("public_share", "SHARE", "Of the fields, those that are public; by default 0.4.", float),
    flag("practice", "N", "Fields of each dataset to publish with truth.", int),
    options.FIELDS | options.PLUGINS,
)
def create(
    suite: options.Suite,
    out: Annotated[Path, option("--out", metavar="DIR", help="It gets public/ and private/.")],
    **given: Any,
) -> None:
    """Write a suite's problems and rules to publish, and its truth to keep."""
    public, private = counting("fields", bench.create_challenge, suite, out, **given)
    print(f"Publish {public}. Keep {private} secret: it holds the truth and the seed.")
    print(f"The rules are now frozen; read them in {public / 'RULES.md'}.")


@app.command()
@taking(
    flag("name", "NAME", "On the leaderboard."),
    flag("timeout", "SECONDS", "For each problem; by default 600.", float),
    flag("memory", "4GB", "For each problem."),
    options.PLUGINS | options.TRAINING | options.OVERWRITE,
)
def submit(
    public: Public,
    methods: Annotated[
        list[str], option("-m", "--method", metavar="METHOD", help="One for each track you enter.")
    ],
    out: Annotated[Path, option("--out", metavar="FILE.fits", help="The submission.")],
    **given: Any,
) -> None:
    """Solve a challenge's problems, and write one file to hand in."""
    failures = counting("problems", bench.submit_to_challenge, public, methods, out, **given)
    print(f"Wrote {out}.")
    if failures:
        print(f"It lacks {len(failures)} answers, which costs it their tracks:")
        for failure in failures[:_MOST_FAILURES_SHOWN]:
            print(f"  {with_flags(failure)}")
        raise typer.Exit(1)


@app.command()
def validate(public: Public, file: EntryFile) -> None:
    """List every fault of an entry. It needs no truth."""
    faults = bench.validate_entry(public, file)
    print(f"{file} has faults:" if faults else f"{file} is valid.")
    for fault in faults:
        print(f"  {fault}")
    raise typer.Exit(1 if faults else 0)


@app.command()
@taking(
    flag("team", "NAME", "In place of the name in the file."),
    flag("received", "TIME", "As in 2027-03-01T11:58:00Z; by default now."),
    switch("trust", "Run code even where there is no bubblewrap."),
    options.PLUGINS,
)
def enter(challenge: Challenge, file: EntryFile, **given: Any) -> None:
    """Take one entry into the ledger, if the rules allow, and score it."""
    from bench.cli import receipts

    receipt = counting("fields", bench.enter_challenge, challenge, file, **given)
    receipts.show_receipt(receipt)
    raise typer.Exit(0 if receipt.accepted else 1)


@app.command()
def withdraw(
    challenge: Challenge,
    team: Annotated[str, option("--team", metavar="NAME", help="Whose entries.")],
    entry: Annotated[int | None, option("--entry", metavar="N", help="Only this entry.")] = None,
) -> None:
    """Take a team off the leaderboards, or one of its entries."""
    numbers = bench.withdraw_entries(challenge, team, entry=entry)
    noun = "entry" if len(numbers) == 1 else "entries"
    print(f"Withdrew {noun} {', '.join(map(str, numbers))}. Publish again to update the site.")


@app.command()
def entries(challenge: Challenge) -> None:
    """List every entry that has arrived, with its outcome and public scores."""
    from bench.cli import receipts

    receipts.show_entries(bench.list_entries(challenge))


@app.command()
@taking(options.OVERWRITE)
def publish(
    challenge: Challenge,
    out: Annotated[Path, option("--out", metavar="SITE", help="The site's folder.")],
    final: Annotated[bool, typer.Option("--final", help="Show the final leaderboard.")] = False,
    **given: Any,
) -> None:
    """Write the standings, the rules and the downloads as a static site."""
    page = bench.publish_challenge(challenge, out, final=final, **given)
    print(f"Wrote {page}, {'with' if final else 'without'} the final leaderboard.")


@app.command()
@taking(flag("split", "public|final", "Only this leaderboard."), options.PLUGINS, options.OVERWRITE)
def score(
    private: Annotated[Path, typer.Argument(metavar="PRIVATE", help="The private folder.")],
    submissions: Annotated[
        list[Path], typer.Argument(metavar="SUBMISSION...", help="The entries.")
    ],
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="It gets the run folders public/ and final/.")
    ] = Path("runs/challenge"),
    no_report: options.NoReport = False,
    **given: Any,
) -> None:
    """Score a pile of submissions once, without the rules or the ledger."""
    from bench.cli import standings

    given["report"] = False
    runs = counting("fields", bench.score_challenge, private, submissions, out, **given)
    standings.show_runs(*runs.values(), report=not no_report)
