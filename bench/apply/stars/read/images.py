"""A user's stars as images that a PSF model can be learnt from."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from bench.apply import grouping
from bench.apply.stars.read import choosing, star_columns
from bench.apply.stars.read.catalogue import Stars, kept_stars
from bench.apply.stars.read.positions import Plane, pixel_pair, plane_of
from bench.apply.stars.read.stamps import Stamps, name_of, read_stamps
from bench.core import calls
from bench.core.arrays import Array
from bench.core.consent import Accepted, consenting
from bench.core.errors import InputError, warn
from bench.io.columns import layouts
from bench.io.columns.cuts import Cuts
from bench.io.memory import each_given, given
from bench.io.sources import Source
from bench.io.tables import selection
from bench.io.tables.selection import Group, Names
from bench.science.psf import repeats
from bench.science.psf.cutouts import Cutouts, prepared
from bench.science.psf.detection import sizes_in_stamps
from bench.science.psf.first_guess import edge_medians
from bench.science.psf.fitting import Flag, fit_stamps
from bench.science.psf.locus import Locus
from bench.science.psf.moments import adaptive_moments
from bench.science.psf.profiles import STAMP_PIXELS
from bench.tracks.psf.image_metrics import COLUMNS
from bench.tracks.psf.pixel_model import FEWEST_STARS

_MEASURED_RADIUS_FWHM = 1.5
_ROOMY_SIDE_FWHM = 5
_SAMPLED_FWHM = 1.9


@consenting
def read_star_images(
    source: Source,
    *,
    stars: Source = None,
    where: str | None = None,
    unit: Any = None,
    by: Names = None,
    covariates: Names = None,
    gain: float | None = None,
    mask_bits: int | None = None,
    accept: Accepted = (),
) -> dict[str, Stars]:
    """Read the stars of an image or of stamps, centre them and take off their sky.

    Sources that are flagged, saturated, repeated, off the stars' locus or cannot be fitted are
    counted in a warning.

    Parameters
    ----------
    source : path, array, HDU, NDData or table, or a list of cutouts
        An image, a cube of stamps (n, rows, columns), or a table with a column of stamps such as
        `VIGNET`. In a list, each image holds one star. An image's mask,
        its weights or variance, and its saturation are honoured.
    stars : path or table, optional
        The stars' positions: pixels counted from 1, or RA and Dec if the image has a WCS. For a
        cube it has a row for each stamp. By default an image's isolated, unsaturated stars are
        found, and stamps keep the positions in their table.
    where : str, optional
        The rows of the stars' table to use, such as `"FLAGS == 0"`.
    unit : str, Unit or Quantity, optional
        That of RA and Dec, if the tables give none.
    by : str or sequence of str, optional
        Columns of the stars' table, whose groups are each taken alone; `"none"` pools all. By
        default, the exposure and the chip.
    covariates : str or sequence of str, optional
        Columns of the stars' table, such as brightness or colour, on which the PSF depends too.
    gain : float, optional
        Electrons for each unit of the image, by which the noise includes the star's own photons.
        By default, that in the image's header, if there is one.
    mask_bits : int, optional
        The sum of those bits of the image's mask that mark bad pixels; 0 ignores the mask. By
        default all do, but for those that the header names as harmless.
    accept : str or sequence of str, optional
        The doubts that are not to stop it. A refusal names its own.

    Returns
    -------
    dict of str to Stars
        By the groups' labels; without groups the one label is empty. Each has `cutouts`. Its values
        are their adaptive moments e1, e2 and T, and NaN for a star with a masked core.

    Raises
    ------
    InputError
        If the stars have no positions, or fewer than 3 are usable.
    """
    opened = StarPixels.open(source, stars, where, unit, covariates, gain, mask_bits)
    groups = opened.groups(by)
    found = grouping.for_each(groups, lambda group: opened.stars(groups[group], group, by))
    return {group.label: each for group, each in found.items()}


@dataclass(frozen=True)
class StarPixels:
    """The stamps that the user chose."""

    source: str
    stamps: Stamps
    where: str | None
    covariates: tuple[str, ...]

    @classmethod
    def open(
        cls,
        source: Source,
        stars: Source = None,
        where: str | None = None,
        unit: Any = None,
        covariates: Names = None,
        gain: float | None = None,
        mask_bits: int | None = None,
        size: int = STAMP_PIXELS,
    ) -> Self:
        """The arguments are those of `read_star_images`; stars are cut out at `size`."""
        sources = each_given(source, "pixels")
        source = name_of(sources)
        stamps = read_stamps(
            sources,
            given(stars, "stars"),
            where=where,
            unit=unit,
            gain=gain,
            mask_bits=mask_bits,
            size=size,
            for_model=True,
        )
        if not np.ptp(np.nan_to_num(stamps.positions), axis=0).any():
            if len(stamps.positions) < FEWEST_STARS:
                raise InputError(
                    f"{source}: {len(stamps.positions)} stars; it takes {FEWEST_STARS}"
                )
            if len(sources) == 1:
                raise InputError(
                    f"{source} does not say where its stars are; list them with `stars`"
                )
            warn(f"{source}: without the stars' positions, the PSF does not vary; see `stars`")
        if covariates and stamps.rows is None:
            raise InputError("`covariates` are columns of a table of the stars; see `stars`")
        names = star_columns.covariate_columns(stamps.rows, covariates) if stamps.rows else ()
        return cls(source, stamps, where, names)

    def groups(self, by: Names) -> dict[Group, Array]:
        """The stamps of each group of `by`, or else of each exposure and chip."""
        rows = self.stamps.rows
        everything = np.arange(len(self.stamps.images))
        if rows is None:
            if by is not None:
                raise InputError("`by` groups a table's rows, so it needs `stars`")
            return {Group(): everything}
        columns = selection.grouping_columns(rows, by)
        if by is None and (pair := pixel_pair(rows)):
            columns = star_columns.separating_columns(rows, plane_of(rows, pair), None)
        return {group: everything[own] for group, own in selection.groups(rows, columns).items()}

    def _labels(self, chosen: Array, group: Group) -> tuple[tuple[str, Any], ...]:
        """The group, the exposure, the filter and the chip, where these stamps share them."""
        if self.stamps.rows is None:
            return ()
        rows = self.stamps.rows.subset(chosen)
        usual = rows.matching(f"{layouts.EXPOSURES}|{layouts.FILTERS}|{layouts.CHIPS}")
        names = [name for name in usual if rows.is_scalar(name)]
        found = {name: list(selection.distinct(rows, name)) for name in (*group.columns, *names)}
        return tuple((name, values[0]) for name, values in found.items() if len(values) == 1)

    def _usable(self, chosen: Array, fitted: dict[str, Array]) -> tuple[Array, Locus | None]:
        """Which of these stamps are of usable stars, and the locus that told so."""
        stamps = self.stamps
        positions = stamps.positions[chosen]
        rows = stamps.rows.subset(chosen) if stamps.rows else None
        kind = choosing.Kind.of(rows, self.where, self.covariates)
        cuts = Cuts({}, {}, [])
        if rows:
            cuts = Cuts.of(rows, choosing.star_cuts(rows, kind, has_sizes=True), self.where)
        is_placed = np.isfinite(positions.sum(axis=1))
        faults: dict[str, Any] = {
            "no position": ~is_placed,
            **(cuts.faults(rows) if rows else {}),
            "saturated": stamps.saturated[chosen],
            "masked, or no star": fitted["flag"] & ~Flag.BETA_AT_LIMIT > 0,
            "listed twice": _are_repeats(positions, is_placed),
        }
        locus = stamps.locus
        if locus is None:
            images = stamps.images[chosen]
            centres = np.nan_to_num(np.column_stack([fitted["x"], fitted["y"]]))
            sizes = sizes_in_stamps(images - edge_medians(images)[:, None, None], centres)
            diagram = choosing.Diagram(*sizes, in_pixels=True)
            candidates = ~np.any(list(faults.values()), axis=0)
            if choice := choosing.Choice.among(kind, diagram, positions, candidates):
                faults |= choice.faults(self.source, rows)
                locus = choice.locus
        return np.flatnonzero(kept_stars(faults, cuts, self.source, "stars")), locus

    def stars(self, chosen: Array, group: Group, by: Names) -> Stars:
        """The usable ones among the stamps of a group of `by`."""
        stamps = self.stamps
        images, positions = stamps.images[chosen], stamps.positions[chosen]
        weights = None if stamps.weights is None else stamps.weights[chosen]
        rows = stamps.rows.subset(chosen) if stamps.rows else None
        fitted = fit_stamps(images, "moffat", weights=weights).columns
        kept, locus = self._usable(chosen, fitted)
        if len(kept) < FEWEST_STARS:
            raise InputError(f"{self.source}: {len(kept)} usable stars; it takes {FEWEST_STARS}")
        fitted = {name: column[kept] for name, column in fitted.items()}
        cutouts = prepared(
            images[kept], None if weights is None else weights[kept], fitted, stamps.gain
        )
        _warn_of_sampling(cutouts, self.source)
        positions = positions[kept]
        if stamps.positions_are_middles and np.ptp(positions, axis=0).any():
            positions = positions + np.column_stack([fitted["x"], fitted["y"]])
        placement = stamps.placement.essentials()
        covariates = None
        if rows is not None:
            covariates = star_columns.covariates_of(rows.subset(kept), self.covariates)
        is_pooled = by is not None and not group.columns
        return Stars(
            positions=positions,
            values=_moments(cutouts),
            errors=None,
            columns=COLUMNS,
            units=("", "", "pix2"),
            plane=Plane("x", "y", "pixel"),
            covariates=covariates,
            cutouts=cutouts,
            covariate_columns=self.covariates,
            source=self.source,
            where=self.where,
            labels=() if is_pooled else self._labels(chosen, group),
            wcs=placement.header,
            notes=calls.notes(),
            lookup_tables=placement.lookup_tables,
            locus=locus,
        )


def _are_repeats(positions: Array, is_placed: Array) -> Array:
    """Cutouts that all have one position are not."""
    is_repeat = np.zeros(len(positions), bool)
    placed = positions[is_placed]
    if len(placed) and np.ptp(placed, axis=0).any():
        is_repeat[is_placed] = repeats.sites(placed) != np.arange(len(placed))
    return is_repeat


def _warn_of_sampling(stars: Cutouts, source: str) -> None:
    if stars.size < _ROOMY_SIDE_FWHM * stars.fwhm:
        warn(
            f"{source}: stamps of {stars.size} pixels hardly tell the sky from the wings of stars "
            f"of FWHM {stars.fwhm:.1f}, so sizes may be 1% off; use larger stamps, or `size`"
        )
    if stars.fwhm < _SAMPLED_FWHM:
        warn(
            f"{source}: stars of FWHM {stars.fwhm:.1f} pixels are undersampled. Their adaptive "
            "moments depend on their centres, and may be 1% or more off, or NaN"
        )


def _moments(stars: Cutouts) -> Array:
    steps = np.arange(stars.size) - (stars.size - 1) / 2
    core = np.hypot(steps, steps[:, None]) <= _MEASURED_RADIUS_FWHM * stars.fwhm + 1
    is_whole = np.asarray((stars.weights[:, core] > 0).all(axis=1))
    return np.where(is_whole[:, None], adaptive_moments(stars.images), np.nan)
