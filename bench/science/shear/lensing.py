"""Between convergence and shear on a flat grid, after Kaiser & Squires (1993).

Arrays are [y, x]. Shear is g1 + i g2: g1 > 0 stretches along x, and g2 > 0 along x = y.
"""

import numpy as np
import scipy

from bench.core.arrays import Array
from bench.core.errors import InputError

_NYQUIST = 0.5
"""In cycles a pixel."""


def shear_phases(shape: tuple[int, ...]) -> Array:
    """cos(2 phi) and sin(2 phi) of each `rfft2` mode: the factors from kappa to g1 and to g2.

    For a mode of frequency (fx, fy) they are (fx^2 - fy^2) / f^2 and 2 fx fy / f^2, after Kaiser &
    Squires (1993).

    Parameters
    ----------
    shape : tuple of int
        The map's (rows, columns). Its pixels are square.

    Returns
    -------
    ndarray
        (2, rows, columns // 2 + 1). Both are 0 for the mean, and the sine is 0 at the Nyquist
        frequencies.
    """
    fy = scipy.fft.fftfreq(shape[0])[:, None]
    fx = scipy.fft.rfftfreq(shape[1])
    f_squared = fx**2 + fy**2
    # A uniform sheet makes no shear.
    f_squared[0, 0] = np.inf
    # A Nyquist frequency has no sign, so it can carry no g2.
    signed_fx = np.where(fx == _NYQUIST, 0, fx)
    signed_fy = np.where(fy == -_NYQUIST, 0, fy)
    phases = np.empty((2, *f_squared.shape))
    np.subtract(fx**2, fy**2, out=phases[0])
    np.multiply(2 * signed_fx, signed_fy, out=phases[1])
    phases /= f_squared
    return phases


def shear_of(kappa: Array) -> Array:
    """The shear of a periodic convergence map.

    In Fourier space, g1 + i g2 = exp(2 i phi) kappa, where phi is the direction of the mode.

    Parameters
    ----------
    kappa : ndarray
        The real (rows, columns) convergence, indexed [y, x].

    Returns
    -------
    ndarray
        The complex (rows, columns) shear g1 + i g2, of mean zero. A positive g1 stretches along x,
        and a positive g2 along x = y.
    """
    shear_modes = shear_phases(kappa.shape) * scipy.fft.rfft2(kappa)
    g1, g2 = scipy.fft.irfft2(shear_modes, kappa.shape)
    return g1 + 1j * g2


def kaiser_squires(shear: Array, padding: float = 0.5) -> Array:
    """The convergence of a shear map, by the inversion of Kaiser & Squires (1993).

    In Fourier space, E + iB = exp(-2 i phi) (g1 + i g2), where phi is the direction of the mode.

    Parameters
    ----------
    shear : ndarray
        The complex (rows, columns) shear g1 + i g2, indexed [y, x]. A positive g1 stretches
        along x, and a positive g2 along x = y. Masked pixels count as 0.
    padding : float
        The zeros that are added along each axis, as a share of its length. With 0 the map is
        taken to be periodic.

    Returns
    -------
    ndarray
        The complex (rows, columns) E + iB. E is the convergence, up to a constant that shear does
        not measure. Lensing makes no B, so that shows the noise and the systematic errors.

    Raises
    ------
    InputError
        If it is no map, or if a pixel is NaN or infinite, which would spoil all others.
    """
    shear = np.ma.filled(shear, 0)
    if shear.ndim != 2:
        raise InputError(f"the shear must be a map of rows and columns, not of shape {shear.shape}")
    if missing := np.count_nonzero(~np.isfinite(shear)):
        raise InputError(
            f"the shear is NaN or infinite in {missing} pixels; set them to 0, or fill them in"
        )
    rows, columns = shear.shape
    shape = padded_shape(shear.shape, padding)
    cosine, sine = shear_phases(shape)
    g1, g2 = scipy.fft.rfft2([shear.real, shear.imag], shape)
    e_modes = cosine * g1 + sine * g2
    b_modes = cosine * g2 - sine * g1
    e, b = scipy.fft.irfft2([e_modes, b_modes], shape)
    padded = e + 1j * b
    return padded[:rows, :columns]


def padded_shape(shape: tuple[int, ...], padding: float) -> tuple[int, ...]:
    """The shape of a map with its padding, rounded up to lengths at which the FFT is fast.

    Parameters
    ----------
    shape : tuple of int
        The map's shape, in pixels.
    padding : float
        What is added along each axis, as a share of its length.

    Returns
    -------
    tuple of int
        At least (1 + padding) times each length. Without padding it is `shape`, unrounded.

    Raises
    ------
    InputError
        If the padding is negative or not finite.
    """
    if not 0 <= padding < np.inf:
        raise InputError(f"the padding must be 0 or more, not {padding}")
    if not padding:
        return shape
    least_lengths = [int(np.ceil(length * (1 + padding))) for length in shape]
    return tuple(scipy.fft.next_fast_len(length, real=True) for length in least_lengths)
