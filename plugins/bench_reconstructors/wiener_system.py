"""The linear system of the Wiener filters."""

import numpy as np
from numpy.typing import DTypeLike
from scipy import fft

import bench
from bench import Array, Reconstruction, ShearField
from bench_reconstructors.conjugate import conjugate_gradients

_MOST_PADDING_ARCMIN = 60.0
_NYQUIST = 0.5
"""In cycles a pixel."""
_USUAL_SIGNAL = 0.1
_SHALLOW_SHARE = 0.1
_USUAL_CONTRAST = 4.0
_MOST_CONTRAST = 1e5
"""Still deeper pixels tell nothing more, but would drown the others in a sum."""
_LEAST_POWER = 1e-30
_LEAST_TOLERANCE = 1e-6
_MOST_E_FOLDS = 20


def gaussian(x: Array) -> Array:
    """exp(-x^2 / 2) with a floor, as subnormal numbers are slow."""
    return np.exp(-np.minimum(x**2 / 2, _MOST_E_FOLDS))


class LensingSystem:
    """The posterior mean of the convergence, for whitened data d and a prior covariance S.

    A takes the convergence's `rfft2` modes to shear over noise in the observed pixels.

    Attributes
    ----------
    field_shape : tuple of int
        Of the field's own pixels.
    shape : tuple of int
        Of the padded grid on which the convergence lives.
    power : array
        The spectrum at each mode of that grid.
    phases : array
        The factors from those modes to the modes of g1 and of g2.
    depth : array
        On that grid, the inverse variance of a component of the shear; 0 without data.
    typical_depth : float
        Its mean over the field.
    pulls : array
        A'd.
    signal : float
        The shear's variance in a pixel, over the noise's.
    """

    def __init__(self, field: ShearField, padding: float, dtype: DTypeLike) -> None:
        self.field_shape = self._rows, self._columns = field.mask.shape
        shorter_side_arcmin = min(field.mask.shape) * field.pixel_arcmin
        padding = min(padding, _MOST_PADDING_ARCMIN / shorter_side_arcmin)
        self.shape = bench.padded_shape(field.mask.shape, padding)
        self.power = field.spectrum.on_grid(self.shape, field.pixel_arcmin).astype(dtype)
        self.phases = bench.shear_phases(self.shape).astype(dtype)
        # Each of the two components has half of the noise variance.
        depth = np.where(field.mask, 2 / field.noise_variance, 0)
        shallow = self._shallow_depth(depth[field.mask])
        depth = np.minimum(depth, _MOST_CONTRAST * shallow)
        self._contrast = float(np.sqrt(np.mean(depth[field.mask] ** 2)) / shallow)
        self._whitening = np.sqrt(depth).astype(dtype)
        self.depth = np.zeros(self.shape, dtype)
        self.cropped(self.depth)[:] = self._whitening**2
        self.typical_depth = float(self.cropped(self.depth).mean())
        data = self._whitening * np.array([field.shear.real, field.shear.imag], dtype)
        self.pulls = self._back_project(data)
        self.signal = float(np.sum(data**2, dtype=float) / (2 * field.mask.sum()) - 1)

    def strict(self, tolerance: float) -> float:
        """A tolerance for usual data, lowered for clearer ones and for those of uneven depth."""
        clarity = max(self.signal / _USUAL_SIGNAL, 1)
        contrast = max(self._contrast / _USUAL_CONTRAST, 1)
        return max(tolerance / (clarity * contrast) ** 0.5, _LEAST_TOLERANCE)

    def solve_stationary(self, tolerance: float) -> Array:
        """The modes x for which (1/S + A'A)x = A'd, where S is the spectrum.

        The preconditioner is that matrix for data spread evenly, which is diagonal, so the number
        of iterations does not grow with the field.
        """
        # With x = G u for G^2 = 1 / (1/S + depth), the system is (G^2/S + G A'A G)u = G A'd.
        depth = float(self.depth.mean())
        gain = np.sqrt(self.power / (1 + depth * self.power))
        prior_term = 1 / (1 + depth * self.power)

        # Most columns of an rfft stand for two modes, which an inner product must count.
        padded_rows, padded_columns = self.shape
        is_paired = fft.rfftfreq(padded_columns) % _NYQUIST > 0
        root_multiplicity = np.where(is_paired, np.sqrt(2), 1).astype(gain.dtype)
        inward = gain / root_multiplicity
        outward = gain * root_multiplicity

        def as_modes(column: Array) -> Array:
            return column.reshape(padded_rows, -1).view(np.result_type(gain, 1j))

        def as_column(modes: Array) -> Array:
            return modes.view(gain.dtype).reshape(-1, 1)

        def apply(column: Array) -> Array:
            u = as_modes(column)
            image = self.informed(inward * u)
            image *= outward
            image += prior_term * u
            return as_column(image)

        right = as_column(outward * self.pulls)
        solution = conjugate_gradients(apply, right, tolerance)
        return inward * as_modes(solution)

    def informed(self, modes: Array) -> Array:
        """A'A times the modes."""
        return self._back_project(self._observe(modes))

    def residuals(self, modes: Array) -> Array:
        """A' times the whitened residuals of the data, from the solution of `solve_stationary`."""
        return np.divide(modes, self.power, out=np.zeros_like(modes), where=self.power > 0)

    def to_map(self, modes: Array) -> Array:
        """The padded map of these modes, or of each in a stack."""
        return fft.irfft2(modes, self.shape)

    def cropped(self, maps: Array) -> Array:
        """A padded map, or each in a stack, without the padding."""
        return maps[..., : self._rows, : self._columns]

    def reconstruction(self, modes: Array) -> Reconstruction:
        """The shear and the convergence of these modes, in the field's pixels."""
        g1_modes, g2_modes = self.phases * modes
        stack = np.array([g1_modes, g2_modes, modes])
        g1, g2, kappa = self._cropped_maps(stack).astype(float)
        return Reconstruction(g1 + 1j * g2, kappa)

    def _shallow_depth(self, depths: Array) -> float:
        """That of the shallower pixels, unless they are too noisy to count as data."""
        usual = _USUAL_SIGNAL / max(float(self.power.mean()), _LEAST_POWER)
        return max(float(np.quantile(depths, _SHALLOW_SHARE)), usual)

    def _observe(self, modes: Array) -> Array:
        """A times the modes: whitened maps of g1 and g2."""
        return self._whitening * self._cropped_maps(self.phases * modes)

    def _back_project(self, y: Array) -> Array:
        """A' times whitened maps of g1 and g2."""
        padded_rows, padded_columns = self.shape
        weighted = self._whitening * y
        # Transforming the rows first spares those of the padding.
        rows = fft.rfft(weighted, padded_columns)
        modes = fft.fft(rows, padded_rows, axis=1, overwrite_x=True)
        modes *= self.phases
        from_g1, from_g2 = modes
        return from_g1 + from_g2

    def _cropped_maps(self, stack: Array) -> Array:
        """The maps of a stack of modes, which it overwrites, without the padding."""
        _, padded_columns = self.shape
        rows = fft.ifft(stack, axis=1, overwrite_x=True)
        maps = fft.irfft(rows[:, : self._rows], padded_columns)
        return maps[:, :, : self._columns]
