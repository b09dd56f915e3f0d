"""One's own simulations, and what a method that memorises its training fields gains."""

from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from scipy import ndimage

import bench
from bench.discovery.registry import discover
from bench.suites.loading import load_suite
from bench.suites.training_fields import spare_fields
from bench_datasets.kappa_map import KappaMap
from bench_datasets.ktng import KappaTng

HEADER = fits.Header({"ANGLE": 48 / 60})
LOOKUP = """
    import numpy as np
    import bench

    class Lookup:
        training_fields = 12
        def train(self, fields):
            self.truths = [truth for _, truth in fields]
        def reconstruct(self, field):
            best = max(self.truths, key=lambda truth: np.vdot(truth.shear, field.shear).real)
            return bench.Reconstruction(kappa=best.kappa)

    bench_reconstructors = bench.hookimpl(lambda: {"lookup": Lookup})
"""


@pytest.fixture
def cube():
    maps = np.random.default_rng(0).normal(0, 0.3, (8, 48, 48))
    maps = ndimage.gaussian_filter(maps, (0, 2, 2)).astype("f4")
    fits.writeto("cube.fits", maps, HEADER)
    return maps


def dataset_of(path, **more):
    suite = {"methods": "ks", "datasets": {"name": "kappa-map", "path": path, **more}}
    (spec,) = load_suite(suite, discover()).datasets
    return spec.fields, spec.entry.value(**spec.parameters)


def test_a_cube_a_folder_and_a_list_are_the_same_dataset(cube):
    Path("maps").mkdir()
    for number, image in enumerate(cube):
        fits.writeto(f"maps/{number}.fits.gz", image, HEADER)
    Path("maps/README.md").write_text("no map")
    np.save("cube.npy", cube)
    listed = [f"maps/{number}.fits.gz" for number in range(8)]
    fields = []
    for path in ("cube.fits", "maps", listed, "cube.npy"):
        count, dataset = dataset_of(path, pixel_arcmin=1.0)
        assert (count, dataset.blind) == (6, True)
        fields.append(dataset.make(5, 0))
    for problem, truth in fields:
        np.testing.assert_allclose(truth.kappa, cube[5] - cube[5].mean(), atol=1e-8)
        np.testing.assert_array_equal(problem.shear, fields[0][0].shear)


def test_each_map_has_noise_and_a_mask_of_its_own_also_alone_in_its_dataset(cube):
    fields = []
    for number in range(2):
        fits.writeto(f"{number}.fits", cube[number], HEADER)
        fields.append(KappaMap(path=Path(f"{number}.fits"), mask_percent=40).make(0, 0))
    masks = [problem.mask for problem, _ in fields]
    noises = [(problem.shear - truth.shear).real[masks[0] & masks[1]] for problem, truth in fields]
    assert abs(np.corrcoef(noises)[0, 1]) < 0.15
    assert np.mean(masks[0] != masks[1]) > 0.1


def test_the_prior_is_that_of_the_maps_set_aside_and_never_the_fields_own(cube):
    def prior(maps):
        fits.writeto("own.fits", maps, HEADER, overwrite=True)
        return KappaMap(path=Path("own.fits")).make(0, 0)[0].spectrum(2000)

    raced, spare = (
        np.where(np.arange(8) < 6, *factors)[:, None, None] for factors in [(3, 1), (1, 3)]
    )
    assert prior(raced * cube) == pytest.approx(prior(cube))
    assert prior(spare * cube) == pytest.approx(9 * prior(cube))
    assert prior(cube[0]) == prior(3 * cube[0]) == bench.Cosmology().spectrum()(2000)


def test_a_cluster_at_one_edge_of_a_cut_out_does_not_shear_the_other():
    y, x = np.indices((64, 64))
    kappa = np.exp(-((x - 5) ** 2 + (y - 32) ** 2) / 4)
    fits.writeto("edge.fits", kappa, HEADER)
    cut_out, box = (
        KappaMap(path=Path("edge.fits"), periodic=p).make(0, 0)[1] for p in (False, True)
    )
    # Outside a round mass, the shear is that mass over pi r².
    assert -cut_out.shear[32, 13].real == pytest.approx(kappa.sum() / np.pi / 8**2, rel=0.05)
    assert abs(cut_out.shear[32, 61]) < 0.1 * abs(box.shear[32, 61])


@pytest.mark.parametrize(
    ("path", "more", "words"),
    [
        (["cube.fits", "cube.fits"], {}, "named twice"),
        ("cube.fits", {"training_maps": 8}, "must leave one"),
        ("empty", {}, "there is no FITS"),
    ],
)
def test_a_bad_set_of_maps_is_refused(cube, path, more, words):
    Path("empty").mkdir()
    with pytest.raises(bench.InputError, match=words):
        dataset_of(path, **more)


@pytest.mark.slow
def test_a_method_that_memorises_its_training_fields_gains_nothing(cube, write):
    fits.writeto("one.fits", cube[0], HEADER)
    datasets = [{"name": "kappa-map", "path": f"{n}.fits", "label": n} for n in ("cube", "one")]
    datasets.append({"name": "shear-mock", "pixels": 48, "label": "mock"})
    suite = {"fields": 6, "workers": 1, "methods": "lookup", "datasets": datasets}
    run = bench.run_suite(
        suite, plugins=[write("lookup.py", LOOKUP)], rank_by="map_rmse", report=False
    )
    jobs = run.jobs.set_index("dataset")
    assert jobs.loc[["cube", "mock"], "score"].min() > 0.8
    assert set(jobs.loc["one", "status"]) == {"skipped"}
    assert "set training_maps" in jobs.loc["one", "message"].iloc[0]


def test_the_public_map_has_nothing_to_train_on():
    unfetched = object.__new__(KappaTng)
    with pytest.raises(bench.Skip, match="give away each other's truth"):
        next(spare_fields(discover().track("shear"), unfetched, 0, 1))
