"""`cosmologies`: shear fields that each have a cosmology of their own."""

import functools
from dataclasses import dataclass, fields, replace

import numpy as np

import bench
from bench import Array, Cosmology, InputError, LineOfSight, ShearField, ShearTruth, Spectrum
from bench_datasets.shear_mocks import ShearMock

Range = tuple[float, float]
_PIVOT_OMEGA_M = 0.3
_NODES = np.array([0.067, 0.5, 0.933])
"""Chebyshev's, along the logarithm of a range."""
_WIDEST_RATIO = 3
_FEWEST_READER_FIELDS = 10
_LEAST = 1e-300


@dataclass(frozen=True)
class Cosmologies(ShearMock):
    """Mocks whose haloes and spectrum follow a cosmology that is drawn for each field.

    Every method is given the same prior, that of `omega_m` and `sigma8`, so a field's own cosmology
    can be read only from its shear. It has the metric `s8_error`.

    Parameters
    ----------
    galaxies_per_arcmin2, shape_noise, mask_percent, mask, noise, aperture_arcmin
        As for `shear-mock`.
    sky, pixels, pixel_arcmin, z0, halofit
        As for `shear-mock`.
    omega_m, sigma8 : float
        The cosmology of the methods' prior.
    lowest_omega_m, highest_omega_m, lowest_s8, highest_s8 : float
        Each field's omega_m and S8 = sigma8 (omega_m / 0.3)^0.5 are drawn evenly between these.
        The highest may be up to three times the lowest.
    reader_fields : int
        So many spare fields are mapped by each method before the race, to fit the reader of S8.

    Raises
    ------
    InputError
        If a parameter is out of range.
    """

    lowest_omega_m: float = 0.2
    highest_omega_m: float = 0.4
    lowest_s8: float = 0.6
    highest_s8: float = 1.0
    reader_fields: int = 400

    def __post_init__(self) -> None:
        super().__post_init__()
        for name, (low, high) in {"omega_m": self.omega_m_range, "s8": self.s8_range}.items():
            if not 0 < low <= high <= _WIDEST_RATIO * low:
                raise InputError(f"highest_{name} must be 1 to 3 times a positive lowest_{name}")
        if self.lowest_s8 == self.highest_s8:
            raise InputError("highest_s8 must exceed lowest_s8, or there is nothing to measure")
        if self.reader_fields < _FEWEST_READER_FIELDS:
            raise InputError(f"reader_fields must be {_FEWEST_READER_FIELDS} or more")
        for omega_m in self.omega_m_range:
            replace(self._cosmology(), omega_m=omega_m)

    @property
    def omega_m_range(self) -> Range:
        """The lowest and the highest."""
        return self.lowest_omega_m, self.highest_omega_m

    @property
    def s8_range(self) -> Range:
        """The lowest and the highest."""
        return self.lowest_s8, self.highest_s8

    def make(self, index: int, seed: int) -> tuple[ShearField, ShearTruth]:
        """Simulate one field.

        Parameters
        ----------
        index : int
            The field's number, from 0.
        seed : int
            The run's seed.

        Returns
        -------
        problem : ShearField
            The noisy, masked shear.
        truth : ShearTruth
            The convergence and shear without noise, and the field's S8.
        """
        problem, truth = super().make(index, seed)
        s8 = s8_of(self._true_cosmology(index, seed))
        return problem, replace(truth, unmasked=None, s8=s8, typical_s8=sum(self.s8_range) / 2)

    def _true_cosmology(self, index: int, seed: int) -> Cosmology:
        rng = bench.random_stream(seed, "cosmology", index)
        omega_m, s8 = rng.uniform(*self.omega_m_range), rng.uniform(*self.s8_range)
        own = vars(_with(self._cosmology(), omega_m, s8))
        return Interpolated(**own, omega_m_range=self.omega_m_range, s8_range=self.s8_range)


def s8_of(cosmology: Cosmology) -> float:
    """sigma8 (omega_m / 0.3)^0.5."""
    return cosmology.sigma8 * (cosmology.omega_m / _PIVOT_OMEGA_M) ** 0.5


def _with(cosmology: Cosmology, omega_m: float, s8: float) -> Cosmology:
    sigma8 = s8 / (omega_m / _PIVOT_OMEGA_M) ** 0.5
    others = {field.name: getattr(cosmology, field.name) for field in fields(Cosmology)}
    return replace(Cosmology(**others), omega_m=float(omega_m), sigma8=float(sigma8))


@dataclass(frozen=True, kw_only=True)
class Interpolated(Cosmology):
    """A cosmology whose tables are interpolated between nine of CAMB's, which take seconds each."""

    omega_m_range: Range
    s8_range: Range

    def spectrum(self) -> Spectrum:
        tables = self._tables()
        return Spectrum(tables["ell"], tables["cl"])

    def line_of_sight(self) -> LineOfSight:
        tables = self._tables()
        return LineOfSight(**{field.name: tables[field.name] for field in fields(LineOfSight)})

    def _tables(self) -> dict[str, Array]:
        shares = np.outer(
            _shares(self.omega_m, self.omega_m_range), _shares(s8_of(self), self.s8_range)
        )
        known = _known(_with(self, _PIVOT_OMEGA_M, 1.0), self.omega_m_range, self.s8_range)
        return {name: np.exp(shares.ravel() @ logs) for name, logs in known.items()}


def _shares(value: float, span: Range) -> Array:
    """Those of the three nodes in the parabola through them."""
    low, high = span
    place = np.log(value / low) / np.log(high / low) if high > low else 0.5
    return place ** np.arange(len(_NODES)) @ np.linalg.inv(np.vander(_NODES, increasing=True))


@functools.lru_cache(maxsize=4)
def _known(others: Cosmology, omega_m_range: Range, s8_range: Range) -> dict[str, Array]:
    """The logarithm of each table, with a row for each node."""
    omegas, s8s = (low * (high / low) ** _NODES for low, high in (omega_m_range, s8_range))
    nodes = [_with(others, omega_m, s8) for omega_m in omegas for s8 in s8s]
    tables = [vars(node.spectrum()) | vars(node.line_of_sight()) for node in nodes]
    return {name: np.log(np.maximum([own[name] for own in tables], _LEAST)) for name in tables[0]}
