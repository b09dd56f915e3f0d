"""Periodic convergence maps that look like those of N-body simulations, and are made in moments.

They have filaments and voids, and haloes that are lumpy, drawn out and attended by smaller ones.
What real simulations disagree on, such as the haloes' sizes, is drawn anew for each map.
"""

from typing import NamedTuple

import numpy as np
import scipy

import bench
from bench import Array, Cosmology
from bench_datasets import convergence
from bench_datasets.haloes import Kinds, halo_kinds, nfw

_SCALES_ARCMIN = np.geomspace(0.04, 10, 13)
"""The scale radii in which haloes are drawn."""
_MOST_PER_PIXEL = 0.05
"""Haloes of a commoner kind are left to the background."""
_LARGE_MASS = 3e13
"""In M_sun/h. Larger haloes come in lumps, and attract the smaller."""
_LUMP_SHARES = (4.0, 1.0, 1.0, 0.5)
_USUAL_CONCENTRATION = 6.0
_REACHES = (5, 30)
"""In scale radii. Matter that is still falling in goes on well beyond a halo's edge."""
_MASS_SCATTER = 0.2
_SIZE_SCATTER = 0.3
_WEB_CELLS_ARCMIN = (2.0, 4.0, 8.0)
_LEAST_BACKGROUND_SHARE = 0.15
_RINGS = 24


class _Haloes(NamedTuple):
    """Their places in pixels as x + iy, their summed convergences, and their scale radii."""

    places: Array
    kappas: Array
    scales_arcmin: Array


def web_sky(
    cosmology: Cosmology,
    side: int,
    pixel_arcmin: float,
    rng: np.random.Generator,
    clusters: int = 0,
) -> Array:
    """A square map of roughly the cosmology's spectrum, with so many great `clusters` extra."""
    shape = side, side
    pixel_sr = np.radians(pixel_arcmin / 60) ** 2
    kinds = halo_kinds(cosmology)
    per_pixel = np.where(kinds.per_sr * pixel_sr < _MOST_PER_PIXEL, kinds.per_sr * pixel_sr, 0)
    ell = bench.multipoles(shape, pixel_arcmin)
    background = _background(cosmology, kinds, per_pixel, ell, pixel_arcmin, rng)
    density = background / convergence.lognormal_shift(cosmology)

    spread = rng.uniform(0.7, 1.4)
    reach = np.exp(rng.uniform(*np.log(_REACHES)))
    is_large = kinds.mass > _LARGE_MASS
    counts = rng.poisson(per_pixel * side**2)
    greatest = np.flatnonzero(kinds.mass > 10 * _LARGE_MASS)
    np.add.at(counts, rng.choice(greatest, clusters), 1)

    def drawn(chosen: Array, odds: Array) -> _Haloes:
        own = np.repeat(np.flatnonzero(chosen), counts[chosen])
        cumulative = np.cumsum(odds)
        y, x = np.divmod(np.searchsorted(cumulative, cumulative[-1] * rng.random(len(own))), side)
        places = x + 1j * y + rng.uniform(-0.5, 0.5, (len(own), 2)) @ [1, 1j]
        factors = rng.lognormal(0, _MASS_SCATTER, len(own))
        scales = 60 * np.degrees(kinds.scale_rad[own]) * np.cbrt(factors)
        scales *= spread * rng.lognormal(0, _SIZE_SCATTER, len(own))
        return _Haloes(places, factors * kinds.kappa_sr[own] / pixel_sr, scales)

    large = drawn(is_large, np.exp(np.minimum(rng.uniform(1, 2) * density, 3)))
    modes = _painted(_in_lumps(large, pixel_arcmin, rng), ell, reach)
    around_large = scipy.ndimage.gaussian_filter(
        scipy.fft.irfft2(modes, shape), rng.uniform(0.5, 3) / pixel_arcmin, mode="wrap"
    )
    density += around_large / convergence.lognormal_shift(cosmology)
    small = drawn(~is_large, np.maximum(1 + rng.uniform(0.6, 1.4) * density, 0.05))
    modes += _painted(small, ell, reach)
    kappa = background + scipy.fft.irfft2(modes, shape)
    return kappa - kappa.mean()


def _background(
    cosmology: Cosmology,
    kinds: Kinds,
    per_pixel: Array,
    ell: Array,
    pixel_arcmin: float,
    rng: np.random.Generator,
) -> Array:
    """What makes up the spectrum beside the haloes, which amplify it by following it."""
    shape = len(ell), len(ell)
    known = np.geomspace(ell[0, 1], ell.max(), _RINGS)
    profiles = nfw(known * kinds.scale_rad[:, None], kinds.concentration[:, None])
    profiles *= kinds.kappa_sr[:, None]
    per_sr = np.where(per_pixel > 0, kinds.per_sr, 0)
    total = cosmology.spectrum()(known)
    shift = convergence.lognormal_shift(cosmology)
    rest = np.maximum(total - per_sr @ profiles**2, _LEAST_BACKGROUND_SHARE * total)
    rest /= (1 + 1.3 * per_sr @ profiles / shift) ** 2
    power = bench.Spectrum(known, rest).on_grid(shape, pixel_arcmin)

    web = sum(_web(ell, pixel_arcmin, cell, rng) for cell in _WEB_CELLS_ARCMIN)
    modes = scipy.fft.rfft2(web, norm="ortho")
    rings = np.searchsorted(known, ell).ravel()
    wanted, found = (np.bincount(rings, each.ravel()) for each in (power, np.abs(modes) ** 2))
    gains = np.sqrt(np.divide(wanted, found, out=np.zeros_like(found), where=found > 0))
    web = scipy.fft.irfft2(modes * gains[rings].reshape(ell.shape), shape, norm="ortho")
    share = rng.uniform(0.2, 0.8)
    return share**0.5 * web + convergence.lognormal((1 - share) * power, shape, shift, rng)


