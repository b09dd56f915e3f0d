"""Patterns of PSF variation. Positions are (n, 2), and ellipticities complex, e1 + i e2."""

import numpy as np
import scipy

from bench import Array

ABERRATIONS = ("astigmatism", "defocus", "coma")
# The strength of the two aberrations that do not dominate.
_MINOR_STRENGTH = 0.3
# The RMS of each component of the terms by which the optics are out of line.
_MISALIGNMENT = 0.25
_DEFOCUS_ON_AXIS = 0.5

_CELLS_PER_OUTER_SCALE = 24
_ORACLE_NEIGHBOURS = 20
_MOST_CELLS = 2048
# The spectrum of turbulence is (1 + f^2)^(-11/6), with f in cycles per outer scale.
_KOLMOGOROV_EXPONENT = np.float32(-11 / 6)


def smooth_pattern(unit_positions: Array, rng: np.random.Generator, waves: int = 24) -> Array:
    """A random field of unit variance with about half a wave across positions from -1 to 1."""
    wavenumbers = rng.normal(0, 1.0, (2, waves))
    phases = rng.uniform(0, 2 * np.pi, waves)
    cosines = np.cos(unit_positions @ wavenumbers + phases)
    return np.sqrt(2 / waves) * cosines.sum(axis=1)


def von_karman(
    positions: Array, outer_scale: float, rng: np.random.Generator, fields: int = 2
) -> Array:
    """Independent Gaussian fields of unit variance, with Kolmogorov turbulence.

    Their correlation is proportional to x^(5/6) K_5/6(x), with x = 2 pi r / outer_scale. They are
    drawn on a padded grid; the 2% of the variance below its cells is added star by star.

    Parameters
    ----------
    positions : Array
        (n, 2): where the fields are wanted.
    outer_scale : float
        The scale beyond which the spectrum is flat, in the unit of the positions.
    rng : numpy.random.Generator
        The source of the random numbers.
    fields : int
        How many fields to draw.

    Returns
    -------
    Array
        (n, fields).
    """
    corner = positions.min(axis=0)
    span = np.ptp(positions, axis=0) + outer_scale
    cell = max(outer_scale / _CELLS_PER_OUTER_SCALE, span.max() / _MOST_CELLS)
    shape = [scipy.fft.next_fast_len(int(length / cell) + 2) for length in span]
    shares = _variance_shares(shape, cell / outer_scale)
    grids = _gaussian_grids(shares, fields, rng)

    coordinates = ((positions - corner) / cell).T
    resolved = [
        scipy.ndimage.map_coordinates(grid, coordinates, float, mode="wrap") for grid in grids
    ]
    unresolved_rms = np.sqrt(max(0.0, 1 - float(shares.sum())))
    unresolved = unresolved_rms * rng.standard_normal((len(positions), fields))
    return np.column_stack(resolved) + unresolved


def predicted_turbulence(
    stars: Array, seen: Array, asked: Array, outer_scale: float, noise: float
) -> Array:
    """The expected turbulence at some positions, given that at the stars (simple kriging).

    Parameters
    ----------
    stars, asked : Array
        (n, 2) and (m, 2) positions.
    seen : Array
        (n,): the turbulence at the stars, plus independent noise.
    outer_scale : float
        That of `von_karman`.
    noise : float
        The noise's variance over the turbulence's.

    Returns
    -------
    Array
        (m,).
    """
    _, near = scipy.spatial.KDTree(stars).query(asked, min(_ORACLE_NEIGHBOURS, len(stars)))
    places = as_complex(stars)[near] / outer_scale
    among = _correlation(np.abs(places[:, :, None] - places[:, None, :]))
    towards = _correlation(np.abs(places - as_complex(asked)[:, None] / outer_scale))
    among += (noise + 1e-9) * np.eye(near.shape[1])
    weights = np.linalg.solve(among, towards[..., None])[..., 0]
    return np.sum(weights * seen[near], axis=1)


