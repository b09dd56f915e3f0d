"""Every built-in method passes the checks, and every check fails a method broken for it."""

import pytest

import bench
from bench.testing import CheckFailure, checks

BUILT_IN = [m["name"] for m in bench.list_plugins()["methods"] if "bench_peers" not in m["origin"]]
BROKEN = """
    import ctypes
    from dataclasses import dataclass, replace
    import numpy as np
    import bench
    from bench_gridders import Convolve
    from bench_interpolators import Idw

    @dataclass
    class Stars:
        fault: str = ""
        def fit(self, positions, values, errors=None):
            if self.fault == "errors": assert errors is None
            if self.fault == "one-column": values[:, 2]
            if self.fault == "few-stars": values[10]
            if self.fault == "duplicates": assert len(set(positions[:, 0])) == len(values)
            if self.fault == "crash": ctypes.string_at(0)
            if self.fault == "order": positions, values = positions[:-20], values[:-20]
            self.wild = self.fault == "collinear" and np.linalg.matrix_rank(positions) < 2
            self.model = Idw().fit(positions, values)
            if self.fault == "inputs-unchanged": values -= 1
        def predict(self, positions):
            found = self.model.predict(positions) * (1e3 if self.wild else 1)
            return {
                "shapes": found.T, "dtypes": found.astype(int), "finite": found * np.nan,
                "deterministic": found + 1e-6 * np.random.default_rng().random(),
                "constant": 0.99 * found,
                "far-origin": found + 1e-8 * positions[:, :1],
            }.get(self.fault, found)

    @dataclass
    class Shear:
        fault: str = ""
        def reconstruct(self, field):
            shear = field.shear.copy()
            if self.fault == "order": return shear + np.roll(shear, 1, axis=0)
            if self.fault == "constant": return shear * (np.arange(32) > 15)
            if self.fault == "signs": return -shear
            if self.fault == "zero-shear": return shear / abs(shear).max()
            if self.fault == "odd-shape": return shear + 0 * shear.T
            if self.fault == "mostly-masked": return shear / field.mask.mean() ** 2
            if self.fault == "inputs-unchanged": field.shear[:] = 0
            return shear

    @dataclass
    class Grid:
        fault: str = ""
        def grid(self, s, targets, kernel):
            keep = {
                "order": np.arange(len(s.lon)) > 200,
                "across-zero": abs(s.lon - np.nanmedian(targets.lon)) < 90,
                "pole": s.lat < 89.8,
            }.get(self.fault, slice(None))
            weights = None if self.fault == "zero-weights" or s.weights is None else s.weights[keep]
            values = np.nan_to_num(s.values) if self.fault == "missing-values" else s.values
            kept = bench.Samples(s.lon[keep], s.lat[keep], values[keep], weights)
            found = Convolve().grid(kept, targets, kernel)
            wrong = {"constant": found * 0.99, "off-sky": np.nan_to_num(found)}
            return (wrong | {"channels": found.T[::-1].T}).get(self.fault, found)

    class Excused(Stars):
        expected_failures = {"constant": "it shrinks on purpose"}

    @bench.hookimpl
    def bench_interpolators(): return {"stars": Stars, "excused": Excused}
    @bench.hookimpl
    def bench_reconstructors(): return {"shear": Shear}
    @bench.hookimpl
    def bench_gridders(): return {"samples": Grid}
"""


@pytest.mark.parametrize("method", [*BUILT_IN, "kl:alpha=auto", "kriging:drift=1,anisotropic=true"])
def test_built_in_methods_conform(method):
    for check in checks(method):
        check()


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize(("method", "first"), [("stars", 0), ("shear", 5), ("samples", 5)])
def test_each_check_fails_a_method_broken_for_it(write, method, first):
    plugins = [write("broken.py", BROKEN)]
    sound = checks(method, plugins=plugins)
    for check in sound:
        check()
    for name in [check.name for check in sound[first:]] + ["inputs-unchanged"] * (
        method == "shear"
    ):
        (check,) = (c for c in checks(f"{method}:fault={name}", plugins=plugins) if c.name == name)
        with pytest.raises(
            CheckFailure, match=f"(?s)Expected: .+Found: .+bench check .+ --only {name}"
        ):
            check()


@pytest.mark.slow
def test_the_command_survives_a_crash_and_honours_an_excuse(write, cli):
    plugin = write("broken.py", BROKEN)
    done = cli(
        "check", "stars:fault=crash", "--plugin", plugin, "--only", "shapes", "--only", "order"
    )
    assert (done.status, done.out.count("SIGSEGV")) == (1, 2)
    done = cli("check", "excused:fault=constant", "--plugin", plugin)
    assert (done.status, "it shrinks on purpose" in done.out) == (0, True)
