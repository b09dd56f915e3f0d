"""A user's star table as a dataset: each field is one fold of a cross-validation."""

import functools
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Literal

import numpy as np
import scipy

import bench
from bench import Array, HeldOutStars, StarField, robust_sigma
from bench_datasets import folds

if TYPE_CHECKING:
    # A dataclass would look up "bench.Stars", and so load the table reader for `bench list`.
    from bench import Stars

_OUTLIER_NEIGHBOURS = 20
_FEWEST_NEIGHBOURS = 2
_FEWEST_STARS = 6
_RACED_WIDTH_FWHM = 7
"""Beyond this a star's pixels only cost time."""


@dataclass(frozen=True)
class StarFile:
    """Your own stars, cross-validated: k-fold, leave-one-out (loo), jackknife halves or blocks.

    Rows that repeat one star are always held out together.

    Parameters
    ----------
    path : Path
        The file with the table of stars.
    table : str or None
        Which of the file's tables: an HDU's number or name. By default it is one that has
        positions and values.
    x, y : str or None
        The columns of the positions. By default they are found by their usual names.
    values : str or None
        The columns to interpolate, separated by commas. By default they are the usual ones of
        shape and size.
    errors : str or None
        The columns of the values' standard deviations, in the same order. By default methods are
        given no errors.
    scheme : {"kfold", "loo", "jackknife", "blocks"}
        What a field holds out: one of `folds` disjoint parts, one star, a random half, or one of
        `folds` whole regions, as a mask would.
    folds : int
        The number of parts, half splits or regions, at least 2. "loo" does not use it.
    clip : float
        A star more than this many robust sigmas, in any column, from the median of its 20
        neighbours is given to the methods, but never scored. With 0 every star is scored.
    where : str or None
        The rows to use, such as "flags == 0 and mag < 21".
    unit : str or None
        That of positions which have none, such as "arcmin".
    by : str or None
        The columns whose groups each make a dataset, joined by commas; "none" pools all rows. By
        default, the exposure and the filter, and the chip if positions start again on each.
    group : str or None
        One of those groups, such as "expnum=101". Without it a suite takes them all.
    covariates : str or None
        Columns of the stars' own properties, such as brightness, joined by commas.
    images : bool
        Whether the file holds an image or stamps, from which each method makes a PSF model.
    stars : Path or None
        For images, a table of the stars' positions. By default they are found.
    gain : float or None
        For images, the electrons for each unit. By default, the header's.
    mask_bits : int or None
        For images, the sum of the mask's bits that mark bad pixels.
    accept : str
        The doubts that are not to stop the reading, joined by commas.

    Attributes
    ----------
    blind : bool
        False: one fold's truth is among another's stars, so it cannot serve in a challenge.

    Raises
    ------
    InputError
        If `folds` is below 2, or `clip` is negative.
    """

    track: ClassVar[str] = "psf"
    blind: ClassVar[bool] = False

    path: Path
    table: str | None = None
    x: str | None = None
    y: str | None = None
    values: str | None = None
    errors: str | None = None
    scheme: Literal["kfold", "loo", "jackknife", "blocks"] = "kfold"
    folds: int = 10
    clip: float = 5.0
    where: str | None = None
    unit: str | None = None
    by: str | None = None
    group: str | None = None
    covariates: str | None = None
    images: bool = False
    stars: Path | None = None
    gain: float | None = None
    mask_bits: int | None = None
    accept: str = ""

    def __post_init__(self) -> None:
        if self.folds < 2 or self.clip < 0:
            raise bench.InputError("folds must be at least 2, and clip must not be negative")

    def split(self) -> dict[str, dict[str, str]]:
        """The datasets that this one stands for, if its table has several groups.

        Returns
        -------
        dict
            For each group's label, the parameters that choose it. A group with fewer than 6 stars
            is warned of, and left out.
        """
        groups = _read(replace(self, group=None), self._changed_ns())
        if self.group is not None or list(groups) == [""]:
            return {}
        usable = [label for label, stars in groups.items() if _fewest(stars) >= _FEWEST_STARS]
        if not usable:
            raise bench.InputError(
                f"no group has {_FEWEST_STARS} usable stars; `by='none'` pools them"
            )
        if left_out := [label for label in groups if label not in usable]:
            bench.warn(
                f"left out the groups with fewer than {_FEWEST_STARS} stars: {' '.join(left_out)}"
            )
        return {label: {"group": label} for label in usable}

    def count(self) -> int:
        """Count the fields.

        Returns
        -------
        int
            The number of folds, scored stars, half splits or regions, according to the scheme.

        Raises
        ------
        InputError
            If the table cannot be read, or a column has fewer than 6 usable stars.
        """
        if self.scheme == "jackknife":
            return self.folds
        scored = len(self._catalogue().scored_sites)
        return scored if self.scheme == "loo" else min(self.folds, scored)

    @property
    def fold_overlap(self) -> float:
        """Held-out over training stars, by which the intervals allow for shared stars."""
        return 1.0 if self.scheme == "jackknife" else 1 / max(self.count() - 1, 1)

    @property
    def note(self) -> str:
        """For the report: the scheme, the columns, and how many stars are not scored."""
        catalogue = self._catalogue()
        stars = catalogue.stars
        titles = {
            "kfold": f"{self.count()}-fold cross-validation",
            "loo": "Leave-one-out cross-validation",
            "jackknife": f"{self.folds} half splits",
            "blocks": f"Cross-validation on {self.count()} whole regions",
        }
        text = (
            f"{titles[self.scheme]} of {', '.join(stars.columns)} "
            f"over {stars.plane.x} and {stars.plane.y}, on {len(stars.values)} stars."
        )
        if self.images:
            text += " They are the adaptive moments of each star and of each method's model of it."
        if self.covariates:
            text += f" The covariates are {self.covariates}."
        if repeats := len(stars.values) - len(np.unique(catalogue.sites)):
            text += f" {repeats} rows repeat another's star, and are held out with it."
        if unmeasured := np.count_nonzero(np.isnan(stars.values).all(axis=1)):
            text += f" Masked or too sharp to have moments, and so not scored: {unmeasured}."
        if self.clip:
            unscored = np.count_nonzero(~catalogue.is_scored) - unmeasured
            text += (
                f" {unscored} lie more than {self.clip:g} robust sigmas from "
                f"the median of their {_OUTLIER_NEIGHBOURS} neighbours: all methods are given "
                "them, and none is scored on them."
            )
        return text

    def make(self, index: int, seed: int) -> tuple[Any, Any]:
        """Hold out one fold.

        Parameters
        ----------
        index : int
            The fold's number, from 0 up to but excluding `count()`.
        seed : int
            The run's seed, which shuffles the stars.

        Returns
        -------
        problem : StarField or StarImages
            The other stars, and the positions of those held out.
        truth : HeldOutStars or HeldOutImages
            The measured values of those held out, and each column's scatter.

        Raises
        ------
        InputError
            If the table cannot be read, or a column has fewer than 6 usable stars.
        """
        catalogue = self._catalogue()
        stars = catalogue.stars
        chosen = self._held_sites(catalogue, index, seed)
        turn = np.full(len(stars.values), -1)
        turn[chosen] = np.arange(len(chosen))
        turn_of_row = turn[catalogue.sites]
        known = np.flatnonzero(turn_of_row < 0)
        held = np.flatnonzero((turn_of_row >= 0) & catalogue.is_scored)
        held = held[np.argsort(turn_of_row[held], kind="stable")]
        own = stars.covariates
        covariates = (
            {} if own is None else {"covariates": own[known], "asked_covariates": own[held]}
        )
        if stars.cutouts is not None:
            cutouts = stars.cutouts.cropped(round(_RACED_WIDTH_FWHM * stars.cutouts.fwhm) + 6)
            images = bench.StarImages(
                positions=stars.positions[known],
                stars=cutouts.subset(known),
                asked=stars.positions[held],
                asked_offsets=cutouts.offsets[held],
                **covariates,
            )
            return images, bench.HeldOutImages(cutouts.subset(held), catalogue.scatter)
        problem = StarField(
            positions=stars.positions[known],
            values=stars.values[known],
            asked=stars.positions[held],
            errors=None if stars.errors is None else stars.errors[known],
            columns=stars.columns,
            unit=stars.plane.unit,
            **covariates,
        )
        return problem, HeldOutStars(stars.values[held], catalogue.scatter)

    def _held_sites(self, catalogue: "_Catalogue", index: int, seed: int) -> Array:
        scored = catalogue.scored_sites
        if self.scheme == "blocks":
            positions = catalogue.stars.positions
            rng = bench.random_stream(seed, "blocks")
            region = folds.regions(positions[scored], self.count(), rng)[index]
            # An outlier in the region is hidden too, though it is not scored.
            every_site = np.unique(catalogue.sites)
            _, nearest = scipy.spatial.KDTree(positions[scored]).query(positions[every_site])
            # Shuffled, as the file's order may be that of a value.
            return rng.permutation(every_site[np.isin(nearest, region)])
        if self.scheme == "jackknife":
            shuffled = bench.random_stream(seed, "folds", index).permutation(scored)
            return shuffled[::2]
        # All folds share one shuffle, so that they are disjoint.
        shuffled = bench.random_stream(seed, "folds", 0).permutation(scored)
        return shuffled[index :: self.count()]

    def _changed_ns(self) -> int:
        return self.path.stat().st_mtime_ns if self.path.exists() else 0

    def _catalogue(self) -> "_Catalogue":
        return _load(self, self._changed_ns())


