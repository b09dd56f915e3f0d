import pytest

import bench


@pytest.fixture
def spectrum():
    return bench.Spectrum([10.0, 100.0, 1e3, 1e4], [6e-9, 5e-9, 1.7e-10, 4e-12])
