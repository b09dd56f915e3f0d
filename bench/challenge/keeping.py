"""`list_entries` and `withdraw_entries`: the organiser's view of the ledger."""

from pathlib import Path

import pandas as pd

from bench.challenge.ledger import Fate, Kind, open_ledger
from bench.challenge.manifest import read_manifest, tracks_of
from bench.core.errors import InputError, listing, unknown


def list_entries(challenge: str | Path) -> pd.DataFrame:
    """Every entry that a competition has received, in the order of their arrival.

    Parameters
    ----------
    challenge : str or Path
        The folder that holds `public` and `private`.

    Returns
    -------
    pandas.DataFrame
        With `entry` (its number), `team`, `received`, `digest`, `kind` (`answers` or `code`),
        `outcome` and `message`; and for each track `score_TRACK`, on the public fields.
    """
    private, manifest = read_manifest(challenge, "private")
    rows = []
    with open_ledger(private, manifest) as ledger, ledger.transaction():
        for entry in ledger.entries():
            if entry.kind != Kind.BASELINE:
                arrival = entry.number, entry.team, entry.received, entry.digest, entry.kind.value
                scores = {name: each.score for name, each in ledger.scores(entry).items()}
                by_track = map(scores.get, tracks_of(manifest))
                rows.append([*arrival, entry.outcome.value, entry.message, *by_track])
    columns = ["entry", "team", "received", "digest", "kind", "outcome", "message"]
    of_scores = [f"score_{track}" for track in tracks_of(manifest)]
    return pd.DataFrame(rows, columns=columns + of_scores).astype(dict.fromkeys(of_scores, float))


def withdraw_entries(challenge: str | Path, team: str, *, entry: int | None = None) -> list[int]:
    """Take a team off the leaderboards, or one of its entries.

    They stay in the ledger, and still count towards the daily limit. The team may enter again.

    Parameters
    ----------
    challenge : str or Path
        The folder that holds `public` and `private`.
    team : str
        Its name, in any case and spacing.
    entry : int, optional
        Only the entry of this number.

    Returns
    -------
    list of int
        The numbers of the entries that were withdrawn.

    Raises
    ------
    InputError
        If the team has no such entry standing.
    """
    private, manifest = read_manifest(challenge, "private")
    with open_ledger(private, manifest) as ledger, ledger.transaction():
        own = [each for each in ledger.entries(team) if each.kind != Kind.BASELINE]
        if not own:
            others = [each for each in ledger.entries() if each.kind != Kind.BASELINE]
            raise unknown("team", team, [each.team for each in others if each.was_accepted])
        standing = [each for each in own if each.outcome == Fate.ACCEPTED]
        chosen = [each for each in standing if entry in (None, each.number)]
        if not chosen:
            numbers = listing(each.number for each in standing) or "none"
            raise InputError(f"{team} has no such entry to withdraw. Those that stand: {numbers}")
        for each in chosen:
            ledger.withdraw(each)
    return [each.number for each in chosen if each.number]