def outliers(positions: Array, values: Array, clip: float) -> Array:
    """Stars more than `clip` robust sigmas, in any column, from their neighbours' median."""
    flagged = np.zeros(len(values), bool)
    for column in values.T:
        rows = np.flatnonzero(np.isfinite(column))
        neighbours = min(_OUTLIER_NEIGHBOURS, len(rows) - 1)
        if neighbours >= _FEWEST_NEIGHBOURS:
            residuals = column[rows] - _local_medians(positions[rows], column[rows], neighbours)
            flagged[rows] |= np.abs(residuals) > clip * robust_sigma(residuals)
    return flagged


@dataclass(frozen=True)
class _Catalogue:
    """The stars, each column's scatter, and which rows are one star and which are scored."""

    stars: "Stars"
    scatter: Array
    sites: Array
    """For each row, the first row of the same star."""
    is_scored: Array

    @functools.cached_property
    def scored_sites(self) -> Array:
        return np.unique(self.sites[self.is_scored])


@functools.lru_cache(maxsize=1)
def _read(file: StarFile, changed_ns: int) -> dict[str, "Stars"]:
    """Read the table. `changed_ns` is part of the cache's key, so an edited file is read again."""
    source = f"{file.path}[{file.table}]" if file.table else file.path
    rows: dict[str, Any] = {
        "where": file.where,
        "unit": file.unit,
        "by": file.by,
        "covariates": file.covariates,
    }
    rows["accept"] = file.accept
    if file.images:
        return bench.read_star_images(
            source, stars=file.stars, gain=file.gain, mask_bits=file.mask_bits, **rows
        )
    return bench.read_star_groups(
        source, x=file.x, y=file.y, values=file.values, errors=file.errors, **rows
    )


