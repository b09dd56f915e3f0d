"""The map that is laid around a user's positions."""

import numpy as np
import pytest

import bench
from bench.io.sky.sky_maps import enclosing_map


@pytest.mark.parametrize(
    ("lon_range", "lat_range", "projection"),
    [
        ((-2, 2), (40, 43), "TAN"),
        ((0, 360), (40, 90), "ZEA"),
        ((-100, 100), (-5, 5), "CAR"),
        ((0, 360), (-89, 89), "CAR"),
    ],
)
def test_it_holds_every_position_in_a_projection_that_suits_them(lon_range, lat_range, projection):
    rng = np.random.default_rng(0)
    lon, lat = rng.uniform(*lon_range, 500) % 360, rng.uniform(*lat_range, 500)
    sky_map = enclosing_map(lon, lat, 0.5, None)
    assert sky_map.header()["CTYPE1"].endswith(projection)
    for pixels, side in zip(sky_map.to_pixels(lon, lat), sky_map.shape[::-1], strict=True):
        assert -1 <= pixels.min() < pixels.max() <= side


@pytest.mark.parametrize(
    "wrong",
    [
        {"centre": (np.nan, 0)},
        {"centre": (0, 100)},
        {"pixel_deg": 0},
        {"pixel_deg": np.nan},
        {"offset": (np.inf, 0)},
        {"projection": "XYZ"},
    ],
    ids=str,
)
def test_a_map_that_cannot_be_is_refused(wrong):
    with pytest.raises(bench.InputError, match="map"):
        bench.plain_map(**{"centre": (0, 0), "shape": (3, 3), "pixel_deg": 1.0} | wrong)
