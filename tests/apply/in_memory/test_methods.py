"""A method may be given as a label, a class or an instance."""

import pickle
from dataclasses import dataclass

import astropy.units as u
import numpy as np
import pytest
from astropy.table import Table
from numpy.testing import assert_allclose, assert_array_equal

import bench
from bench_gridders import Convolve
from bench_interpolators import Idw
from bench_reconstructors import Wiener

from .inputs import KERNEL, QUICKLY, kappa

pytestmark = [
    pytest.mark.usefixtures("undrawn"),
    pytest.mark.filterwarnings("ignore::bench.DataWarning"),
]


@dataclass
class OwnIdw(Idw):
    pass


class OwnWiener(Wiener):
    pass


class OwnConvolve(Convolve):
    pass


APPLIED = {
    "interpolate": (
        "idw",
        Idw,
        OwnIdw,
        lambda at, m: bench.interpolate(at / "stars.fits", at / "places.fits", method=m),
    ),
    "model_psf": (
        "idw",
        Idw,
        OwnIdw,
        lambda at, m: bench.model_psf(at / "stamps.fits", method=m, components=0).stamps,
    ),
    "mass_map": ("wiener", Wiener, OwnWiener, lambda at, m: kappa(at / "galaxies.fits", method=m)),
    "grid_files": (
        "convolve",
        Convolve,
        OwnConvolve,
        lambda at, m: bench.grid_files(at / "samples.fits", KERNEL, method=m).values,
    ),
}


@pytest.mark.parametrize("name", APPLIED)
def test_a_method_is_a_label_a_class_or_an_instance(name, folder):
    label, registered, own, call = APPLIED[name]
    expected = np.array(call(folder, label))
    for method in (registered, registered(), own, own()):
        assert_array_equal(np.array(call(folder, method)), expected)
    with pytest.raises(bench.InputError, match="is a method of the"):
        call(folder, Convolve if registered is Wiener else Wiener)


def test_an_instance_keeps_its_parameters_and_is_not_changed(folder):
    stars, instance = folder / "stars.fits", OwnIdw(power=5)
    before = dict(vars(instance))
    methods = ("idw:power=5", Idw(power=5), instance)
    tables = [bench.interpolate(stars, folder / "places.fits", method=m) for m in methods]
    assert [table.meta["METHOD"] for table in tables] == ["idw:power=5"] * 2 + ["OwnIdw:power=5"]
    assert_array_equal(tables[0], tables[2])
    assert vars(instance) == before
    bench.model_psf(folder / "stamps.fits", method=instance, components=0, out="own.fits")
    assert bench.load_psf_model("own.fits", method=instance).method == "OwnIdw:power=5"


@pytest.mark.slow
def test_a_class_of_ones_own_is_ranked_applied_and_sent_to_tiles(folder):
    class Level:
        def __init__(self, share: float = 0.0):
            self.share = share

        def fit(self, positions, values, errors=None):
            self.level = self.share * values.mean(axis=0)

        def predict(self, positions):
            return np.tile(self.level, (len(positions), 1))

    class Empty:
        def reconstruct(self, field):
            return field.shear

    stars, galaxies, samples = (folder / f"{n}.fits" for n in ("stars", "galaxies", "samples"))
    best = bench.rank_stars(stars, methods=[Level, Level(1.0)], **QUICKLY)
    assert (best.method, best.command) == ("Level:share=1.0", None)
    assert_allclose(
        bench.interpolate(stars, stars, method=best.method)["e1"], Table.read(stars)["e1"].mean()
    )
    assert "-m wiener" in bench.rank_galaxies(galaxies, methods=[Wiener], **QUICKLY).command
    assert bench.rank_galaxies(galaxies, methods=[Empty()], **QUICKLY).method == "Empty"
    assert (
        bench.rank_samples(samples, 4 * u.arcmin, methods=[Convolve()], **QUICKLY).method
        == "convolve"
    )
    wide = Table.read(galaxies)
    wide = {name: np.tile(wide[name], 2) for name in wide.colnames}
    wide["dec"] = wide["dec"] + np.repeat([0, 30], 3000)
    tiled = bench.mass_map(bench.read_galaxies(wide), method=Empty, nside=4096, workers=2)
    assert tiled.header["NTILES"] > 1


def test_a_label_is_looked_up_once_until_its_file_is_edited(write, monkeypatch):
    plugin = "import bench\nclass A:\n    v = {}\n    fit = predict = print\n"
    plugin += "bench_interpolators = bench.hookimpl(lambda: dict(a=A))"
    files = [write("p.py", plugin.format(1))]
    assert bench.create_method("a", "psf", plugins=files).v == 1
    with monkeypatch.context() as patch:
        patch.setattr("bench.discovery.registry.discover", None)
        assert bench.create_method("a", "psf", plugins=files).v == 1
    write("p.py", plugin.format(22))
    assert bench.create_method("a", "psf", plugins=files).v == 22


@pytest.mark.slow
@dataclass
class Biased(Idw):
    def predict(self, positions):
        return super().predict(positions) + getattr(self, "bias", 0)


@pytest.mark.slow
def test_the_recommended_instance_is_the_one_that_won(folder):
    loser, winner = Biased(), Biased(power=3.0)
    loser.bias, winner.bias = 1.0, 1e-9
    for rival in (loser, Biased(power=0.01)):
        found = bench.rank_stars(folder / "stars.fits", methods=[rival, winner], **QUICKLY)
        assert found.method.method is winner
    assert pickle.loads(pickle.dumps(found.run)).summary.equals(found.run.summary)
    with pytest.raises(bench.InputError, match="two methods are called Biased:power=3"):
        bench.rank_stars(folder / "stars.fits", methods=[Biased(power=3.0), winner], **QUICKLY)
