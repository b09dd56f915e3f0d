"""The flags that several commands share."""

from pathlib import Path
from typing import Annotated, Any

import typer

from bench.core.units import parse_angle


def option(*names: str, metavar: str, help: str) -> Any:
    """A flag whose help shows no default."""
    return typer.Option(*names, metavar=metavar, help=help, show_default=False)


def column(flag: str, what: str) -> Any:
    """A flag that names a table's column."""
    return option(flag, metavar="COL", help=f"The column of {what}; or arithmetic.")


def angle_deg(text: str | None, flag: str, *, signed: bool = False) -> float | None:
    """The angle given with a flag, in degrees; None if the flag was not given."""
    return parse_angle(text, flag, signed=signed) if text else None


def angle_arcmin(text: str | None, flag: str) -> float | None:
    """The same in arcminutes."""
    return 60 * parse_angle(text, flag) if text else None


METHOD_HELP = "NAME or NAME:key=value,key=value; see `bench list`."
Methods = Annotated[
    list[str] | None, option("-m", "--method", metavar="METHOD", help=f"{METHOD_HELP} Repeatable.")
]
Method = Annotated[str, typer.Option("-m", "--method", metavar="METHOD", help=METHOD_HELP)]
Plugins = Annotated[
    list[Path] | None, option("--plugin", metavar="FILE.py", help="Also load this plugin file.")
]
Suite = Annotated[str, typer.Argument(metavar="SUITE", help="A suite's name, or a TOML file.")]
RunFolder = Annotated[
    Path | None, option("--out", metavar="DIR", help="The run's folder; by default under runs/.")
]
Seed = Annotated[int | None, option("--seed", metavar="N", help="Replaces the suite's seed.")]
Fields = Annotated[
    int | None,
    option("--fields", metavar="N", help="N fields of each dataset, in place of the suite's."),
]
Workers = Annotated[
    int | None, option("--workers", metavar="N", help="Jobs at a time; by default all cores.")
]
Threads = Annotated[int | None, option("--threads", metavar="N", help="Threads for each job.")]
Timeout = Annotated[
    float | None, option("--timeout", metavar="SECONDS", help="The time limit of each job.")
]
Memory = Annotated[
    str | None, option("--memory", metavar="4GB", help="The memory limit of each job.")
]
TrainingTimeout = Annotated[
    float | None,
    option("--training-timeout", metavar="SECONDS", help="For training; by default 10 jobs' time."),
]
TrainingMemory = Annotated[
    str | None, option("--training-memory", metavar="4GB", help="For training; by default a job's.")
]
Scheduler = Annotated[
    str | None, option("--scheduler", metavar="ADDRESS", help="Do the work on this Dask cluster.")
]
RankBy = Annotated[
    str | None, option("--rank-by", metavar="METRIC", help="Rank by this metric, such as map_rmse.")
]
Tune = Annotated[
    bool, typer.Option("--tune", help="Give each method its best setting, chosen on other fields.")
]
Rerun = Annotated[
    list[str] | None,
    option("--rerun", metavar="METHOD", help="Reuse no result of this method, or of `all`."),
]
NoReport = Annotated[
    bool, typer.Option("--no-report", help="Keep only tables; `bench report` draws a report.")
]

Overwrite = Annotated[
    bool, typer.Option("--overwrite", help="Also replace files that skybench did not write.")
]
Accept = Annotated[
    list[str] | None,
    option("--accept", metavar="DOUBT", help="Go on despite a doubt that a refusal has named."),
]

Where = Annotated[
    str | None,
    option("--where", metavar="CONDITION", help='The rows to use: "flags == 0 and mag < 21".'),
]
By = Annotated[
    str | None, option("--by", metavar="COL,COL", help="Take each group alone; `none` pools them.")
]
Unit = Annotated[
    str | None,
    option("--unit", metavar="UNIT", help="The unit of positions without one: arcmin, 0.2arcsec."),
]

Stars = Annotated[str, typer.Argument(metavar="STARS", help="A table of stars, in any format.")]
X = Annotated[str | None, column("--x", "x, or of right ascension")]
Y = Annotated[str | None, column("--y", "y, or of declination")]
Values = Annotated[str | None, option("--values", metavar="A,B,C", help="The value columns.")]
Errors = Annotated[
    str | None, option("--errors", metavar="A,B,C", help="The values' errors, in the same order.")
]
Profile = Annotated[str, typer.Option(metavar="NAME", help="auto, moffat or airy.")]
OutTable = Annotated[Path, option("--out", metavar="TABLE", help="The extension sets the format.")]
Weight = Annotated[str | None, column("--weight", "weights, or `none`")]
Header = Annotated[
    str | None, option("--header", metavar="FILE", help="The map: a FITS file or a text header.")
]
Pixel = Annotated[
    str | None,
    option("--pixel", metavar="ANGLE", help="The pixels' size; the map encloses the data."),
]

Covariates = Annotated[
    str | None,
    option(
        "--covariates",
        metavar="COL,COL",
        help="Columns on which the PSF also depends, such as flux.",
    ),
]
StarList = Annotated[
    str | None, option("--stars", metavar="TABLE", help="An image's stars; else they are found.")
]
Gain = Annotated[
    float | None, option("--gain", metavar="E/ADU", help="The gain; by default the header's.")
]
MaskBits = Annotated[
    int | None,
    option("--mask-bits", metavar="N", help="The sum of the mask's bits that mark bad pixels."),
]
Galaxies = Annotated[str, typer.Argument(metavar="GALAXIES", help="A shear catalogue.")]
Ra = Annotated[str | None, column("--ra", "right ascension")]
Dec = Annotated[str | None, column("--dec", "declination")]
G1 = Annotated[str | None, column("--g1", "g1, positive along east-west")]
G2 = Annotated[str | None, column("--g2", "g2, positive along north-west")]
Response = Annotated[
    str, typer.Option(metavar="R", help="Divide the shapes by this; or auto, or none.")
]
FlipG1 = Annotated[
    bool | None, typer.Option("--flip-g1/--no-flip-g1", help="Negate g1.", show_default=False)
]
FlipG2 = Annotated[
    bool | None,
    typer.Option(
        "--flip-g2/--no-flip-g2", help="Negate g2; by default for HSC.", show_default=False
    ),
]
Aperture = Annotated[
    str | None,
    option("--aperture", metavar="ANGLE", help="The aperture's radius; by default 5.6arcmin."),
]

Samples = Annotated[
    list[str], typer.Argument(metavar="SAMPLES...", help="Tables of samples or spectra.")
]
Lon = Annotated[str | None, column("--lon", "longitude")]
Lat = Annotated[str | None, column("--lat", "latitude")]
SampleWeight = Annotated[str | None, column("--weight", "weights, `radiometer` or `none`")]
Specsys = Annotated[
    str | None,
    option(
        "--specsys", metavar="NAME", help="The spectral frame, such as LSRK; by default VELDEF's."
    ),
]
Channels = Annotated[
    str | None,
    option("--channels", metavar="A:B", help="The channels from A up to B - 1, counted from 0."),
]
Average = Annotated[int, typer.Option(metavar="N", help="Channels to average into one.")]