def _web(ell: Array, pixel_arcmin: float, cell_arcmin: float, rng: np.random.Generator) -> Array:
    """A sheet of matter that has streamed until its filaments form, after Zel'dovich (1970)."""
    side = len(ell)
    cell_ell = 2 * np.pi / np.radians(max(cell_arcmin, 1.5 * pixel_arcmin) / 60)
    frequencies = scipy.fft.rfftfreq(side) + 1j * scipy.fft.fftfreq(side)[:, None]
    frequencies[0, 0] = 1
    linear = scipy.fft.rfft2(rng.standard_normal((side, side)))
    linear *= np.exp(-((ell / cell_ell) ** 2)) * np.abs(frequencies) ** -0.6
    linear[0, 0] = 0
    linear *= rng.uniform(1, 1.8) / scipy.fft.irfft2(linear, (side, side)).std()
    potential = 1j * linear / (2 * np.pi * np.abs(frequencies) ** 2)
    gradient = [potential * frequencies.real, potential * frequencies.imag]
    along_x, along_y = scipy.fft.irfft2(gradient, (side, side))
    flow = along_x + 1j * along_y
    y, x = np.indices((side, side))
    moved = x + 1j * y + flow
    # More particles start between these, or the voids would show single ones.
    between = [(np.roll(flow, -1, axis) - flow + step) / 2 for axis, step in ((1, 1), (0, 1j))]
    places = np.array([moved, moved + between[0], moved + between[1], moved + sum(between)])
    return _deposited(places.ravel(), np.ones(places.size), side)


def _in_lumps(haloes: _Haloes, pixel_arcmin: float, rng: np.random.Generator) -> _Haloes:
    """Each as a core and some lumps, which lie roughly along a line."""
    count = len(haloes.places)
    shares = rng.dirichlet(_LUMP_SHARES, count)
    offsets = rng.standard_normal((count, len(_LUMP_SHARES), 2)) @ [1, 0.5j]
    offsets[:, 0] = 0
    axes = rng.lognormal(0.3, 0.5, count) * np.exp(2j * np.pi * rng.random(count))
    offsets *= (axes * haloes.scales_arcmin / pixel_arcmin)[:, None]
    places = haloes.places[:, None] + offsets
    scales = haloes.scales_arcmin[:, None] * np.cbrt(shares)
    return _Haloes(places.ravel(), (haloes.kappas[:, None] * shares).ravel(), scales.ravel())


def _painted(haloes: _Haloes, ell: Array, reach: float) -> Array:
    """The modes of their convergence, if each goes on for `reach` scale radii."""
    known = np.geomspace(ell[0, 1], ell.max(), 10 * _RINGS)
    rings = np.minimum(np.searchsorted(known, ell), len(known) - 1)
    steps = np.arange(len(_SCALES_ARCMIN))
    nearest = np.rint(np.interp(np.log(haloes.scales_arcmin), np.log(_SCALES_ARCMIN), steps))
    modes = np.zeros(ell.shape, complex)
    for step in np.unique(nearest).astype(int):
        own = nearest == step
        centres = _deposited(haloes.places[own], haloes.kappas[own], len(ell))
        profile = nfw(known * np.radians(_SCALES_ARCMIN[step] / 60), reach)
        modes += scipy.fft.rfft2(centres) * profile[rings]
    return modes * _enclosed(reach) / _enclosed(_USUAL_CONCENTRATION)


def _enclosed(radius: float) -> float:
    """An NFW halo's mass within so many scale radii, but for a factor."""
    return np.log1p(radius) - radius / (1 + radius)


def _deposited(places: Array, amounts: Array, side: int) -> Array:
    """Each amount shared among the four nearest pixels of a periodic map."""
    left, low = np.floor(places.real), np.floor(places.imag)
    right_share, high_share = places.real - left, places.imag - low
    pixels = (low.astype(int) % side) * side + left.astype(int) % side
    total = np.zeros((side, side))
    for dy, along_y in enumerate((1 - high_share, high_share)):
        for dx, along_x in enumerate((1 - right_share, right_share)):
            part = np.bincount(pixels, amounts * along_x * along_y, side**2)
            total += np.roll(part.reshape(side, side), (dy, dx), (0, 1))
    return total
