"""Which stars are held out together."""

from pathlib import Path

import numpy as np
import pytest
from astropy.table import vstack
from scipy.spatial import KDTree

from bench.science.psf import repeats
from bench_datasets.star_file import StarFile
from bench_datasets.survey import Survey


def problems(table, **options):
    table.write("s.fits")
    dataset = StarFile(Path("s.fits").resolve(), clip=0, **options)
    return [dataset.make(index, 0)[0] for index in range(dataset.count())]


def gaps(problem):
    return KDTree(problem.positions).query(problem.asked)[0]


@pytest.mark.parametrize("scheme", ["kfold", "loo", "jackknife", "blocks"])
@pytest.mark.parametrize(("copies", "jitter"), [(2, 0), (2, 0.3), (5, 0.3), (30, 0)])
def test_repeated_stars_share_a_fold(stars, scheme, copies, jitter):
    table = vstack([stars[:60]] * copies)
    table["x"] += np.random.default_rng(0).normal(0, jitter, len(table))
    found = problems(table, scheme=scheme)
    assert min(gaps(problem).min() for problem in found) > 3
    assert {len(problem.asked) % copies for problem in found} == {0}


@pytest.mark.parametrize("scheme", ["kfold", "jackknife", "blocks"])
def test_the_order_of_the_asked_stars_is_not_that_of_their_file(stars, scheme):
    stars.sort("x")
    for problem in problems(stars, scheme=scheme):
        assert (np.diff(problem.asked[:, 0]) < 0).any()


@pytest.mark.parametrize("copies", [2, 10, 17, 40, 300])
@pytest.mark.parametrize("jitter", [0.05, 0.3])
def test_any_number_of_repeats_is_one_star(copies, jitter):
    rng = np.random.default_rng(0)
    lattice = 130.0 * np.indices((8, 8)).reshape(2, -1).T + rng.uniform(0, 100, (64, 2))
    positions = np.repeat(lattice, copies, axis=0) + rng.normal(0, jitter, (64 * copies, 2))
    np.testing.assert_array_equal(
        repeats.sites(positions), np.repeat(np.arange(64) * copies, copies)
    )


def test_stars_that_are_merely_close_stay_apart():
    positions = Survey(5000).make(0, 0)[0].positions
    np.testing.assert_array_equal(repeats.sites(positions), np.arange(5000))


def test_blocks_hold_out_every_star_once_and_in_whole_regions(stars):
    blocks = problems(stars, scheme="blocks", folds=7)
    assert sorted(x for problem in blocks for x in problem.asked[:, 0]) == sorted(stars["x"])
    assert {len(problem.asked) for problem in blocks} == {28, 29}
    spacing = KDTree(blocks[0].positions).query(blocks[0].positions, 2)[0][:, 1].mean()
    assert np.concatenate([gaps(problem) for problem in blocks]).mean() > 2.5 * spacing
