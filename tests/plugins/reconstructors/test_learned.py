from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

import bench
from bench_datasets.kappa_map import KappaMap
from bench_datasets.shear_mocks import ShearMock
from bench_datasets.varied_skies import VariedSkies
from bench_reconstructors import LearnedWiener, Wiener
from bench_reconstructors.learned import network
from bench_reconstructors.learned.evidence import Evidence
from bench_reconstructors.learned.method import WEIGHTS_FILE
from bench_reconstructors.learned.own_spectrum import own_spectrum


def error_over_wieners(method, fields):
    def error(method, field, truth):
        return np.std((method.reconstruct(field).kappa - truth.kappa)[field.mask])

    return np.mean([error(method, *each) / error(Wiener(), *each) for each in fields])


@given(st.integers(1, 40), st.integers(1, 40))
def test_a_layer_is_scipys_correlation(rows, columns):
    rng = np.random.default_rng(0)
    images = rng.standard_normal((1, rows, columns, 3), np.float32)
    kernel = rng.standard_normal((3, 3, 3, 2), np.float32)
    padded = np.pad(images[0], [(1, 1), (1, 1), (0, 0)])
    expected = np.dstack([signal.correlate(padded, kernel[..., c], "valid") for c in range(2)])
    negated = network.InNumpy().convolved(images, kernel, np.negative)
    np.testing.assert_allclose(-negated[0], expected, atol=1e-4)


@pytest.mark.parametrize("mask_percent", [0, 35])
@pytest.mark.parametrize("amplitude", [0.3, 1, 4])
def test_a_wrong_prior_is_mended_from_the_data(amplitude, mask_percent):
    mock = ShearMock(sky="gaussian", pixels=256, galaxies_per_arcmin2=60, mask_percent=mask_percent)
    field, _ = mock.make(0, 0)
    found = own_spectrum(replace(field, spectrum=field.spectrum.scaled(amplitude)))
    ell = [700, 1500]
    assert found(ell) == pytest.approx(field.spectrum(ell), rel=0.25)


@pytest.mark.parametrize(
    "kind",
    [
        {"sky": "gaussian"},
        {"pixel_arcmin": 0.03, "aperture_arcmin": 1, "galaxies_per_arcmin2": 500},
        {"pixel_arcmin": 30.0, "mask_percent": 0},
        {"sky": "gaussian", "shape_noise": 0.001, "pixels": 48},
        {"mask_percent": 85},
        {"galaxies_per_arcmin2": 0.3},
    ],
    ids=str,
)
def test_it_does_no_harm_on_data_unlike_its_training(kind):
    fields = [ShearMock(**{"pixels": 100} | kind).make(index, 0) for index in range(2)]
    assert error_over_wieners(LearnedWiener(), fields) < 1.08


def test_it_beats_the_wiener_filter_on_haloes_and_states_its_error():
    fields = [ShearMock(galaxies_per_arcmin2=40).make(index, 0) for index in range(4)]
    assert error_over_wieners(LearnedWiener(), fields) < 0.98
    field, truth = fields[0]
    found = LearnedWiener().reconstruct(field)
    errors = (found.kappa - truth.kappa)[field.mask]
    assert (
        0.93 < np.mean(np.abs(errors - errors.mean()) < 1.96 * found.kappa_err[field.mask]) < 0.97
    )
    assert WEIGHTS_FILE.stat().st_size < 2e6


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "pixel"), [("lenstools", None), ("columbia", 0.8), ("ktng", 0.29)]
)
def test_its_lead_holds_on_n_body_skies(public_data, name, pixel):
    path = public_data / "shear" / f"{name}_kappa.fits"
    dataset = KappaMap(path=[path], pixel_arcmin=pixel, galaxies_per_arcmin2=30)
    assert error_over_wieners(LearnedWiener(), [dataset.make(i, 0) for i in range(4)]) < 0.96


@pytest.mark.slow
def test_pytorch_and_numpy_agree_on_the_network():
    torch = pytest.importorskip("torch")
    from bench_reconstructors.learned.fitting import InTorch

    evidence = Evidence(ShearMock(pixels=48).make(0, 0)[0])
    weights = LearnedWiener().weights
    tensors = {name: torch.tensor(values) for name, values in weights.items()}
    inputs = torch.tensor(evidence.maps[None]), torch.tensor(evidence.facts[None])
    theirs = network.outputs(tensors, *inputs, InTorch())[0].numpy()
    ours = network.applied(weights, evidence.maps, evidence.facts)
    assert ours[..., 0].std() > 0.05
    np.testing.assert_allclose(ours, theirs, atol=1e-4)


@pytest.mark.slow
def test_it_learns_from_nothing_in_a_race(write):
    pytest.importorskip("torch")
    suite = """
        fields = 6
        workers = 1
        methods = [
            "learned-wiener:pretrained=false",
            "learned-wiener:pretrained=false,training_fields=30,steps=200",
        ]
        [[datasets]]
        name = "shear-mock"
        pixels = 64
        z0 = 0.9
        galaxies_per_arcmin2 = 60
    """
    jobs = bench.run_suite(write("s.toml", suite), out="run", report=False).jobs
    untrained, trained = (own for _, own in jobs.groupby("method"))
    assert untrained["training_seconds"].isna().all()
    assert trained["kappa_rmse"].mean() < 0.98 * untrained["kappa_rmse"].mean()


@pytest.mark.slow
def test_varied_skies_are_skewed_and_their_noise_is_as_stated():
    fields = [VariedSkies().make(index, 0) for index in range(40)]
    assert len({field.pixel_arcmin for field, _ in fields}) == len(fields)
    for field, truth in fields:
        pulls = (np.abs(field.shear - truth.shear) ** 2 / field.noise_variance)[field.mask]
        assert pulls.mean() == pytest.approx(1, abs=5 / np.sqrt(len(pulls)))
    contrasts = [(truth.kappa - truth.kappa.mean()) / truth.kappa.std() for _, truth in fields]
    assert np.median([np.mean(each**3) for each in contrasts]) > 1


@pytest.mark.slow
def test_training_that_does_harm_is_undone():
    pytest.importorskip("torch")
    fields = [ShearMock(pixels=64).make(index, 0) for index in range(20)]
    misleading = [(field, replace(truth, kappa=-truth.kappa)) for field, truth in fields[4:]]
    method = LearnedWiener(steps=20)
    with pytest.warns(bench.DataWarning, match="was undone"):
        method.train(fields[:4] + misleading)
    np.testing.assert_array_equal(method.weights["out"], LearnedWiener().weights["out"])


def test_a_map_of_ones_own_data_is_not_said_to_be_trained():
    with pytest.raises(bench.InputError, match="cannot be trained here"):
        bench.mass_map("absent.fits", method="learned-wiener:training_fields=50")
