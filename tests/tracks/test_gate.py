"""A ruined answer fails its track's gate, and ranks last under any metric."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bench
from bench.tracks import likeness

PLUGIN = """
    from dataclasses import dataclass
    import numpy as np
    import bench
    from bench.tracks.psf import image_metrics
    from bench_gridders import Convolve
    from bench_interpolators import BSpline
    from bench_reconstructors import KaiserSquires

    class Negated(BSpline):
        def predict(self, positions):
            return super().predict(positions) * [-1, -1, 1]

    class Exponential(Convolve):
        def grid(self, samples, targets, kernel):
            return 300 * np.exp(super().grid(samples, targets, kernel))

    class Faint(Convolve):
        def grid(self, samples, targets, kernel):
            return samples.values.mean() + 1e-6 * super().grid(samples, targets, kernel)

    class Rimmed(Convolve):
        def grid(self, samples, targets, kernel):
            image = np.array(super().grid(samples, targets, kernel)).reshape(targets.shape)
            image[0] = 1e3
            return image.ravel()

    class Cropped(Convolve):
        def grid(self, samples, targets, kernel):
            image = np.array(super().grid(samples, targets, kernel)).reshape(targets.shape)
            image[:8] = image[-8:] = np.nan
            return image.ravel()

    @dataclass
    class Framed:
        ruin: str
        def draw_psfs(self, field):
            stamps = image_metrics.solve(BSpline(), field)["stamps"]
            y, x = np.indices(stamps.shape[1:])
            rim = np.minimum(np.minimum(x, y), field.stars.size - 1 - np.maximum(x, y)) < 2
            junk = {"absent": 0, "faint": 0.03, "chequered": 0.3 * (-1) ** (x + y)}[self.ruin]
            return stamps + junk * rim * stamps.max()

    @dataclass
    class Mapper:
        ruin: str
        def reconstruct(self, field):
            good = KaiserSquires().reconstruct(field)
            y, x = np.indices(good.kappa.shape)
            if self.ruin == "hidden by weights":
                shown = (x + y) % 2
                return bench.Reconstruction(good.shear * (4 * shown - 3), weights=shown * 1.0)
            if self.ruin == "faint where it has weight":
                shown = (x + y) % 2
                shear = good.shear * np.where(shown, 1e-6, 2)
                return bench.Reconstruction(shear, weights=shown * 1.0)
            top = good.kappa[9:-9, 9:-9].max()
            kappa = {
                "none": good.kappa + 1,
                "upside down": good.kappa[::-1],
                "negated": -good.kappa,
                "flat": 0 * good.kappa,
                "amplified": 20 * good.kappa,
                "shrunk": 1e-9 * good.kappa,
                "underflowing": 1e-170 * good.kappa.astype(float),
                "faint but for a spike": 1e-4 * good.kappa + (good.kappa == top),
                "tilted": good.kappa + 0.02 * x,
            }
            return bench.Reconstruction(good.shear, kappa[self.ruin])

    @bench.hookimpl
    def bench_interpolators():
        return {"ruined": Negated, "framed": Framed}

    @bench.hookimpl
    def bench_gridders():
        return {"exponential": Exponential, "faint": Faint, "rimmed": Rimmed, "cropped": Cropped}

    @bench.hookimpl
    def bench_reconstructors():
        return {"mapper": Mapper}
"""
RUINS = ["upside down", "negated", "flat", "amplified", "shrunk", "tilted", "hidden by weights"]
RUINS += ["underflowing", "faint but for a spike", "faint where it has weight"]


@pytest.fixture
def race(write):
    def race(methods, dataset, **options):
        suite = {"fields": 6, "workers": 1, "methods": methods, "datasets": dataset}
        run = bench.run_suite(suite, plugins=[write("ruins.py", PLUGIN)], report=False, **options)
        summary = run.summary.query("group == 'all' and metric == 'score'")
        return run, dict(zip(summary["method"], summary["rank"], strict=True))

    return race


@pytest.mark.slow
@pytest.mark.usefixtures("undrawn")
def test_negated_ellipticities_rank_last_by_their_modulus_and_the_report_says_why(race):
    run, ranks = race(["bspline", "ruined", "idw"], "great10:set=1", rank_by="E_e")
    assert ranks == {"bspline": 1, "idw": 2, "ruined": 3}
    page = bench.write_report(run.folder, format="md").read_text()
    assert "| ruined § |" in page
    assert "§ ruined: its σ²" in page


@pytest.mark.slow
def test_an_image_with_the_right_moments_and_junk_around_them_fails(race):
    methods = [f"framed:ruin={ruin}" for ruin in ("absent", "faint", "chequered")]
    run, ranks = race(methods, {"name": "optics", "stars": 150, "fields": 1})
    faults = run.tracks[0].group("all").gate_faults
    assert (list(faults), ranks[methods[0]]) == (methods[1:], 1)
    assert ["light" in fault for fault in faults.values()] == [True, False]


@pytest.mark.slow
@pytest.mark.parametrize("noise", [0.05, 3])
def test_a_map_in_the_right_order_but_far_off_ranks_after_a_noisy_one(race, noise):
    scan = {"name": "sky-scan", "size_beams": 8, "samples_per_beam": 60, "noise": noise}
    run, ranks = race(["exponential", "faint", "rimmed", "nearest"], scan)
    assert ranks == {"nearest": 1, "exponential": 2, "faint": 2, "rimmed": 2}
    assert list(run.tracks[0].group("all").gate_faults) == ["exponential", "faint", "rimmed"]


@pytest.mark.slow
def test_blanks_beyond_the_sources_cost_a_rank(race):
    _, ranks = race(
        ["convolve", "cropped"], {"name": "sky-scan", "size_beams": 10, "samples_per_beam": 60}
    )
    assert ranks == {"convolve": 1, "cropped": 2}


@pytest.mark.slow
@pytest.mark.parametrize("rank_by", [None, "map_rmse", "shear_rmse"])
def test_a_ruined_convergence_ranks_after_the_bare_data_whatever_its_shear(race, rank_by):
    mappers = {"name": "mapper", "ruin": ["none", *RUINS]}
    dataset = {"name": "shear-mock", "pixels": 64, "sky": "lognormal", "galaxies_per_arcmin2": 60}
    run, _ = race([mappers, "zero-fill", "reweight"], dataset, rank_by=rank_by)
    group = run.tracks[0].group("all")
    ruined = {f"mapper:ruin={ruin}" for ruin in RUINS}
    assert set(group.gate_faults) == ruined
    assert set(group.ranked_methods()[3:]) == ruined
    assert np.isfinite(group.estimates["score"].value).all()


@given(
    seed=st.integers(0, 99),
    gain=st.sampled_from([1e-2, 1e-6, 1e-170, 1e-320]),
    spikes=st.sampled_from([0, 1, 5, 15, 40, 100]),
    height=st.sampled_from([-100, -1, 1, 100]),
    is_sparse=st.booleans(),
)
def test_no_raised_pixels_hide_that_a_map_is_faint(seed, gain, spikes, height, is_sparse):
    rng = np.random.default_rng(seed)
    true = rng.normal(size=1000) ** (3 if is_sparse else 1)
    honest = true + rng.normal(0, 0.3, 1000)
    faint = gain * honest
    faint[np.argsort(-height * honest)[:spikes]] += height
    assert 1 <= likeness.shrinkage(honest, true) < 2
    assert likeness.MOST_SHRINKAGE < likeness.shrinkage(faint, true) < np.inf
    assert likeness.correlation(1e-170 * honest, true) == pytest.approx(
        np.corrcoef(honest, true)[0, 1]
    )
