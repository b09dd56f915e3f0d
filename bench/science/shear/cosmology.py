"""The lensing spectrum of a flat Lambda-CDM universe: a Limber integral over CAMB's halofit."""

import functools
from dataclasses import dataclass, fields
from importlib import metadata
from pathlib import Path
from typing import Any, Literal

import numpy as np

from bench.core.arrays import Array
from bench.core.errors import InputError
from bench.io.cache import cached
from bench.science.shear.spectrum import Spectrum

DEFAULT_TABLES = Path(__file__).with_name("default_cosmology.npz")
"""`np.savez` of `computed_tables(Cosmology())`, which spares a first mass map the run of CAMB."""
_HUBBLE_DISTANCE = 2997.92458
"""In Mpc/h."""
_LARGEST_COMPUTED_K = 60.0
"""In 1/Mpc. Beyond it CAMB extrapolates."""
_LARGEST_K = 1e6
"""In h/Mpc. Beyond it the power counts as zero."""
_GROWTH_K = 0.1
"""In h/Mpc. Without massive neutrinos, the linear growth is nearly the same at any."""
_TRIAL_AMPLITUDE = 2e-9
"""The primordial A_s from which the one that gives sigma8 is scaled."""
_DEEPEST_IN_Z0 = 9
"""Fewer than 1e-10 of the sources lie beyond this multiple of z0."""
_SIGHT_STEPS = 400
_POWER_REDSHIFTS = 24


@dataclass(frozen=True)
class LineOfSight:
    """What lies between us and the sources, in comoving Mpc/h.

    Parameters
    ----------
    z : ndarray
        (steps,) rising redshifts, out to where no sources are left.
    distance : ndarray
        (steps,) the comoving distance to each, in Mpc/h.
    efficiency : ndarray
        (steps,) W of Eq. 10 of VanderPlas et al. (2012), in h/Mpc. The convergence is the integral
        over distance of W times the density contrast.
    growth : ndarray
        (steps,) the linear growth factor, which is 1 at z = 0.
    k : ndarray
        (wavenumbers,) in h/Mpc.
    linear_power : ndarray
        (wavenumbers,) the linear matter power at each and at z = 0, in (Mpc/h)^3.
    """

    z: Array
    distance: Array
    efficiency: Array
    growth: Array
    k: Array
    linear_power: Array


@dataclass(frozen=True)
class Cosmology:
    """The parameters, with sources distributed as z^2 exp(-(z / z0)^1.5).

    The universe is flat Lambda-CDM with massless neutrinos, and the sources follow Eq. 11 of
    VanderPlas et al. (2012). What CAMB computes for one set of parameters is cached on disk.

    Parameters
    ----------
    omega_m : float
        Today's density of all matter, over the critical density.
    sigma8 : float
        Today's linear RMS density contrast in spheres of radius 8 Mpc/h.
    omega_b : float
        Today's density of baryons, over the critical density.
    h : float
        The Hubble constant, in units of 100 km/s/Mpc.
    n_s : float
        The index of the primordial spectrum.
    z0 : float
        The scale of the sources' redshifts.
    halofit : {"takahashi", "original"}
        CAMB's fit for the nonlinear power; "original" is that of Smith et al. (2003).

    Raises
    ------
    InputError
        Unless 0 < omega_b < omega_m <= 1, and sigma8, h and z0 are positive.
    """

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
        if self.halofit not in ("takahashi", "original"):
            raise InputError(f"halofit must be takahashi or original, not {self.halofit!r}")

    def spectrum(self) -> Spectrum:
        """The convergence power spectrum, by the Limber integral.

        C_ell is the integral of (W / chi)^2 P((ell + 1/2) / chi, z) over the distance chi, for the
        nonlinear matter power P. This is Eq. 9 of VanderPlas et al. (2012), with ell + 1/2 for ell.

        Returns
        -------
        Spectrum
            Tabulated from ell = 1 to 1e6.
        """
        tables = _tables(self)
        return Spectrum(tables["ell"], tables["cl"])

    def line_of_sight(self) -> LineOfSight:
        """The distances, lensing efficiency and linear growth in front of the sources.

        Returns
        -------
        LineOfSight
            At 400 redshifts up to 9 z0, with the linear power from k = 1e-4 to 1e3 h/Mpc.
        """
        tables = _tables(self)
        return LineOfSight(**{field.name: tables[field.name] for field in fields(LineOfSight)})


