"""The oldest libraries that the project allows must work beside the newest of the others."""

import re
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

PROJECT = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
PURE_OR_STABLE = ("astropy", "typer", "charset-normalizer", "pooch", "pluggy", "lazy-loader")
"""Their oldest wheels install on any Python. Those of NumPy's stack are the extra `cygrid`'s."""


@pytest.mark.slow
def test_the_commands_run_on_the_lower_bounds(monkeypatch, tmp_path):
    bounds = [re.split(">=", requirement) for requirement in PROJECT["dependencies"]]
    oldest = [f"{name}=={version}" for name, version in bounds if name in PURE_OR_STABLE]
    pip = [sys.executable, "-m", "pip", "install", "--quiet", "--no-deps", "--target", "old"]
    subprocess.run([*pip, *oldest, "click", "shellingham"], check=True)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path / "old"), prepend=":")

    def bench(command):
        arguments = [sys.executable, "-m", "bench", *command.split()]
        return subprocess.run(arguments, capture_output=True, text=True)

    for command in (
        "examples --out .",
        "fit image.fits --at sources.csv --out fits.csv",
        "massmap galaxies.fits --no-flip-g2 --out mass.fits",
        "grid spectra.fits --fwhm 2arcmin --out cube.fits",
    ):
        done = bench(command)
        assert done.returncode == 0, done.stderr
    assert "Missing option '--out'" in bench("grid scan.fits --fwhm 2arcmin").stderr
