"""Write reports/ from the run folders that `make reports` has filled.

Each report keeps a few of its figures, so that the repository stays small.
"""

import re
import shutil
import sys
from pathlib import Path

import bench

FIGURES = {
    "great10": ("psf-sets", "psf-field-set09", "psf-time"),
    "great10-images": ("psf-sets",),
    "survey": ("psf-rho", "psf-calibration", "psf-time"),
    "kl-peaks": (
        "shear-datasets",
        "shear-precision",
        "shear-maps",
        "shear-peaks",
        "shear-significance",
        "shear-modes",
    ),
    "gridding": ("grid-patterns", "grid-trade", "grid-aliasing", "grid-maps", "grid-spectra"),
    "scaling": ("grid-scaling",),
}
_FIGURE = re.compile(r"!\[(.*)\]\(.*\)\n\n.*\n\n")
_EMPTY_SECTION = re.compile(r"### .*\n\n(?=#)")
_INTRODUCTION = """# Reference reports

Made by `make reports`; each ends with its seed, versions and machine. The peers are slow, so
`great10` and `survey` run on three fields a dataset here, fewer than by default.

The times in these reports are rough, because the machine had other work. For speed, see
[Performance](../docs/performance.md).
"""


def write(name: str, runs: Path, out: Path) -> None:
    """Write one report, with the figures that it keeps."""
    pictures = out / f"{name}-figures"
    shutil.rmtree(pictures, ignore_errors=True)
    path = bench.write_report(runs / name, out=out / f"{name}.md")

    def if_kept(figure: re.Match[str]) -> str:
        return figure[0] if figure[1].startswith(FIGURES[name]) else ""

    text = _FIGURE.sub(if_kept, path.read_text("utf-8"))
    path.write_text(_EMPTY_SECTION.sub("", text), "utf-8")
    for picture in pictures.iterdir():
        if not picture.name.startswith(FIGURES[name]):
            picture.unlink()


def index_entry(name: str, out: Path) -> str:
    """A report's title and findings."""
    text = (out / f"{name}.md").read_text("utf-8")
    title, *opening = text.partition("\n## ")[0].splitlines()
    findings = [
        re.sub(r"^(- |\*\*.*?\.\*\* )", "", line)
        for line in opening
        if re.match(r"- |\*\*\D", line)
    ]
    return f"\n## [{title[2:]}]({name}.md)\n\n" + "".join(f"- {line}\n" for line in findings)


if __name__ == "__main__":
    runs, out = map(Path, sys.argv[1:])
    for name in FIGURES:
        if (runs / name).is_dir():
            write(name, runs, out)
    index = "".join(index_entry(name, out) for name in FIGURES)
    (out / "README.md").write_text(_INTRODUCTION + index, "utf-8")
