"""The halo model: how many NFW haloes of each mass and redshift a map holds, and their profiles.

Masses are in M_sun/h, and lengths in comoving Mpc/h.
"""

import functools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy

import bench
from bench import Array, Cosmology

# In (M_sun/h) / (Mpc/h)^3.
_CRITICAL_DENSITY = 2.775e11
_MASS_EDGES = np.logspace(12.25, 15.5, 14)
_SLICES = 8
_TABULATED_MULTIPOLES = 2000
# A halo's density over the mean.
_OVERDENSITY = 200
# The linear overdensity at which a sphere has collapsed.
_COLLAPSE_THRESHOLD = 1.686

# A, a and p of the Sheth-Tormen mass function.
_SHETH_TORMEN_NORM = 0.3222
_SHETH_TORMEN_SCALE = 0.707
_SHETH_TORMEN_SLOPE = 0.3

# The concentration of Duffy et al. (2008), for 200 times the mean density.
_DUFFY_NORM = 10.14
_DUFFY_PIVOT_MASS = 2e12
_DUFFY_MASS_SLOPE = -0.081
_DUFFY_REDSHIFT_SLOPE = -1.01


@dataclass(frozen=True)
class HaloPopulation:
    """Kinds of halo, by mass and redshift, on one grid, whose modes are those of `rfft2`.

    Parameters
    ----------
    per_pixel : Array
        (kinds,): the mean number of haloes in a pixel.
    profiles : Array
        (kinds, multipoles): the Fourier transform of one halo's convergence.
    rings : Array
        For each mode, its column of `profiles`.
    window : Array
        For each mode, the Fourier transform of a pixel.
    mean_profile : Array
        For each mode, the sum over the kinds of number times profile.
    shot_power : Array
        For each mode, the variance that the haloes would give it if they did not cluster.
    """

    per_pixel: Array
    profiles: Array
    rings: Array
    window: Array
    mean_profile: Array
    shot_power: Array


@functools.lru_cache(maxsize=2)
def halo_population(
    cosmology: Cosmology, shape: tuple[int, int], pixel_arcmin: float
) -> HaloPopulation:
    """The haloes in front of the sources, as a periodic map of this shape sees them."""
    ell = bench.multipoles(shape, pixel_arcmin)
    lowest_ell = ell[ell > 0].min()
    tabulated_ell = np.geomspace(lowest_ell, ell.max(), _TABULATED_MULTIPOLES)
    rings = np.minimum(np.searchsorted(tabulated_ell, ell), len(tabulated_ell) - 1)

    rows, columns = shape
    window_y = np.sinc(scipy.fft.fftfreq(rows))
    window_x = np.sinc(scipy.fft.rfftfreq(columns))
    window = window_y[:, None] * window_x

    kinds = halo_kinds(cosmology)
    pixel_sr = np.radians(pixel_arcmin / 60) ** 2
    per_pixel = kinds.per_sr * pixel_sr
    profiles = nfw(tabulated_ell * kinds.scale_rad[:, None], kinds.concentration[:, None])
    profiles *= kinds.kappa_sr[:, None] / pixel_sr
    mean_profile = (per_pixel @ profiles)[rings] * window
    shot_power = (per_pixel @ profiles**2)[rings] * window**2
    return HaloPopulation(per_pixel, profiles, rings, window, mean_profile, shot_power)


@dataclass(frozen=True)
class _Slice:
    """A stretch of the line of sight: its depth, and the means over it."""

    depth: float
    z: float
    distance: float
    growth: float
    efficiency: float


class Kinds(NamedTuple):
    """For each slice and bin of mass: how many haloes there are, and what one looks like."""

    per_sr: Array
    kappa_sr: Array
    """The integral of its convergence."""
    scale_rad: Array
    concentration: Array
    mass: Array


