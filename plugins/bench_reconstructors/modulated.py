"""The posterior mean under a prior whose finer bands are stronger in some places than in others.

The convergence is m + L u, for a prior mean m and three white fields u, one for each band. L gives
each its band's spectrum, multiplies the maps of the middle and the fine one by their amplitudes,
and adds them up. Conjugate gradients solve (1 + L'A'A L) u = L'A'(d - A m). For even data and
amplitudes that is 1 plus a matrix of rank one in each mode, whose inverse is the preconditioner.
"""

import numpy as np
from scipy import fft

import bench
from bench import Array
from bench_reconstructors.wiener_system import LensingSystem

_MOST_ITERATIONS = 2000


class ModulatedFilter:
    """It starts from the ordinary filter's modes, and each solution from the last."""

    def __init__(self, system: LensingSystem, powers: Array, ordinary: Array) -> None:
        self._system = system
        self._roots = np.sqrt(powers)
        total = powers.sum(axis=0)
        depth = float(system.depth.mean())
        self._damping = depth / (1 + depth * total)
        shared = np.divide(ordinary, total, out=np.zeros_like(ordinary), where=total > 0)
        self._whites = self._roots * shared
        # At least a chi-squared of 1, or data without signal would never be solved.
        self._explained = max(_dot(ordinary, system.pulls), system.depth.size)

    def solve(self, amplitudes: Array, mean: Array, tolerance: float) -> Array:
        """The modes, once a step gains under `tolerance`^2 of what the ordinary filter explains."""
        system, whites = self._system, self._whites
        modes = mean + self._coloured(whites, amplitudes)
        misses = self._whitened(system.pulls - system.informed(modes), amplitudes) - whites
        direction = np.zeros_like(misses)
        size = np.inf
        for _ in range(_MOST_ITERATIONS):
            along = self._damping * np.sum(self._roots * misses, axis=0)
            suggested = misses - self._roots * along
            earlier, size = size, _dot(misses, suggested)
            if not size > 0:
                return modes
            direction *= size / earlier
            direction += suggested
            change = self._coloured(direction, amplitudes)
            informed = system.informed(change)
            step = size / (_dot(direction, direction) + _dot(change, informed))
            whites += step * direction
            modes += step * change
            if step * size <= system.strict(tolerance) ** 2 * self._explained:
                return modes
            misses -= step * (direction + self._whitened(informed, amplitudes))
        bench.warn(f"the reconstruction has not converged after {_MOST_ITERATIONS} iterations")
        return modes

    def _coloured(self, whites: Array, amplitudes: Array) -> Array:
        """L times them."""
        bands = self._roots * whites
        middle, fine = amplitudes * self._system.to_map(bands[1:])
        return bands[0] + fft.rfft2(middle + fine)

    def _whitened(self, modes: Array, amplitudes: Array) -> Array:
        """L' times them."""
        modulated = fft.rfft2(amplitudes * self._system.to_map(modes))
        return self._roots * np.array([modes, *modulated])


def _dot(first: Array, second: Array) -> float:
    """That of their maps but for a factor, and for the Nyquist column, which counts double."""
    return float(2 * np.vdot(first, second).real - np.vdot(first[..., 0], second[..., 0]).real)
