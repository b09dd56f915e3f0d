"""How stars differ from their mean image beyond size and shear, in ways that neighbours share.

Each star's residual is measured in a dictionary of shapelets (Refregier 2003), from which all that
would change the adaptive moments is taken out. The components are the leading eigenvectors of the
covariance between a star and its neighbours. Noise and blends are not shared, so they do not count.
"""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import linalg, ndimage
from scipy.spatial import KDTree

from bench.core.arrays import Array
from bench.science.psf.cutouts import Cutouts
from bench.science.psf.mean_image import refined
from bench.science.psf.star_fit import StarFit, moment_weights
from bench.science.psf.surfaces import surface
from bench.science.psf.warping import Views, node_steps
from bench.science.psf.wide_image import Sightings
from bench.science.psf.wings import radii_of

_ORDER = 10
_SCALE_SIGMAS = 1.3
_WINDOW_SIGMAS = 13
_NEIGHBOURS = 8
_RIDGE = 0.05
"""As a share of a star's own information: keeps its estimate sane where pixels are too coarse."""
_CHUNK_STARS = 64
STARS_PER_COMPONENT = 6
_ALLOWED_FOR = 8
_WIDENED = 4
"""So many of the strongest components reach into the wings."""
_WING_SIGMAS = (2.5, 4.0)
"""Between these radii the wings fade in, so that they leave the moments alone."""
_X_ORDERS, _Y_ORDERS = np.nonzero(
    np.add.outer(np.arange(_ORDER + 1), np.arange(_ORDER + 1)) <= _ORDER
)


@dataclass(frozen=True)
class Details:
    """What each star's pixels say of the dictionary's coefficients c.

    A star's chi-squared is c' information c - 2 c' pulls, and a constant.
    """

    pulls: Array
    information: Array
    dictionary: Array
    """(nodes, nodes, functions): on the mean image's grid."""

    @classmethod
    def of(cls, fit: StarFit, stars: Cutouts) -> Self:
        """Those of the stars from which `fit` was made."""
        scale = _SCALE_SIGMAS * fit.weight_sigma
        nodes = node_steps(stars.size, fit.fineness)
        on_grid = _shapelets(nodes[None], nodes[None], scale)[0]
        tests = moment_weights(*np.meshgrid(nodes, nodes), fit.weight_sigma)
        allowed = linalg.null_space(np.einsum("yxt,yxf->tf", tests, on_grid, optimize=True))

        window = stars.cropped(math.ceil(_WINDOW_SIGMAS * fit.weight_sigma) + 2)
        models = fit.models(window.size)
        roots = np.sqrt(fit.core_weights(window, models))
        misses = roots * (window.images - models)
        steps = np.arange(window.size) - (window.size - 1) / 2
        pulls, information = [], []
        for start in range(0, len(stars), _CHUNK_STARS):
            some = slice(start, start + _CHUNK_STARS)
            x, y = (steps - fit.offsets[some, axis, None] for axis in (0, 1))
            pixel_factors = roots[some] * fit.fluxes[some, None, None]
            design = _shapelets(x, y, scale) * pixel_factors[..., None]
            design = design.reshape(len(x), window.size**2, -1) @ allowed
            pulls.append((misses[some].reshape(len(x), 1, -1) @ design)[:, 0])
            information.append(design.swapaxes(1, 2) @ design)
        return cls(np.concatenate(pulls), np.concatenate(information), on_grid @ allowed)

    def components(self, stars: Array, positions: Array, count: int) -> Array:
        """(functions, count): those that neighbours among these stars share, strongest first."""
        information = self.information[stars]
        strengths = np.trace(information, axis1=1, axis2=2)
        typical = np.mean(information / strengths[:, None, None], axis=0)
        ridged = information + _RIDGE * strengths[:, None, None] * typical
        own = np.linalg.solve(ridged, self.pulls[stars, :, None])[..., 0]
        # Among the brightest, a star's own oddities matter more than its noise.
        weights = np.minimum(strengths, np.quantile(strengths, 0.8))
        own -= np.average(own, axis=0, weights=weights)
        _, near = KDTree(positions[stars]).query(positions[stars], min(_NEIGHBOURS + 1, len(own)))
        others = near[:, 1:]
        weighted = weights[:, None] * own
        shared = weighted.T @ np.sum(weighted[others], axis=1)
        root = linalg.cholesky(typical)
        _, vectors = np.linalg.eigh(root @ (shared + shared.T) @ root.T)
        return linalg.solve_triangular(root, vectors[:, ::-1][:, :count])

    def measured(self, stars: Array, components: Array) -> tuple[Array, Array]:
        """These stars' coefficients of the components, and their standard errors."""
        information = components.T @ self.information[stars] @ components
        ridge = 1e-6 * np.trace(information, axis1=1, axis2=2)[:, None, None]
        covariance = np.linalg.inv(information + ridge * np.eye(components.shape[1]))
        values = (covariance @ (self.pulls[stars] @ components)[..., None])[..., 0]
        return values, np.sqrt(np.diagonal(covariance, axis1=1, axis2=2))

    def gains(self, stars: Array, components: Array, predicted: Array) -> Array:
        """(stars, components): the fall in chi-squared with the first 1, 2, ... predictions."""
        partial = np.cumsum(predicted[:, None, :] * components, axis=2)
        weighted = self.information[stars] @ partial
        return np.sum(partial * (2 * self.pulls[stars, :, None] - weighted), axis=1)

    def grids(self, components: Array) -> Array:
        """(components, nodes, nodes): the coefficients of their splines."""
        images = np.moveaxis(self.dictionary @ components, -1, 0)
        return np.array([ndimage.spline_filter(image) for image in images]).reshape(images.shape)


