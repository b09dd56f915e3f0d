"""The columns of a table that hold a shape or a size."""

from collections.abc import Sequence

from bench.io.table import plain_name

LARGEST = 2.0
"""Noise takes |e| a little above 1; beyond this a measurement has failed."""
_PAIRS = [
    (plain_name(pattern.format(1)), plain_name(pattern.format(2)))
    for pattern in (
        *(f"{prefix}{letter}{{}}" for prefix in ("", "obs_", "psf_", "star_") for letter in "eg"),
        *("gamma{}", "shear{}", "eps{}", "epsilon{}", "ellip{}", "mcal_g{}"),
    )
]
SIZES = (
    *(
        f"{prefix}{size}"
        for prefix in ("", "obs_", "psf_", "star_")
        for size in ("T", "fwhm", "size", "R2")
    ),
    "fwhm_image",
    "flux_radius",
)
"""The usual names of a star's size, the likeliest first."""


def usual_pair(names: Sequence[str]) -> tuple[int, int] | None:
    """The indices of the first pair of usual names."""
    plain = [plain_name(name) for name in names]
    found = ((plain.index(a), plain.index(b)) for a, b in _PAIRS if a in plain and b in plain)
    return next(found, None)


def is_component(name: str) -> bool:
    return any(plain_name(name) in pair for pair in _PAIRS)


def is_size(name: str) -> bool:
    """Whether a column's name is a usual one for a star's size."""
    return plain_name(name) in map(plain_name, SIZES)
