"""A gridding problem and its truth as FITS tables."""

from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits
from astropy.table import Table

from bench.core.errors import InputError
from bench.io.fits_files import open_hdus
from bench.io.sky.headers import read_sky_map
from bench.science.grid.kernels import Kernel
from bench.tracks.grid.contract import COLUMNS, GridProblem, GridTruth, Samples, Targets, columns_of


def problem_hdus(problem: GridProblem) -> list[Any]:
    """The tables `SAMPLES`, `TARGETS` and `KERNEL`, and for a map the empty image `MAP`."""
    samples, targets, kernel = problem.samples, problem.targets, problem.kernel
    if kernel.function is not None:
        raise InputError("a kernel that is a Python function cannot be written to a file")
    samples_hdu = _table("SAMPLES", columns_of(samples))
    samples_hdu.header["PASSES"] = problem.passes
    targets_hdu = _table("TARGETS", {"lon": targets.lon, "lat": targets.lat})
    if targets.nside:
        targets_hdu.header["NSIDE"] = targets.nside
    # A table keeps every digit of the kernel's numbers, which a header card may not.
    numbers = {"radius": kernel.radius, **kernel.parameters}
    kernel_hdu = _table("KERNEL", {key: [float(value)] for key, value in numbers.items()})
    kernel_hdu.header["KERNEL"] = kernel.name
    hdus = [samples_hdu, targets_hdu, kernel_hdu]
    if targets.sky_map:
        # Zero on the sky, and NaN off it.
        blank = (targets.lon * 0).reshape(targets.shape).astype("f4")
        hdus.append(fits.ImageHDU(blank, targets.sky_map.header(), "MAP"))
    return hdus


def read_problem(path: Path) -> GridProblem:
    """The inverse of `problem_hdus`."""
    with open_hdus(path) as numbered:
        hdus = {hdu.name: hdu for hdu in numbered.values()}
        rows = hdus["SAMPLES"]
        at = hdus["TARGETS"]
        kernel = hdus["KERNEL"]
        sky_map = read_sky_map(hdus["MAP"].header) if "MAP" in hdus else None
        numbers = {name: float(kernel.data[name][0]) for name in kernel.columns.names}
        radius = numbers.pop("radius")
        columns: list[Any] = [rows.data[n] if n in rows.columns.names else None for n in COLUMNS]
        return GridProblem(
            Samples(*columns),
            Targets(at.data["lon"], at.data["lat"], sky_map, at.header.get("NSIDE")),
            Kernel(kernel.header["KERNEL"], numbers, radius),
            rows.header["PASSES"],
        )


def truth_hdus(problem: GridProblem, truth: GridTruth) -> list[Any]:
    """The table `TRUTH`."""
    return [_table("TRUTH", {"value": truth.sky, "scored": truth.scored})]


def read_truth(path: Path) -> GridTruth:
    """The inverse of `truth_hdus`."""
    rows = Table.read(path, "TRUTH", mask_invalid=False)
    return GridTruth(np.array(rows["value"], float), np.array(rows["scored"]))


def _table(name: str, columns: dict[str, Any]) -> Any:
    units = {key: "deg" for key in ("lon", "lat") if key in columns}
    return fits.BinTableHDU(Table(columns, units=units, copy=False), name=name)