def beside_components(
    fit: StarFit, stars: Cutouts, positions: Array, covariates: Array | None
) -> StarFit:
    """The fit again, to the stars less the components that their neighbours lead one to expect.

    In undersampled stars these would otherwise pass for a shift, or for fine detail of the mean.
    """
    used = np.flatnonzero(fit.is_ordinary)
    count = min(_ALLOWED_FOR, len(used) // STARS_PER_COMPONENT - 1)
    if count < 1 or not fit.is_undersampled:
        return fit
    details = Details.of(fit, stars)
    components = details.components(used, positions, count)
    values = np.zeros((len(stars), count))
    values[used], _ = details.measured(used, components)
    expected = surface(positions, values, fit.is_ordinary, covariates)
    rest = without_components(stars, fit, details.grids(components), expected)
    return refined(fit, rest, positions, covariates, warped=True)


def without_components(stars: Cutouts, fit: StarFit, grids: Array, values: Array) -> Cutouts:
    """The stars, less these (stars, components) values of the components."""
    factors = values.T * fit.fluxes
    shown = sum(_shown(fit, *each) for each in zip(grids, factors, strict=True))
    return replace(stars, images=stars.images - shown)


def widened(grids: Array, values: Array, fit: StarFit, stars: Cutouts) -> Array:
    """The components, with what changes in the wings as the stars' `values` of them do.

    An aberration that shows in the core also moves light among the rings and spikes.
    """
    models = fit.models(stars.size)
    sightings = replace(Sightings.of(fit, stars, models), views=_unwarped(fit))
    misses = without_components(stars, fit, grids, values).images - models
    radii = radii_of(len(fit.grid)) / fit.fineness / fit.weight_sigma
    outside = np.interp(radii, _WING_SIGMAS, [0, 1])
    grids = grids.copy()
    for grid, own_factors in zip(grids[:_WIDENED], values.T * fit.fluxes, strict=False):
        wings = outside * sightings.improved(np.zeros_like(grid), own_factors, misses)
        misses -= _shown(fit, wings, own_factors)
        grid += wings
    return grids


def _unwarped(fit: StarFit) -> Views:
    return Views(fit.offsets, np.zeros_like(fit.warps), fit.good.shape[1])


def _shown(fit: StarFit, grid: Array, factors: Array) -> Array:
    """A component in each star's stamp."""
    return factors[:, None, None] * _unwarped(fit).draw(grid, fit.fineness)


def _shapelets(x: Array, y: Array, scale: float) -> Array:
    """(n, y, x, functions), from (n, pixels) coordinates along each axis."""
    along_x, along_y = (_hermite_functions(each / scale) for each in (x, y))
    return along_y[:, :, None, _Y_ORDERS] * along_x[:, None, :, _X_ORDERS]


def _hermite_functions(u: Array) -> Array:
    functions = [np.zeros_like(u), np.exp(-(u**2) / 2)]
    for n in range(_ORDER):
        functions.append(
            (np.sqrt(2) * u * functions[-1] - np.sqrt(n) * functions[-2]) / np.sqrt(n + 1)
        )
    return np.stack(functions[1:], axis=-1)