@functools.lru_cache(maxsize=8)
def _tables(cosmology: Cosmology) -> dict[str, Array]:
    if cosmology == Cosmology():
        with np.load(DEFAULT_TABLES) as stored:
            return dict(stored)
    key = f"{cosmology!r} {metadata.version('camb')}".encode()
    return cached(__file__, key, lambda: computed_tables(cosmology))


def computed_tables(cosmology: Cosmology) -> dict[str, Array]:
    """The fields of the spectrum and of the line of sight."""
    # Squared, so that the steps are finest nearby. The integrands are undefined at z = 0.
    steps = np.linspace(0, 1, _SIGHT_STEPS + 1)[1:]
    z = _DEEPEST_IN_Z0 * cosmology.z0 * steps**2
    results = _run_camb(cosmology, deepest_z=z[-1])
    linear = _matter_power(results, nonlinear=False)
    halofit = _matter_power(results, nonlinear=True)

    distance = results.comoving_radial_distance(z) * cosmology.h
    efficiency = _efficiency(cosmology, z, distance)
    ell = np.geomspace(1, 1e6, 241)
    k = np.geomspace(1e-4, 1e3, 600)
    return {
        "ell": ell,
        "cl": _limber(ell, halofit, z, distance, efficiency),
        "z": z,
        "distance": distance,
        "efficiency": efficiency,
        "growth": np.sqrt(linear.P(z, _GROWTH_K).ravel() / linear.P(0, _GROWTH_K)),
        "k": k,
        "linear_power": linear.P(0, k),
    }


def _run_camb(cosmology: Cosmology, deepest_z: float) -> Any:
    """CAMB's results, at the amplitude that gives the cosmology's sigma8."""
    import camb

    settings = camb.set_params(
        H0=100 * cosmology.h,
        ombh2=cosmology.omega_b * cosmology.h**2,
        omch2=(cosmology.omega_m - cosmology.omega_b) * cosmology.h**2,
        mnu=0,
        ns=cosmology.n_s,
        As=_TRIAL_AMPLITUDE,
        halofit_version=cosmology.halofit,
        WantCls=False,
    )
    redshifts = np.linspace(deepest_z**0.5, 0, _POWER_REDSHIFTS) ** 2
    settings.set_matter_power(redshifts, kmax=_LARGEST_COMPUTED_K, nonlinear=True, silent=True)
    results = camb.get_transfer_functions(settings)
    # Halofit is not linear in the amplitude, so that is fixed first.
    results.calc_power_spectra()
    settings.InitPower.As *= (cosmology.sigma8 / results.get_sigma8_0()) ** 2
    results.power_spectra_from_transfer(settings.InitPower)
    return results


def _matter_power(results: Any, *, nonlinear: bool) -> Any:
    """CAMB's interpolator, whose `P(z, k)` takes k in h/Mpc and gives (Mpc/h)^3."""
    return results.get_matter_power_interpolator(nonlinear, extrap_kmax=_LARGEST_K, silent=True)


def _efficiency(cosmology: Cosmology, z: Array, distance: Array) -> Array:
    """W of Eq. 10, for the sources of Eq. 11."""
    sources = z**2 * np.exp(-((z / cosmology.z0) ** 1.5)) * np.gradient(z)
    # [lens, source]: the distance between them over that to the source, if the lens is in front.
    ratios = np.maximum(1 - distance[:, None] / distance, 0)
    mean_ratio = ratios @ sources / sources.sum()
    return 1.5 * cosmology.omega_m / _HUBBLE_DISTANCE**2 * (1 + z) * distance * mean_ratio


def _limber(ell: Array, halofit: Any, z: Array, distance: Array, efficiency: Array) -> Array:
    """C_ell of Eq. 9."""
    k = (ell[:, None] + 0.5) / distance
    tabulated_k = np.clip(k, halofit.kmin, _LARGEST_K)
    power = halofit.P(np.broadcast_to(z, k.shape), tabulated_k, grid=False)
    power = np.where(k < _LARGEST_K, power, 0.0)
    weights = (efficiency / distance) ** 2 * np.gradient(distance)
    return power @ weights
