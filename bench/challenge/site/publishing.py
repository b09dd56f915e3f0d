"""`publish_challenge`: a competition's standings, rules and downloads as a static site."""

import hashlib
import zipfile
from datetime import UTC, datetime
from pathlib import Path

from bench.challenge.admission import spelled
from bench.challenge.ledger import open_ledger
from bench.challenge.manifest import (
    FILE_NAME,
    FINAL,
    PUBLIC,
    Manifest,
    read_manifest,
    read_public_beside,
    tracks_of,
)
from bench.challenge.rulebook import scoring_of
from bench.challenge.site.boards import as_csv, board_of
from bench.challenge.site.front_page import front_page
from bench.challenge.standings import teams_in
from bench.core import sources
from bench.core.consent import consenting
from bench.core.errors import InputError, listing, warn
from bench.io.write import outputs

_PAGE = "index.html"
_ARCHIVE = "challenge.zip"
_EARLIER_STANDINGS = "public-standings.csv"
"""Once `standings.csv` is the final leaderboard."""
_GUIDES = ("README.md", "RULES.md", "FORMAT.md")


@consenting
def publish_challenge(
    challenge: str | Path, out: str | Path, *, final: bool = False, overwrite: bool = False
) -> Path:
    """Write a competition's site from its ledger. Nothing is scored, and no plugin is needed.

    Parameters
    ----------
    challenge : str or Path
        The folder that holds `public` and `private`.
    out : str or Path
        The site's folder, which any static host can serve. It gets `index.html`, `standings.csv`,
        `baselines.csv`, `FORMAT.md`, and the public folder as `challenge.zip`.
    final : bool, optional
        Whether to show the final leaderboard. `standings.csv` is then that one, and
        `public-standings.csv` the other. Without it, the site holds no final score.
    overwrite : bool, optional
        Whether a file that is no earlier result of skybench's may be replaced.

    Returns
    -------
    Path
        The front page.

    Raises
    ------
    InputError
        If the folder is no challenge, or the site would hold its private folder.
    """
    private, manifest = read_manifest(challenge, "private")
    public, published = read_public_beside(private, manifest)
    site = Path(out)
    _require_apart(site.resolve(), private.resolve(), public)
    deadline = manifest["rules"]["deadline"] and datetime.fromisoformat(
        manifest["rules"]["deadline"]
    )
    if final and deadline and datetime.now(UTC) < deadline:
        warn(f"entries are open until {spelled(deadline)}; keep this site to yourself until then")

    with open_ledger(private, manifest) as ledger:
        # An entry's results never change, so only these need to be read at one moment.
        with ledger.transaction():
            teams = teams_in(ledger)
            controls = ledger.controls()
        boards = {
            split: [
                board_of(manifest, split, t, teams, controls, ledger) for t in tracks_of(manifest)
            ]
            for split in ([FINAL, PUBLIC] if final else [PUBLIC])
        }
    shown = boards[FINAL if final else PUBLIC]
    texts = {"standings.csv": as_csv(shown), "baselines.csv": as_csv(shown, baselines=True)}
    if final:
        texts[_EARLIER_STANDINGS] = as_csv(boards[PUBLIC])
    texts["FORMAT.md"] = (public / "FORMAT.md").read_text("utf-8")
    scoring = published.get("scoring") or scoring_of(manifest, controls)

    outputs.require_free(site / name for name in (_PAGE, _ARCHIVE, _EARLIER_STANDINGS, *texts))
    with outputs.holding(site):
        _pack(public, published, site / _ARCHIVE)
        outputs.remove(site / _EARLIER_STANDINGS)
        for name, text in texts.items():
            outputs.write_bytes(site / name, text)
        sizes = {name: (site / name).stat().st_size for name in (_ARCHIVE, *texts)}
        everything = [board for each in boards.values() for board in each]
        outputs.write_bytes(site / _PAGE, front_page(manifest, scoring, everything, teams, sizes))
    return site / _PAGE


def _require_apart(site: Path, private: Path, public: Path) -> None:
    if private.is_relative_to(site):
        raise InputError(f"a site in {site} would publish the private folder; choose another `out`")
    if site.is_relative_to(private) or site.is_relative_to(public):
        raise InputError(f"{site} is a part of the challenge itself; choose another `out`")


def _pack(public: Path, manifest: Manifest, archive: Path) -> None:
    """Zip what `create` wrote, and nothing that has been put beside it, unless that is done."""
    practice = [file for files in manifest.get("practice", {}).values() for file in files]
    names = [FILE_NAME, *(problem["file"] for problem in manifest["problems"]), *practice]
    names += [file.removesuffix(".fits") + "-truth.fits" for file in practice]
    names += [name for name in _GUIDES if (public / name).exists()]
    kit = sorted(sources.files_in(public / "kit"))
    names += [path.relative_to(public).as_posix() for path in kit if not path.is_symlink()]
    if missing := [name for name in names if not (public / name).is_file()]:
        raise InputError(f"{public} has lost {listing(missing, 3)}; put it back from a copy")
    states = [
        (name, (status := (public / name).stat()).st_size, status.st_mtime_ns) for name in names
    ]
    stamp = hashlib.sha256(repr([manifest["id"], states]).encode()).hexdigest().encode()
    if zipfile.is_zipfile(archive):
        with zipfile.ZipFile(archive) as earlier:
            if earlier.comment == stamp:
                return
    with (
        outputs.replacing(archive) as scratch,
        zipfile.ZipFile(scratch, "w", zipfile.ZIP_DEFLATED, strict_timestamps=False) as packed,
    ):
        packed.comment = stamp
        for name in names:
            packed.write(public / name, f"challenge/{name}")
