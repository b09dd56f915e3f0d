"""Gridding kernels. Angles are in degrees."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from bench.core.arrays import Array
from bench.core.errors import InputError, unknown

FWHM_PER_SIGMA = math.sqrt(8 * math.log(2))
NAMES = ("gauss1d", "gauss2d", "tapered_sinc", "gjinc")
_TAPER, _WIDTH = 2.52, 1.55
_FIRST_ZERO_OF_J1 = 3.8317059702075125


@dataclass(frozen=True)
class Kernel:
    """A weight as a function of the distance from a target, which is zero from `radius` on.

    >>> Kernel.gauss1d(sigma=0.1)([0.0, 0.1, 0.4]).round(3).tolist()
    [1.0, 0.607, 0.0]
    """

    name: str
    parameters: dict[str, float]
    radius: float
    function: Callable[[Array], Array] | None = field(default=None, compare=False)

    def __post_init__(self) -> None:
        for key, value in self.parameters.items():
            if not math.isfinite(value) or (value <= 0 and key != "pa"):
                raise InputError(f"the kernel's {key} must be a positive number, not {value}")
        if not 0 < self.radius <= 180:
            raise InputError(f"the support radius must be 0 to 180 degrees, not {self.radius:g}")

    @classmethod
    def gauss1d(cls, sigma: float, support: float = 3.0) -> "Kernel":
        """exp(-d^2 / 2 sigma^2), out to `support` sigmas."""
        return cls("gauss1d", {"sigma": sigma}, support * sigma)

    @classmethod
    def gauss2d(cls, major: float, minor: float, pa: float, support: float = 3.0) -> "Kernel":
        """An elliptical Gaussian of these sigmas, its major axis `pa` degrees east of north."""
        return cls(
            "gauss2d", {"major": major, "minor": minor, "pa": pa}, support * max(major, minor)
        )

    @classmethod
    def tapered_sinc(
        cls, sigma: float, a: float = _TAPER, b: float = _WIDTH, support: float = 3.0
    ) -> "Kernel":
        """sin(x/b) / (x/b) exp(-(x/a)^2), with x = pi d / sigma."""
        return cls("tapered_sinc", {"sigma": sigma, "a": a, "b": b}, support * sigma)

    @classmethod
    def gjinc(cls, pixel: float) -> "Kernel":
        """J1(u) / u exp(-(r/2.52)^2), with u = pi r / 1.55 and r in pixels, to its first null."""
        return cls("gjinc", {"pixel": pixel}, _FIRST_ZERO_OF_J1 * _WIDTH / math.pi * pixel)

    @classmethod
    def radial(cls, function: Callable[[Array], Array], radius: float) -> "Kernel":
        """Any smooth function of an array of distances."""
        return cls("radial", {}, radius, function)

    @classmethod
    def of_width(
        cls,
        name: str,
        fwhm: float,
        support: float = 3.0,
        minor_fwhm: float | None = None,
        pa: float | None = None,
    ) -> "Kernel":
        """The named kernel, scaled so that its full width at half maximum is `fwhm`."""
        if name not in NAMES:
            raise unknown("kernel", name, NAMES)
        if name == "gauss2d":
            minor = (minor_fwhm or fwhm) / FWHM_PER_SIGMA
            return cls.gauss2d(fwhm / FWHM_PER_SIGMA, minor, pa or 0.0, support)
        if minor_fwhm is not None or pa is not None:
            raise InputError("a minor axis and a position angle need --kernel gauss2d")
        if name == "gauss1d":
            return cls.gauss1d(fwhm / FWHM_PER_SIGMA, support)
        if name == "gjinc":
            return cls.gjinc(fwhm / cls.gjinc(1.0).fwhm)
        return cls.tapered_sinc(fwhm / cls.tapered_sinc(1.0).fwhm, support=support)

    @property
    def fwhm(self) -> float:
        """The full width at half maximum; of an elliptical kernel, the narrower one."""
        if self.name.startswith("gauss"):
            return FWHM_PER_SIGMA * min(v for key, v in self.parameters.items() if key != "pa")
        distances = np.linspace(0, self.radius, 20_001)
        falling = np.minimum.accumulate(self.profile(distances))
        return 2 * float(np.interp(-falling[0] / 2, -falling, distances))

    def __call__(self, distance: ArrayLike, bearing: ArrayLike = 0.0) -> Array:
        """The weight of a sample. `bearing` runs from the target to it, north through east."""
        distance = np.asarray(distance, float)
        return np.where(distance < self.radius, self.profile(distance, bearing), 0.0)

    def profile(self, distance: Array, bearing: ArrayLike = 0.0) -> Array:
        """The weight, without the cut at `radius`."""
        p = self.parameters
        if self.function is not None:
            try:
                return np.broadcast_to(np.asarray(self.function(distance), float), distance.shape)
            except (TypeError, ValueError):
                return np.vectorize(self.function, otypes=[float])(distance)
        if self.name == "gauss1d":
            return np.exp(-0.5 * (distance / p["sigma"]) ** 2)
        if self.name == "gauss2d":
            turn = np.radians(np.asarray(bearing) - p["pa"])
            inverse = (np.cos(turn) / p["major"]) ** 2 + (np.sin(turn) / p["minor"]) ** 2
            return np.exp(-0.5 * distance**2 * inverse)
        if self.name == "tapered_sinc":
            x = distance / p["sigma"]
            return np.sinc(x / p["b"]) * np.exp(-((np.pi * x / p["a"]) ** 2))
        from scipy.special import j1

        r = np.maximum(distance / p["pixel"], 1e-30)
        return j1(np.pi * r / _WIDTH) / (np.pi * r / _WIDTH) * np.exp(-((r / _TAPER) ** 2))
