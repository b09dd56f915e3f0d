"""The columns of a table that hold a shape or a size."""

from collections.abc import Sequence

from bench.io.table import plain_name

LARGEST = 2.0
"""Noise takes |e| a little above 1; beyond this a measurement has failed."""
_PREFIXES = ("", "obs_", "psf_", "star_")
_STEMS = [prefix + letter for prefix in _PREFIXES for letter in ("e", "g")]
_STEMS += ["gamma", "shear", "eps", "epsilon", "ellip", "mcal_g"]
_PAIRS = [(plain_name(f"{stem}1"), plain_name(f"{stem}2")) for stem in _STEMS]
"""The usual names of a shape's two components, the likeliest first."""
_PREFIXED_SIZES = [prefix + size for prefix in _PREFIXES for size in ("T", "fwhm", "size", "R2")]
SIZES = (*_PREFIXED_SIZES, "fwhm_image", "flux_radius")
"""The usual names of a star's size, the likeliest first."""


def usual_pair(names: Sequence[str]) -> tuple[int, int] | None:
    """The indices of the first pair of usual names."""
    plain = [plain_name(name) for name in names]
    for first, second in _PAIRS:
        if first in plain and second in plain:
            return plain.index(first), plain.index(second)
    return None


def is_component(name: str) -> bool:
    """Whether a column's name is a usual one for either component of a shape."""
    return any(plain_name(name) in pair for pair in _PAIRS)


def is_size(name: str) -> bool:
    """Whether a column's name is a usual one for a star's size."""
    return plain_name(name) in map(plain_name, SIZES)
