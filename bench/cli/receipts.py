"""A competition's entries in the terminal."""

import textwrap

import pandas as pd

from bench.challenge.admission import spelled
from bench.challenge.entering import Receipt
from bench.cli.display import show_table
from bench.cli.options import with_flags
from bench.report.blocks import TableBlock, rounded


def show_receipt(receipt: Receipt) -> None:
    """Print it so that it can be sent to the team as it is."""
    entry = f"Entry {receipt.number}" + (f" of {receipt.team}" if receipt.team else "")
    outcome = receipt.outcome if receipt.scores else f"refused ({receipt.outcome})"
    outcome += " and verified" if receipt.accepted and receipt.verified else ""
    print(f"{entry}, received {spelled(receipt.received)}, is {outcome}.")
    if receipt.is_repeat:
        print("It was in the ledger already, and is not counted again.")
    for track, score in receipt.scores.items():
        print(f"  {track}: public score {rounded(score)}")
    for note in receipt.notes:
        print(f"  {with_flags(note)}")
    if receipt.accepted and receipt.left_today is not None:
        print(f"Entries left on that day: {receipt.left_today}.")
    if receipt.log and receipt.notes:
        print(f"\nWhat its code printed:\n\n{textwrap.indent(receipt.log, '    ')}")


def show_entries(entries: pd.DataFrame) -> None:
    """Print the table of `list_entries`."""
    if entries.empty:
        print("No entry has arrived yet.")
        return
    scores = entries.filter(like="score_")
    texts = entries[["entry", "team", "received", "kind", "outcome"]]
    texts = texts.assign(received=texts["received"].map(spelled)).astype(str)
    header = [*map(str.capitalize, texts), *(name.removeprefix("score_") for name in scores)]
    rows = texts.join(scores.map(rounded)).to_numpy().tolist()
    show_table(TableBlock(header, rows, text_columns=len(texts.columns)))
