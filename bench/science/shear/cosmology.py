"""The lensing spectrum of a flat Lambda-CDM universe: a Limber integral over CAMB's halofit."""

import functools
from dataclasses import dataclass
from importlib import metadata
from typing import Literal

import numpy as np

from bench.core.arrays import Array
from bench.core.errors import InputError
from bench.io.cache import cached
from bench.science.shear.spectrum import Spectrum

_HUBBLE_DISTANCE = 2997.92458
"""In Mpc/h."""
_LARGEST_K = 60.0


@dataclass(frozen=True)
class LineOfSight:
    """What lies between us and the sources, in comoving Mpc/h."""

    z: Array
    distance: Array
    efficiency: Array
    """W of Eq. 10: the convergence is the integral of W delta over distance."""
    growth: Array
    k: Array
    linear_power: Array
    """At z = 0."""


@dataclass(frozen=True)
class Cosmology:
    """The parameters, with sources distributed as z^2 exp(-(z / z0)^1.5)."""

    omega_m: float = 0.27
    sigma8: float = 0.81
    omega_b: float = 0.045
    h: float = 0.71
    n_s: float = 0.96
    z0: float = 0.5
    halofit: Literal["takahashi", "original"] = "takahashi"

    def __post_init__(self) -> None:
        if not (0 < self.omega_b < self.omega_m <= 1 and min(self.sigma8, self.h, self.z0) > 0):
            raise InputError("a cosmology needs 0 < omega_b < omega_m <= 1, and sigma8, h, z0 > 0")

    def spectrum(self) -> Spectrum:
        return Spectrum(_tables(self)["ell"], _tables(self)["cl"])

    def line_of_sight(self) -> LineOfSight:
        return LineOfSight(**{k: v for k, v in _tables(self).items() if k not in ("ell", "cl")})


@functools.lru_cache(maxsize=8)
def _tables(cosmology: Cosmology) -> dict[str, Array]:
    key = f"{cosmology!r} {metadata.version('camb')}".encode()
    return cached(__file__, key, lambda: _compute(cosmology))


def _compute(c: Cosmology) -> dict[str, Array]:
    import camb

    z = 9 * c.z0 * np.linspace(0, 1, 401)[1:] ** 2
    settings = camb.set_params(
        H0=100 * c.h,
        ombh2=c.omega_b * c.h**2,
        omch2=(c.omega_m - c.omega_b) * c.h**2,
        mnu=0,
        ns=c.n_s,
        As=2e-9,
        halofit_version=c.halofit,
        WantCls=False,
    )
    settings.set_matter_power(
        np.linspace(z[-1] ** 0.5, 0, 24) ** 2, kmax=_LARGEST_K, nonlinear=True, silent=True
    )
    results = camb.get_transfer_functions(settings)
    # Halofit is not linear in the amplitude, so that is fixed first.
    results.calc_power_spectra()
    settings.InitPower.As *= (c.sigma8 / results.get_sigma8_0()) ** 2
    results.power_spectra_from_transfer(settings.InitPower)
    # By default CAMB's interpolators take k in h/Mpc and give P in (Mpc/h)^3.
    linear, halofit = (
        results.get_matter_power_interpolator(nonlinear, extrap_kmax=1e6, silent=True)
        for nonlinear in (False, True)
    )
    distance = results.comoving_radial_distance(z) * c.h
    sources = z**2 * np.exp(-((z / c.z0) ** 1.5)) * np.gradient(z)
    behind = np.maximum(1 - distance[:, None] / distance, 0) @ sources / sources.sum()
    efficiency = 1.5 * c.omega_m / _HUBBLE_DISTANCE**2 * (1 + z) * distance * behind

    ell = np.geomspace(1, 1e6, 241)
    k = (ell[:, None] + 0.5) / distance
    power = halofit.P(np.broadcast_to(z, k.shape), np.clip(k, halofit.kmin, 1e6), grid=False) * (
        k < 1e6
    )
    wavenumbers = np.geomspace(1e-4, 1e3, 600)
    return {
        "ell": ell,
        "cl": power @ ((efficiency / distance) ** 2 * np.gradient(distance)),
        "z": z,
        "distance": distance,
        "efficiency": efficiency,
        "growth": np.sqrt(linear.P(z, 0.1).ravel() / linear.P(0, 0.1)),
        "k": wavenumbers,
        "linear_power": linear.P(0, wavenumbers),
    }
