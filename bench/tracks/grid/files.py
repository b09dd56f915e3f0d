"""A gridding problem and its truth as FITS tables."""

from pathlib import Path
from typing import Any

from astropy.io import fits
from astropy.table import Table

from bench.core.errors import InputError
from bench.io.fits_files import open_hdus
from bench.io.headers import read_sky_map
from bench.science.grid.kernels import Kernel
from bench.tracks.grid.contract import GridProblem, GridTruth, Samples, Targets


def problem_hdus(problem: GridProblem) -> list[Any]:
    samples, targets = problem.samples, problem.targets
    columns = {"lon": samples.lon, "lat": samples.lat, "value": samples.values}
    columns |= {} if samples.weights is None else {"weight": samples.weights}
    if problem.kernel.function is not None:
        raise InputError("a kernel that is a Python function cannot be written to a file")
    hdus = [_table("SAMPLES", columns), _table("TARGETS", {"lon": targets.lon, "lat": targets.lat})]
    # A table keeps every digit of the kernel's numbers, which a header card may not.
    numbers = {"radius": problem.kernel.radius, **problem.kernel.parameters}
    hdus.append(_table("KERNEL", {key: [float(value)] for key, value in numbers.items()}))
    hdus[0].header["PASSES"], hdus[2].header["KERNEL"] = problem.passes, problem.kernel.name
    if targets.nside:
        hdus[1].header["NSIDE"] = targets.nside
    if targets.sky_map:
        blank = (targets.lon * 0).reshape(targets.shape).astype("f4")
        hdus.append(fits.ImageHDU(blank, targets.sky_map.header(), "MAP"))
    return hdus


def read_problem(path: Path) -> GridProblem:
    with open_hdus(path, None) as numbered:
        hdus = {hdu.name: hdu for _, hdu in numbered}
        rows, at, kernel = (hdus[name] for name in ("SAMPLES", "TARGETS", "KERNEL"))
        sky_map = read_sky_map(hdus["MAP"].header) if "MAP" in hdus else None
        numbers = {name: float(kernel.data[name][0]) for name in kernel.columns.names}
        radius = numbers.pop("radius")
        return GridProblem(
            Samples(*(rows.data[name] for name in rows.columns.names)),
            Targets(at.data["lon"], at.data["lat"], sky_map, at.header.get("NSIDE")),
            Kernel(kernel.header["KERNEL"], numbers, radius),
            rows.header["PASSES"],
        )


def truth_hdus(truth: GridTruth) -> list[Any]:
    return [_table("TRUTH", {"value": truth.sky, "scored": truth.scored})]


def _table(name: str, columns: dict[str, Any]) -> Any:
    units = {key: "deg" for key in ("lon", "lat") if key in columns}
    return fits.BinTableHDU(Table(columns, units=units, copy=False), name=name)
