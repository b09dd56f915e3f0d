"""Gridding kernels. Angles are in degrees."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from bench.core.arrays import Array
from bench.core.errors import InputError, unknown
from bench.core.units import Angle, degrees

FWHM_PER_SIGMA = math.sqrt(8 * math.log(2))
NAMES = ("gauss1d", "gauss2d", "tapered_sinc", "gjinc")
SHAPE_PARAMETERS = ("pa", "a", "b")
"""Those that are not sizes."""
_TAPER = 2.52
_WIDTH = 1.55
"""The usual scales of the Gaussian taper and of the sinc or jinc under it."""
_FIRST_ZERO_OF_J1 = 3.8317059702075125
_FWHM_SAMPLES = 20_001
"""The distances at which a kernel is tabulated, to find its half maximum."""
_TINY = 1e-30
"""Keeps J1(u) / u from being 0 / 0."""


@dataclass(frozen=True)
class Kernel:
    """A weight as a function of the distance from a target, which is zero from `radius` on.

    A gridded value is sum(K w v) / sum(K w) over samples of value v and weight w, as in Winkel et
    al. (2016), so the kernel K needs no normalisation. Make one with a class method.

    Parameters
    ----------
    name : str
        "gauss1d", "gauss2d", "tapered_sinc", "gjinc" or "radial".
    parameters : dict of str to float
        Those of the class method of that name, without `support`. Angles are in degrees.
    radius : float
        The support radius in degrees, up to 180.
    function : callable, optional
        For "radial", the weight as a function of distances in degrees. It takes no part in
        comparing kernels.

    Raises
    ------
    InputError
        If a parameter is not finite, one other than `pa` is not positive, or the radius is out of
        range.

    Examples
    --------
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
    def gauss1d(cls, sigma: Angle, support: float = 3.0) -> "Kernel":
        """A round Gaussian: exp(-d^2 / 2 sigma^2) at a distance d.

        Parameters
        ----------
        sigma : float
            The standard deviation, in degrees.
        support : float
            The support radius, in sigmas.

        Returns
        -------
        Kernel
        """
        sigma = degrees(sigma, "sigma")
        return cls("gauss1d", {"sigma": sigma}, support * sigma)

    @classmethod
    def gauss2d(cls, major: Angle, minor: Angle, pa: Angle, support: float = 3.0) -> "Kernel":
        """An elliptical Gaussian: exp(-(u^2 / major^2 + v^2 / minor^2) / 2).

        Here u and v are a sample's offsets along the major and the minor axis.

        Parameters
        ----------
        major, minor : float
            The standard deviations along the two axes, in degrees.
        pa : float
            The position angle of the major axis, in degrees east of north.
        support : float
            The radius of the circular support, in units of the larger standard deviation.

        Returns
        -------
        Kernel
        """
        major, minor = degrees(major, "major"), degrees(minor, "minor")
        pa = degrees(pa, "pa", signed=True)
        radius = support * max(major, minor)
        return cls("gauss2d", {"major": major, "minor": minor, "pa": pa}, radius)

    @classmethod
    def tapered_sinc(
        cls, sigma: Angle, a: float = _TAPER, b: float = _WIDTH, support: float = 3.0
    ) -> "Kernel":
        """A sinc under a Gaussian: sin(x/b) / (x/b) exp(-(x/a)^2), with x = pi d / sigma.

        Parameters
        ----------
        sigma : float
            The scale of the distance d, in degrees.
        a : float
            The width of the Gaussian, in units of x.
        b : float
            The width of the sinc, whose first null is at d = b sigma.
        support : float
            The support radius, in sigmas.

        Returns
        -------
        Kernel
        """
        sigma = degrees(sigma, "sigma")
        return cls("tapered_sinc", {"sigma": sigma, "a": a, "b": b}, support * sigma)

    @classmethod
    def gjinc(cls, pixel: Angle) -> "Kernel":
        """A jinc under a Gaussian: J1(u) / u exp(-(r/2.52)^2), with u = pi r / 1.55.

        Parameters
        ----------
        pixel : float
            The unit of the distance r, in degrees: usually the map's pixel.

        Returns
        -------
        Kernel
            It is 0.5 at the centre, and ends at its first null, 1.89 pixels out.
        """
        pixel = degrees(pixel, "pixel")
        first_null_pixels = _FIRST_ZERO_OF_J1 * _WIDTH / math.pi
        return cls("gjinc", {"pixel": pixel}, first_null_pixels * pixel)

    @classmethod
    def radial(cls, function: Callable[[Array], Array], radius: Angle) -> "Kernel":
        """A kernel of your own, which depends on the distance alone.

        Parameters
        ----------
        function : callable
            From an array of distances in degrees to their weights; one that takes only single
            numbers also works. It must be smooth, as a gridder may tabulate it.
        radius : float
            The support radius, in degrees.

        Returns
        -------
        Kernel
        """
        return cls("radial", {}, degrees(radius, "radius"), function)

    @classmethod
    def of_width(
        cls,
        name: str,
        fwhm: Angle,
        support: float = 3.0,
        minor_fwhm: Angle | None = None,
        pa: Angle | None = None,
    ) -> "Kernel":
        """The named kernel, scaled so that its full width at half maximum is `fwhm`.

        Parameters
        ----------
        name : {"gauss1d", "gauss2d", "tapered_sinc", "gjinc"}
            The kind of kernel.
        fwhm : float
            In degrees; for "gauss2d", along the major axis.
        support : float
            The support radius, in sigmas. "gjinc" ignores it, and ends at its first null.
        minor_fwhm : float, optional
            For "gauss2d", the width along the minor axis in degrees; by default `fwhm`.
        pa : float, optional
            For "gauss2d", the major axis's angle in degrees east of north; by default 0.

        Returns
        -------
        Kernel

        Raises
        ------
        InputError
            If the name is unknown, or a round kernel is given `minor_fwhm` or `pa`.
        """
        if name not in NAMES:
            raise unknown("kernel", name, NAMES)
        fwhm = degrees(fwhm, "fwhm")
        if name == "gauss2d":
            major = fwhm / FWHM_PER_SIGMA
            minor = (
                fwhm if minor_fwhm is None else degrees(minor_fwhm, "minor_fwhm")
            ) / FWHM_PER_SIGMA
            return cls.gauss2d(major, minor, 0.0 if pa is None else pa, support)
        if minor_fwhm is not None or pa is not None:
            raise InputError("a minor axis and a position angle need the kernel gauss2d")
        if name == "gauss1d":
            return cls.gauss1d(fwhm / FWHM_PER_SIGMA, support)
        if name == "gjinc":
            fwhm_per_pixel = cls.gjinc(1.0).fwhm
            return cls.gjinc(fwhm / fwhm_per_pixel)
        fwhm_per_sigma = cls.tapered_sinc(1.0).fwhm
        return cls.tapered_sinc(fwhm / fwhm_per_sigma, support=support)

    @property
    def fwhm(self) -> float:
        """The full width at half maximum in degrees; of an elliptical kernel, the narrower one."""
        if self.name.startswith("gauss"):
            sigmas = [value for key, value in self.parameters.items() if key != "pa"]
            return FWHM_PER_SIGMA * min(sigmas)
        distances = np.linspace(0, self.radius, _FWHM_SAMPLES)
        falling = np.minimum.accumulate(self.profile(distances))
        half_maximum = falling[0] / 2
        # Negated, as `interp` needs a table that rises.
        half_width = np.interp(-half_maximum, -falling, distances)
        return 2 * float(half_width)

    def widened(self, factor: float) -> "Kernel":
        """The same shape at another size.

        Parameters
        ----------
        factor : float
            By which its width and its support radius are multiplied.

        Returns
        -------
        Kernel
        """
        if factor == 1:
            return self
        parameters = {
            key: value if key in SHAPE_PARAMETERS else factor * value
            for key, value in self.parameters.items()
        }
        function = None if self.function is None else lambda d: self.profile(np.asarray(d) / factor)
        return Kernel(self.name, parameters, factor * self.radius, function)

    def __call__(self, distance: ArrayLike, bearing: ArrayLike = 0.0) -> Array:
        """The weight of a sample.

        Parameters
        ----------
        distance : array_like
            From the target to the sample along a great circle, in degrees.
        bearing : array_like
            From the target to the sample, in degrees east of north. Only "gauss2d" uses it.

        Returns
        -------
        ndarray
            A weight for each distance, which is 0 from `radius` on.
        """
        distance = np.asarray(distance, float)
        return np.where(distance < self.radius, self.profile(distance, bearing), 0.0)

    def profile(self, distance: Array, bearing: ArrayLike = 0.0) -> Array:
        """The weight, without the cut at `radius`.

        Parameters
        ----------
        distance : ndarray
            From the target to the sample along a great circle, in degrees.
        bearing : array_like
            From the target to the sample, in degrees east of north. Only "gauss2d" uses it.

        Returns
        -------
        ndarray
            A weight for each distance.
        """
        if self.function is not None:
            return _evaluate(self.function, distance)
        if self.name == "gauss1d":
            return np.exp(-0.5 * (distance / self.parameters["sigma"]) ** 2)
        if self.name == "gauss2d":
            return _gauss2d(distance, bearing, self.parameters)
        if self.name == "tapered_sinc":
            return _tapered_sinc(distance, self.parameters)
        if self.name == "gjinc":
            return _gjinc(distance, self.parameters["pixel"])
        raise unknown("kernel", self.name, NAMES)