@functools.lru_cache(maxsize=32)
def halo_kinds(cosmology: Cosmology) -> Kinds:
    """Those in front of the sources."""
    sight = cosmology.line_of_sight()
    density = _CRITICAL_DENSITY * cosmology.omega_m
    masses = np.sqrt(_MASS_EDGES[1:] * _MASS_EDGES[:-1])
    radii = (3 * masses / (4 * np.pi * _OVERDENSITY * density)) ** (1 / 3)
    edge_sigmas = _sigma(_MASS_EDGES / density, sight)

    by_slice = []
    for lens in _slices(sight):
        number_density = _mass_shares(lens.growth * edge_sigmas) * density / masses
        per_sr = number_density * lens.depth * lens.distance**2
        kappa_sr = lens.efficiency * masses / density / lens.distance**2
        concentration = _concentration(masses, lens.z)
        scale_rad = radii / concentration / lens.distance
        by_slice.append([per_sr, kappa_sr, scale_rad, concentration, masses])
    return Kinds(*np.hstack(by_slice))


def _slices(sight: "bench.LineOfSight") -> Iterator[_Slice]:
    """The line of sight in slices that each do an equal share of the lensing."""
    steps = np.gradient(sight.distance)
    lensing = sight.efficiency * steps
    share_so_far = np.cumsum(lensing) / (sight.efficiency @ steps)
    for index in range(_SLICES):
        inside = (share_so_far > index / _SLICES) & (share_so_far <= (index + 1) / _SLICES)
        yield _Slice(
            depth=steps[inside].sum(),
            z=np.average(sight.z[inside], weights=lensing[inside]),
            distance=np.average(sight.distance[inside], weights=lensing[inside]),
            growth=np.average(sight.growth[inside], weights=lensing[inside]),
            efficiency=np.average(sight.efficiency[inside], weights=steps[inside]),
        )


def _sigma(volumes: Array, sight: "bench.LineOfSight") -> Array:
    """The RMS linear density today in spheres of these volumes."""
    radii = (3 * volumes[:, None] / (4 * np.pi)) ** (1 / 3)
    kr = radii * sight.k
    top_hat = 3 * scipy.special.spherical_jn(1, kr) / kr
    shell_power = sight.linear_power * sight.k**2 * np.gradient(sight.k)
    variance = top_hat**2 @ shell_power / (2 * np.pi**2)
    return np.sqrt(variance)


def _mass_shares(edge_sigmas: Array) -> Array:
    """The share of all mass in each bin of haloes, from the RMS density at the bins' edges."""
    edge_heights = _COLLAPSE_THRESHOLD / edge_sigmas
    heights = np.sqrt(edge_heights[1:] * edge_heights[:-1])
    return _sheth_tormen(heights) * np.diff(np.log(edge_heights))


def _sheth_tormen(height: Array) -> Array:
    """The share of all mass in haloes, per ln(peak height)."""
    scaled = _SHETH_TORMEN_SCALE * height**2
    low_mass_excess = 1 + scaled**-_SHETH_TORMEN_SLOPE
    return _SHETH_TORMEN_NORM * np.sqrt(2 * scaled / np.pi) * low_mass_excess * np.exp(-scaled / 2)


def _concentration(mass: Array, z: float) -> Array:
    """A halo's radius over its scale radius r_s."""
    today = _DUFFY_NORM * (mass / _DUFFY_PIVOT_MASS) ** _DUFFY_MASS_SLOPE
    return today * (1 + z) ** _DUFFY_REDSHIFT_SLOPE


def nfw(x: Array, concentration: Array | float) -> Array:
    """The Fourier transform of a truncated NFW halo of unit mass, at x = k r_s."""
    x_outer = (1 + concentration) * x
    si_outer, ci_outer = scipy.special.sici(x_outer)
    si, ci = scipy.special.sici(x)
    edge = np.sin(concentration * x) / x_outer
    mass = np.log1p(concentration) - concentration / (1 + concentration)
    return (np.sin(x) * (si_outer - si) + np.cos(x) * (ci_outer - ci) - edge) / mass
