import numpy as np
import pytest

import bench


@pytest.mark.parametrize("incomplete", [(np.nan, 60), (200, np.nan), (np.nan, np.nan)])
def test_a_position_that_lacks_a_coordinate_does_not_pull_the_mean(incomplete):
    lon, lat = np.transpose([(359, 10), (3, 10), incomplete])
    assert bench.mean_direction(lon, lat) == pytest.approx((1, 10), abs=0.01)
