"""Write reports/ from the run folders that `make reports` has filled.

Each report keeps a few of its figures, so that the repository stays small.
"""

import html
import json
import re
import shutil
import sys
from pathlib import Path

import bench
from bench.report.explorer import standings

FIGURES = {
    "great10": ("psf-sets", "psf-field-set01", "psf-time"),
    "great10-images": (),
    "survey": ("psf-field-stars800", "psf-rho", "psf-calibration", "psf-time"),
    "gaps": ("psf-field", "psf-calibration"),
    "psf-images": ("psf-time",),
    "space-psfs": ("psf-time",),
    "des": ("psf-field", "psf-rho", "psf-time"),
    "des-flux": (),
    "kl-peaks": ("shear-precision", "shear-maps", "shear-peaks", "shear-modes", "shear-time"),
    "ktng": ("shear-maps",),
    "cosmology": ("shear-s8",),
    "gridding": ("grid-trade", "grid-aliasing", "grid-maps", "grid-spectra"),
    "stripes": ("grid-maps",),
    "scaling": (),
}
"""For each suite, how the names of the figures start that it keeps beside its opening one."""
_OPENING_FIGURES = ("psf-leaderboard", "shear-leaderboard", "grid-leaderboard", "grid-scaling")
_FIGURE = re.compile(r"!\[.*\]\(.*/(.*)\)\n\n.*\n\n")
_TRACEBACK = re.compile(r"\*\*.*\*\*\n\n<pre>(?s:.*?)</pre>\n\n")
_PART = re.compile(r"^### (.*)\n((?:(?!#).*\n)*)", re.MULTILINE)
_UNFOLDED = ("Leaderboard", "Claims put to the test")
_INTRODUCTION = """# Reference reports

These are the built-in methods and their peers, raced by `make reports` on a machine that was doing
nothing else. `make report-des` races one suite, with the flags that the Makefile gives it.
Each report ends with its seed, versions and machine.
[How methods are ranked](../docs/referee.md) explains the scores.

A time here is of one call on each field, mostly while another job runs on the other core.
[Performance](../docs/performance.md) gives the best of many calls of a job that runs alone,
which is usually shorter.
"""


def write(name: str, runs: Path, out: Path) -> None:
    """Write one report, with the figures that it keeps."""
    pictures = out / f"{name}-figures"
    shutil.rmtree(pictures, ignore_errors=True)
    path = bench.write_report(runs / name, out=out / f"{name}.md", overwrite=True)
    kept = (*_OPENING_FIGURES, *FIGURES[name])

    def if_kept(figure: re.Match[str]) -> str:
        return figure[0] if figure[1].startswith(kept) else ""

    text = _FIGURE.sub(if_kept, path.read_text("utf-8"))
    # Tracebacks name the folders of the machine that made the report.
    text = _TRACEBACK.sub("", text)
    unfolded = ("Scaling",) if "### Scaling" in text else _UNFOLDED
    text = _PART.sub(lambda part: _folded(part, unfolded), text)
    path.write_text(text, "utf-8")
    (results,) = bench.load_run(runs / name).tracks
    # From these the site makes the leaderboard live.
    path.with_suffix(".json").write_text(
        json.dumps(standings(results), separators=(",", ":")) + "\n"
    )
    for picture in pictures.iterdir():
        if not picture.name.startswith(kept):
            picture.unlink()


def _folded(part: re.Match[str], unfolded: tuple[str, ...]) -> str:
    """A part of a report as a fold; nothing, if it has lost its only figure."""
    title, body = part[1], part[2].strip()
    if not body:
        return ""
    if title in unfolded:
        return part[0]
    return f"<details>\n<summary>{html.escape(title)}</summary>\n\n{body}\n\n</details>\n\n"


def index_entry(name: str, out: Path) -> str:
    """A report's title and verdict."""
    text = (out / f"{name}.md").read_text("utf-8")
    title, *opening = text.partition("\n## ")[0].splitlines()
    verdict = next(line for line in opening if re.match(r"\*\*\D", line))
    _, _, sentences = verdict.partition(".** ")
    return f"\n## [{title[2:]}]({name}.md)\n\n{sentences}\n"


if __name__ == "__main__":
    runs, out = map(Path, sys.argv[1:])
    for name in FIGURES:
        if (runs / name).is_dir():
            write(name, runs, out)
    index = "".join(index_entry(name, out) for name in FIGURES if (out / f"{name}.md").exists())
    (out / "README.md").write_text(_INTRODUCTION + index, "utf-8")