def _correlation(distances: Array) -> Array:
    """That of `von_karman`, at distances in outer scales, from a table that is even in the root."""
    roots = np.linspace(1e-6, 2, 2000)
    x = 2 * np.pi * roots**2
    table = x ** (5 / 6) * scipy.special.kv(5 / 6, x) * 2 ** (1 / 6) / scipy.special.gamma(5 / 6)
    # As np.interp, which would search for each place in the table.
    places = np.clip((np.sqrt(distances) - roots[0]) / (roots[1] - roots[0]), 0, len(roots) - 1)
    below = places.astype(int)
    return table[below] + (places - below) * np.diff(table, append=table[-1])[below]


def aberration(kind: str, unit_positions: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    """The ellipticity and fractional size change, both of order 1, that a telescope adds.

    To lowest order the ellipticity goes as defocus times astigmatism plus coma squared, and the
    size as the sum of their squares.

    Parameters
    ----------
    kind : str
        The one of `ABERRATIONS` that dominates.
    unit_positions : Array
        (n, 2), from -1 to 1 across the field.
    rng : numpy.random.Generator
        The source of the optics' misalignment.

    Returns
    -------
    ellipticity : Array
        (n,), complex.
    size : Array
        (n,), with a mean of 0.
    """
    # The field's corners are at |z| = 1.
    z = as_complex(unit_positions) / np.sqrt(2)
    misalignments = _MISALIGNMENT * (rng.normal(size=4) + 1j * rng.normal(size=4))
    focal_tilt, astigmatism_slope, astigmatism_on_axis, coma_on_axis = misalignments
    strength = dict.fromkeys(ABERRATIONS, _MINOR_STRENGTH)
    strength[kind] = 1.0

    defocus = strength["defocus"] * (_DEFOCUS_ON_AXIS + np.abs(z) ** 2 + (focal_tilt * z).real)
    astigmatism = strength["astigmatism"] * (z**2 + astigmatism_slope * z + astigmatism_on_axis)
    coma = strength["coma"] * (z + coma_on_axis)

    ellipticity = 2 * defocus * astigmatism + coma**2
    size = defocus**2 + np.abs(astigmatism) ** 2 + np.abs(coma) ** 2
    return ellipticity, size - size.mean()


def bounded(ellipticity: Array) -> Array:
    """The same direction with |e| below 1; a small one hardly changes."""
    return ellipticity / np.sqrt(1 + np.abs(ellipticity) ** 2)


def as_complex(pairs: Array) -> Array:
    """(n, 2) pairs (a, b) as the n numbers a + ib."""
    return pairs @ [1, 1j]


def _variance_shares(shape: list[int], cell_outer_scales: float) -> Array:
    """The share of the turbulence's variance in each Fourier mode of a grid."""
    cells_x, cells_y = shape
    fx = scipy.fft.fftfreq(cells_x, cell_outer_scales).astype(np.float32)
    fy = scipy.fft.fftfreq(cells_y, cell_outer_scales).astype(np.float32)
    spectrum = (1 + fx[:, None] ** 2 + fy**2) ** _KOLMOGOROV_EXPONENT
    mode_area = fx[1] * fy[1]
    # The spectrum integrates to 6 pi / 5.
    return spectrum * (mode_area * 5 / (6 * np.pi))


def _gaussian_grids(shares: Array, count: int, rng: np.random.Generator) -> list[Array]:
    """Independent periodic fields with these variances in their modes; one FFT gives two."""
    cells_x, cells_y = shares.shape
    grids: list[Array] = []
    while len(grids) < count:
        white = rng.standard_normal((cells_x, 2 * cells_y), np.float32).view(np.complex64)
        pair = scipy.fft.fft2(white * np.sqrt(shares), overwrite_x=True)
        grids += [pair.real, pair.imag]
    return grids[:count]
