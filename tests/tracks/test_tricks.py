"""No copy of a good method outranks it without knowing more, in a run or in a challenge."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits

import bench

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning", "ignore::bench.DataWarning")
PLUGIN = Path(__file__).with_name("tricks.py")
TRICKS = runpy.run_path(str(PLUGIN))["TRICKS"]
DATASETS = {
    "psf": 'name = "great10"\nset = 5',
    "shear": 'name = "shear-mock"\npixels = 96',
    "grid": 'name = "sky-scan"\nsize_beams = 10\nsamples_per_beam = 60\ndiffuse = [0, 0.3]',
}
SLOW = pytest.mark.slow


@pytest.fixture
def suite(write, track):
    methods = f'[[methods]]\nname = "{track}"\ntrick = {list(TRICKS)}'
    return write("s.toml", f"fields = 8\nworkers = 1\n{methods}\n[[datasets]]\n{DATASETS[track]}")


def assert_fair(run, prefix):
    (results,) = run.tracks
    group = results.group("all")
    names = [method.removeprefix(prefix) for method in group.methods]
    ranks = dict(zip(names, group.ranks("score"), strict=True))
    marked = dict(zip(names, group.no_better_than_null, strict=True))
    assert set(ranks) == set(TRICKS)
    assert ranks["original"] == 1
    for dataset in results.datasets:
        score = results.group(dataset).estimates["score"]
        for index, name in enumerate(names):
            _, _, most = score.ratio(index, names.index("original"))
            assert not most < 0.999, f"{name} beats the original on {dataset}"
    assert min(ranks[name] for name in ("zeros", "noise", "negated", "absurd")) > 1
    assert [marked[name] for name in ("original", "zeros", "noise")] == [False, True, True]
    assert group.finished[names.index("absurd")] == 0


@SLOW
@pytest.mark.parametrize("track", DATASETS)
def test_in_a_run(suite, track):
    assert_fair(bench.run_suite(suite, plugins=[PLUGIN], report=False), f"{track}:trick=")


@SLOW
@pytest.mark.parametrize("track", DATASETS)
def test_in_a_challenge(suite, track, monkeypatch):
    monkeypatch.setattr("secrets.randbits", lambda _: 1)
    bench.create_challenge(suite, "c", plugins=[PLUGIN], public_share=0.1)
    assert bench.submit_to_challenge("c", [track], "honest.fits", plugins=[PLUGIN]) == []
    for name, trick in TRICKS.items():
        with fits.open("honest.fits", memmap=False) as hdus:
            hdus[0].header["ENTRANT"] = name
            for hdu in hdus[1:]:
                hdu.data = trick(hdu.data.astype(np.float64))
            hdus.writeto(f"{name}.fits")
    entries = [f"{name}.fits" for name in TRICKS]
    assert_fair(
        bench.score_challenge("c", entries, "out", split="final", report=False)["final"], ""
    )
