"""The coordinates of the global methods: the stars' bounding box, as the square from -1 to 1."""

import numpy as np

from bench import Array

_MARGIN = 0.2
"""In half widths of the box."""
_ELONGATED = 0.1
"""The ratio of the stars' minor to their major variance below which they form a strip."""


class Box:
    """Beyond a margin around the stars a surface is held level, so that it cannot run wild."""

    def __init__(self, positions: Array) -> None:
        variances, axes = np.linalg.eigh(np.cov(positions.T))
        minor_variance, major_variance = variances
        # A narrow, slanted strip would leave most of an upright box empty, so the box is turned to
        # have its first axis along the strip.
        is_strip = minor_variance < _ELONGATED * major_variance
        self._axes = axes[:, ::-1] if is_strip else np.eye(2)
        turned = positions @ self._axes
        self._middle = (turned.min(axis=0) + turned.max(axis=0)) / 2
        self.half_widths = np.ptp(turned, axis=0) / 2
        _, half_width_across = self.half_widths
        self.is_line = half_width_across == 0

    def __call__(self, positions: Array, margin: float = _MARGIN) -> Array:
        """The positions in the box's coordinates, clipped to the margin; 0 across a line."""
        offsets = positions @ self._axes - self._middle
        scale = np.where(self.half_widths > 0, self.half_widths, np.inf)
        return np.clip(offsets / scale, -1 - margin, 1 + margin)
