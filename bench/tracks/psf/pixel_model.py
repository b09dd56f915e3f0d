"""A PSF model from any interpolator: a mean image, its warp and components, from pixels."""

import copy
import math
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from bench.core.arrays import Array
from bench.core.errors import InputError, InvalidAnswer
from bench.science.psf.components import (
    STARS_PER_COMPONENT,
    Details,
    beside_components,
    widened,
    without_components,
)
from bench.science.psf.cutouts import Cutouts
from bench.science.psf.mean_image import fit_mean
from bench.science.psf.star_fit import measured
from bench.science.psf.warping import Views
from bench.science.psf.wings import share_within
from bench.tracks.psf import contract
from bench.tracks.psf.contract import StarField

WARP_COLUMNS = ("log_size", "shear1", "shear2")
FEWEST_STARS = 3
MOST_COMPONENTS = 12
_FOLDS = 3
_STARS_FOR_ONE_FOLD = 600
_ENOUGH_GAIN = 0.998
"""The fewest components are kept that give this share of the best gain on held-out stars."""
_CLEAR_SIGMAS = 2.0
_LARGEST_WARP = 1.0
_JUDGED_STARS = 50
_CORE_SHARE = 0.2


@dataclass(frozen=True)
class PixelModel:
    """The PSF is the mean image, stretched and sheared, plus a sum of components."""

    grids: Array
    """(1 + components, nodes, nodes): the splines of the mean image, and of each component."""
    fineness: int
    positions: Array
    """Of the stars that are like the others."""
    values: Array
    """(stars, 3 + components): their `WARP_COLUMNS`, and their coefficients."""
    errors: Array
    covariates: Array | None
    reach: float
    """That of the warps, in pixels."""
    misfit: float = 0.0
    """What is left of a typical star's core beyond its noise, as a share of its peak."""

    @classmethod
    def learnt(
        cls,
        stars: Cutouts,
        positions: Array,
        covariates: Array | None,
        method: Any,
        count: int | None = None,
    ) -> Self:
        """With `count` components, or as many as help `method` to predict held-out stars."""
        fit = fit_mean(stars, positions, covariates)
        fit = beside_components(fit, stars, positions, covariates)
        used = np.flatnonzero(fit.is_ordinary)
        if len(used) < FEWEST_STARS:
            raise InputError(f"{len(used)} usable stars are too few; it takes {FEWEST_STARS}")
        details = Details.of(fit, stars)
        if not np.ptp(positions, axis=0).any():
            count = 0
        elif count is None:
            count = _helpful_count(details, used, positions, covariates, method)
        components = details.components(used, positions, count)
        values = np.zeros((len(stars), count))
        values[used], errors = details.measured(used, components)
        grids = details.grids(components)
        if count and math.isfinite(fit.reach):
            grids = widened(grids, values, fit, stars)
        if count and fit.warps.any():
            # A component has no moments under a round weight, but some under a sheared star's.
            fit = measured(fit, without_components(stars, fit, grids, values), warped=True)
        model = cls(
            grids=np.concatenate([fit.grid[None], grids]),
            fineness=fit.fineness,
            positions=positions[used],
            values=np.hstack([fit.warps, values])[used],
            errors=np.hstack([fit.warp_errors[used], errors]),
            covariates=None if covariates is None else covariates[used],
            reach=fit.reach,
        )
        return replace(model, misfit=model._misfit(stars.subset(used), fit.offsets[used]))

    def predicted(self, method: Any, asked: Array, covariates: Array | None) -> Array:
        """(m, 3 + components): the coefficients at some positions."""
        if not np.ptp(self.positions, axis=0).any():
            return np.tile(self.values.mean(axis=0), (len(asked), 1))
        # The warp goes alone, so that a method's opinion of a star is not drowned by the others.
        parts = [slice(len(WARP_COLUMNS)), slice(len(WARP_COLUMNS), None)]
        found = []
        for part in parts[: 1 + (len(self.grids) > 1)]:
            known = self.positions, self.values[:, part], self.errors[:, part], self.covariates
            found.append(_interpolated(method, *known, asked, covariates))
        return np.hstack(found)

    def drawn(self, coefficients: Array, offsets: Array, size: int) -> Array:
        """(m, size, size) images of unit sum."""
        warps = np.clip(coefficients[:, : len(WARP_COLUMNS)], -_LARGEST_WARP, _LARGEST_WARP)
        stamps = Views(offsets, warps, size, self.reach).draw(self.grids[0], self.fineness)
        plain = Views(offsets, np.zeros_like(warps), size)
        for grid, factors in zip(self.grids[1:], coefficients.T[len(WARP_COLUMNS) :], strict=True):
            stamps += factors[:, None, None] * plain.draw(grid, self.fineness)
        sums = stamps.sum(axis=(1, 2), keepdims=True)
        if not (sums > 0).all():
            raise InvalidAnswer(f"its predictions make {np.sum(~(sums > 0))} PSFs without light")
        return (stamps / sums).astype(np.float32)

    def flux_share(self, size: int, whole_size: int) -> float:
        """The share of the mean PSF's flux in a stamp, where it is known out to `whole_size`."""
        stamp, whole = (
            Views(np.zeros((1, 2)), np.zeros((1, 3)), side).draw(self.grids[0], self.fineness)[0]
            for side in (size, whole_size)
        )
        return min(share_within(whole) * stamp.sum() / whole.sum(), 1.0)

    def _misfit(self, stars: Cutouts, offsets: Array) -> float:
        some = slice(None, None, len(stars) // _JUDGED_STARS + 1)
        images, weights = stars.images[some], stars.weights[some]
        models = self.drawn(self.values[some], offsets[some], stars.size)
        shares = []
        for image, weight, model in zip(images, weights, models, strict=True):
            core = (weight > 0) & (
                np.maximum(model / model.max(), image / image.max()) > _CORE_SHARE
            )
            scaled = model[core] * (image[core] @ model[core]) / (model[core] @ model[core])
            excess = np.mean(
                (image[core] - scaled) ** 2 - 1 / weight[core] - scaled / (stars.gain or np.inf)
            )
            shares.append(np.sqrt(max(excess, 0)) / scaled.max())
        return float(np.median(shares))


def _interpolated(
    method: Any,
    positions: Array,
    values: Array,
    errors: Array,
    covariates: Array | None,
    asked: Array,
    asked_covariates: Array | None,
) -> Array:
    names = tuple(f"c{number}" for number in range(values.shape[1]))
    field = StarField(
        positions, values, asked, errors, names, "pixel", covariates, asked_covariates
    )
    return contract.solve(copy.deepcopy(method), field)["values"]


def _helpful_count(
    details: Details, stars: Array, positions: Array, covariates: Array | None, method: Any
) -> int:
    """The components are learnt anew for each fold, as they would otherwise know its noise."""
    most = min(MOST_COMPONENTS, len(stars) // STARS_PER_COMPONENT - 1)
    if most < 1:
        return 0
    turns = np.random.default_rng(0).permutation(len(stars)) % _FOLDS
    gains = []
    for turn in range(_FOLDS if len(stars) < _STARS_FOR_ONE_FOLD else 1):
        known, held = stars[turns != turn], stars[turns == turn]
        components = details.components(known, positions, most)
        values, errors = details.measured(known, components)
        own, asked = (None, None) if covariates is None else (covariates[known], covariates[held])
        found = _interpolated(method, positions[known], values, errors, own, positions[held], asked)
        gains.append(details.gains(held, components, found))
    by_star = np.vstack(gains)
    totals = by_star.sum(axis=0)
    count = int(np.argmax(totals >= _ENOUGH_GAIN * totals.max()))
    is_clear = totals[count] > _CLEAR_SIGMAS * by_star[:, count].std() * np.sqrt(len(by_star))
    return count + 1 if is_clear else 0
