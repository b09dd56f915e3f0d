"""Between convergence and shear on a flat grid, after Kaiser & Squires (1993).

Arrays are [y, x]. Shear is g1 + i g2: g1 > 0 stretches along x, and g2 > 0 along x = y.
"""

import numpy as np
from scipy import fft

from bench.core.arrays import Array


def shear_phases(shape: tuple[int, ...]) -> Array:
    """cos(2 phi) and sin(2 phi) of each `rfft2` mode: the factors from kappa to g1 and to g2."""
    fy, fx = fft.fftfreq(shape[0])[:, None], fft.rfftfreq(shape[1])
    square = fx**2 + fy**2
    square[0, 0] = np.inf
    # A Nyquist frequency has no sign, so it can carry no g2.
    cross = 2 * np.where(fx == 0.5, 0, fx) * np.where(fy == -0.5, 0, fy)
    return np.array([(fx**2 - fy**2) / square, cross / square])


def shear_of(kappa: Array) -> Array:
    """The shear of a periodic convergence map."""
    g1, g2 = fft.irfft2(shear_phases(kappa.shape) * fft.rfft2(kappa), kappa.shape)
    return g1 + 1j * g2


def kaiser_squires(shear: Array, padding: float = 0.5) -> Array:
    """The convergence, E + iB, with zeros beyond the edges for `padding` times the map's size."""
    shape = padded_shape(shear.shape, padding)
    (cosine, sine), (g1, g2) = shear_phases(shape), fft.rfft2([shear.real, shear.imag], shape)
    e, b = fft.irfft2([cosine * g1 + sine * g2, cosine * g2 - sine * g1], shape)
    return (e + 1j * b)[: shear.shape[0], : shear.shape[1]]


def padded_shape(shape: tuple[int, ...], padding: float) -> tuple[int, ...]:
    if not padding:
        return shape
    return tuple(fft.next_fast_len(int(np.ceil(n * (1 + padding))), real=True) for n in shape)
