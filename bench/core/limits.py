"""Limits on the size of a request, each of which an environment variable can raise."""

import os
from dataclasses import dataclass

from bench.core.errors import InputError


@dataclass(frozen=True)
class Limit:
    """The most of something, in `unit`: `default`, unless the environment sets `variable`."""

    variable: str
    default: float
    unit: str

    @property
    def value(self) -> float:
        """The limit that is now in force."""
        text = os.environ.get(self.variable, "")
        try:
            return float(text) if text else self.default
        except ValueError:
            raise InputError(f"{self.variable} must be a number, not {text!r}") from None

    def enforce(self, amount: float, what: str) -> None:
        """Refuse an `amount` above the limit, saying how to raise it."""
        if not amount <= self.value:
            raise InputError(
                f"{what}: {amount:.3g} {self.unit}, above the limit of {self.value:.3g}. "
                f"Set the environment variable {self.variable} to raise it."
            )


JOBS = Limit("BENCH_MAX_JOBS", 5e5, "jobs")
SWEEP = Limit("BENCH_MAX_SWEEP", 2000, "combinations")
GROUPS = Limit("BENCH_MAX_GROUPS", 1e4, "groups")
SUBMISSION_BYTES = Limit("BENCH_MAX_SUBMISSION_BYTES", 2e9, "bytes")
LOADED_BYTES = Limit("BENCH_MAX_FILE_BYTES", 2e9, "bytes")
PIXELS = Limit("BENCH_MAX_PIXELS", 1e8, "pixels")
MASS_MAP_PIXELS = Limit("BENCH_MAX_MASS_MAP_PIXELS", 5e6, "pixels")
TILES = Limit("BENCH_MAX_TILES", 2e4, "tiles")
VOXELS = Limit("BENCH_MAX_VOXELS", 1e9, "values")
VOXELS_ON_DISK = Limit("BENCH_MAX_VOXELS", 1e10, "values")
EMPTY_VOXELS = Limit("BENCH_MAX_EMPTY_VOXELS", 1e8, "values")
SLAB_VALUES = Limit("BENCH_MAX_SLAB_VALUES", 2**24, "values")


def enforce_cube_limit(shape: tuple[int, int]) -> None:
    """Refuse a result of (targets, channels) that is too large.

    Parameters
    ----------
    shape : tuple of int
        The number of target positions and the number of channels.

    Raises
    ------
    InputError
        If their product is above `BENCH_MAX_VOXELS`, which is 1e9 unless the environment sets it.
    """
    targets, channels = shape
    VOXELS.enforce(targets * channels, f"a cube of {targets} pixels and {channels} channels")
