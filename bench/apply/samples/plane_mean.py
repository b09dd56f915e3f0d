"""The mean of a cube's channels."""

import numpy as np

from bench.core.arrays import Array


class PlaneMean:
    """The mean of the channels that have a value, a plane at a time so that no cube is copied."""

    def __init__(self, pixels: int) -> None:
        self._total = np.zeros(pixels)
        self._count = np.zeros(pixels, np.int32)

    def add(self, planes: Array) -> None:
        """Take in some (channels, pixels)."""
        for plane in planes:
            known = np.isfinite(plane)
            np.add(self._total, plane, self._total, where=known)
            self._count += known

    @property
    def plane(self) -> Array:
        """The mean so far."""
        return self._total / np.where(self._count > 0, self._count, np.nan)
