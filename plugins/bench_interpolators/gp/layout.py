"""What the columns of `gp` share: the stars' positions, neighbours and trend terms."""

import numpy as np

from bench import Array
from bench_interpolators import polyfit
from bench_interpolators.box import Box
from bench_interpolators.gp.vecchia import predecessors
from bench_interpolators.local.neighbours import Neighbours

USUAL_PREDECESSORS = 12
_CHECKING_NEIGHBOURS = 16
_FINEST_SHARE = 0.4
"""Of the typical distance to the nearest star. What is finer than that counts as noise."""
_MOST_WIDTHS = 14
"""Each is found by squaring the last twice, which multiplies its rounding error by four."""


class Layout:
    """The geometry of n stars, which come in random order.

    Attributes
    ----------
    spacing : float
        The typical distance between stars, in the units of the given positions.
    positions : (n, 2) array
        In units of `spacing`.
    widths : array
        Those of the Gaussians of which a field is made: from the size of the whole layout, halving
        to well below the distance between neighbours.
    design : (n, terms) array
        The trend's terms at the stars.
    degrees : (terms,) int array
        The total degree of each term.
    others : (n, q) int array
        Each star's nearest stars, nearest first, against which it is checked.
    """

    def __init__(self, positions: Array, highest_degree: int) -> None:
        count = len(positions)
        self._box = Box(positions)
        # Degree d has about d^2 / 2 terms, so this leaves some four stars to each.
        self._degree = min(highest_degree, int(np.sqrt(count / 2)))

        self.spacing = _spacing(self._box, count)
        self.positions = positions / self.spacing
        self.design = self.terms(positions)
        self.degrees = polyfit.term_degrees(self._box, self._degree)
        self._earlier: dict[int, Array] = {}
        self.others = Neighbours(self.positions).others(_CHECKING_NEIGHBOURS)
        self.widths = _widths(self.positions, self.positions[self.others[:, 0]])

    def earlier(self, count: int) -> Array:
        """Each star's nearest predecessors, at least so many, for the likelihood."""
        count = max(count, USUAL_PREDECESSORS)
        if count not in self._earlier:
            self._earlier[count] = predecessors(self.positions, count)
        return self._earlier[count]

    def terms(self, positions: Array) -> Array:
        """The trend's terms at (m, 2) positions, which are in the stars' original units."""
        return polyfit.terms(self._box, positions, self._degree)


def _spacing(box: Box, count: int) -> float:
    """The side of the square that each star has to itself."""
    sides = 2 * box.half_widths
    length = sides.max()
    # Stars on a line take up a strip that is one spacing wide.
    width = max(sides.min(), length / count)
    return np.sqrt(length * width / count)


def _widths(positions: Array, nearest: Array) -> Array:
    widest = 1.5 * np.hypot(*np.ptp(positions, axis=0))
    widths = widest / 2.0 ** np.arange(_MOST_WIDTHS)
    finest = _FINEST_SHARE * np.median(np.hypot(*(positions - nearest).T))
    return widths[2 * widths > min(finest, widest)]
