import numpy as np
import pytest
from astropy.table import Table
from hypothesis import given, settings
from hypothesis import strategies as st

import bench
from bench.science.psf.covariates import Effects

pytestmark = pytest.mark.filterwarnings("ignore::bench.DataWarning")


def catalogue(count, seed, noise):
    rng = np.random.default_rng(seed)
    x, y, colour = rng.random((3, count))
    flux = 10 ** rng.uniform(3, 5, count)
    size = 1 + 0.2 * np.sin(3 * x) * y + 0.05 * flux / 1e5 + 0.03 * (colour > 0.5) * (colour - 0.5)
    size += noise * rng.normal(size=count)
    return Table({"x": x, "y": y, "flux": flux, "colour": colour, "T": size})


@pytest.mark.parametrize("method", ["gp", "bspline", "kriging"])
def test_any_interpolator_follows_brightness_and_colour(method):
    stars, wanted = catalogue(800, 0, 0.001), catalogue(200, 1, 0)
    stars["T"][:8] += 0.5 * (method == "gp")
    stars.write("s.fits")
    wanted["x", "y", "flux", "colour"].write("at.csv")
    plain, given = (
        bench.interpolate("s.fits", "at.csv", values="T", method=method, covariates=names)["T"]
        for names in (None, "flux,colour")
    )
    assert np.std(given - wanted["T"]) < 0.3 * np.std(plain - wanted["T"])


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.integers(0, 999), st.sampled_from(["noise", "constant", "position", "classes", "gaps"]))
def test_a_covariate_without_an_effect_changes_little(seed, kind):
    rng = np.random.default_rng(seed)
    positions, noise = rng.random((400, 2)), rng.normal(size=400)
    covariate = {
        "noise": noise,
        "constant": np.ones(400),
        "position": positions[:, 0],
        "classes": noise > 0,
        "gaps": np.where(noise > 0, noise, np.nan),
    }[kind].astype(float)[:, None]
    effects = Effects.fitted(positions, rng.normal(size=(400, 1)), covariate).at(covariate)
    assert np.isfinite(effects).all()
    assert effects.std() < (1.5 if kind == "position" else 0.2)


def test_the_positions_need_the_covariate_too():
    catalogue(50, 0, 0.01).write("s.fits")
    Table({"x": [0.5], "y": [0.5]}).write("at.csv")
    with pytest.raises(bench.InputError, match=r"at\.csv lacks the covariate flux"):
        bench.interpolate("s.fits", "at.csv", values="T", covariates="flux", method="idw")


@pytest.mark.parametrize(("out", "names"), [("o.fits", ["c"]), ("o.csv", ["c[0]", "c[1]", "c[2]"])])
def test_a_column_of_vectors_is_interpolated_element_by_element(out, names):
    x, y = np.random.default_rng(0).random((2, 60))
    Table({"x": x, "y": y, "c": np.column_stack([x, y, x + y])}).write("s.fits")
    Table({"x": [0.25], "y": [0.5]}).write("at.csv")
    bench.interpolate("s.fits", "at.csv", values="c", method="polyfit:degree=1", out=out)
    table = Table.read(out)
    assert table.colnames == ["x", "y", *names]
    assert np.ravel([table[name] for name in names]) == pytest.approx([0.25, 0.5, 0.75])
