import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import cdist

from bench import unit_vectors
from bench.apply.islands import islands


@settings(max_examples=30, deadline=None, derandomize=True)
@given(st.integers(0, 1000), st.floats(1, 30))
def test_islands_are_the_connected_groups_of_touching_cubes(seed, reach):
    lon, lat = np.random.default_rng(seed).uniform([0, -90], [360, 90], (150, 2)).T
    cubes = np.floor(unit_vectors(lon, lat) / np.radians(reach))
    _, expected = connected_components(cdist(cubes, cubes, "chebyshev") <= 1)
    found = islands(lon, lat, reach)
    assert np.array_equal(found[:, None] == found, expected[:, None] == expected)