def _evaluate(function: Callable[[Array], Array], distance: Array) -> Array:
    """A user's function, which may give a constant or take only one number at a time."""
    try:
        weights = np.asarray(function(distance), float)
        return np.broadcast_to(weights, distance.shape)
    except (TypeError, ValueError):
        return np.vectorize(function, otypes=[float])(distance)


def _gauss2d(distance: Array, bearing: ArrayLike, parameters: dict[str, float]) -> Array:
    from_major_axis = np.radians(np.asarray(bearing) - parameters["pa"])
    along = np.cos(from_major_axis) / parameters["major"]
    across = np.sin(from_major_axis) / parameters["minor"]
    inverse_variance = along**2 + across**2
    return np.exp(-0.5 * distance**2 * inverse_variance)


def _tapered_sinc(distance: Array, parameters: dict[str, float]) -> Array:
    sigmas = distance / parameters["sigma"]
    taper = np.exp(-((np.pi * sigmas / parameters["a"]) ** 2))
    # NumPy's sinc supplies the factor of pi.
    return np.sinc(sigmas / parameters["b"]) * taper


def _gjinc(distance: Array, pixel: float) -> Array:
    from scipy.special import j1

    r = np.maximum(distance / pixel, _TINY)
    u = np.pi * r / _WIDTH
    taper = np.exp(-((r / _TAPER) ** 2))
    return j1(u) / u * taper