def _fewest(stars: "Stars") -> int:
    """The number of different stars in the column that has fewest."""
    return min(len(np.unique(stars.sites[np.isfinite(column)])) for column in stars.values.T)


@functools.lru_cache(maxsize=1)
def _load(file: StarFile, changed_ns: int) -> _Catalogue:
    groups = _read(replace(file, group=None), changed_ns)
    if (file.group or "") not in groups:
        raise bench.unknown("group", file.group or "", groups, str(file.path))
    stars = groups[file.group or ""]
    fewest = _fewest(stars)
    if fewest < _FEWEST_STARS:
        raise bench.InputError(f"{fewest} usable stars are too few; it takes {_FEWEST_STARS}")
    scatter = np.array([robust_sigma(column[np.isfinite(column)]) for column in stars.values.T])
    flagged = outliers(stars.positions, stars.values, file.clip or np.inf)
    flagged |= np.isnan(stars.values).all(axis=1)
    return _Catalogue(stars, scatter, stars.sites, is_scored=~flagged)


def _local_medians(positions: Array, values: Array, neighbours: int) -> Array:
    """For each star, the median over its nearest others."""
    _, nearest = scipy.spatial.KDTree(positions).query(positions, neighbours + 1)
    # The nearest of all is the star itself.
    others = nearest[:, 1:]
    return np.median(values[others], axis=1)
