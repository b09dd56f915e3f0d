"""`model_psf`: from a user's star images to the PSF at any positions."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits
from astropy.table import Table

from bench.apply import grouping
from bench.apply.described import Described, axes_for
from bench.apply.methods import Maker, Method, answer_required
from bench.apply.stars.interpolate import placed_rows, warn_of_extrapolation
from bench.apply.stars.preview import draw_field, preview_png
from bench.apply.stars.psf_model import (
    PsfModel,
    checked_size,
    is_model,
    load_psf_model,
    model_hdus,
)
from bench.apply.stars.read import star_columns
from bench.apply.stars.read.catalogue import Stars, one_group
from bench.apply.stars.read.images import StarPixels, read_star_images
from bench.apply.stars.read.placing import Placement
from bench.apply.stars.read.positions import read_position_table
from bench.core import calls
from bench.core.arguments import check_options, refuse
from bench.core.arrays import Array
from bench.core.consent import Accepted, consenting, doubt
from bench.core.errors import InputError, listing, warn, warn_of_loss
from bench.core.units import parse_unit
from bench.discovery.registry import Paths
from bench.io.memory import each_given, given
from bench.io.sources import Source
from bench.io.tables import selection
from bench.io.tables.selection import Group, Names
from bench.io.tables.table import InputTable
from bench.io.write import provenance, user_columns, writers
from bench.science.psf.locus import Locus
from bench.science.psf.moments import adaptive_moments
from bench.science.psf.profiles import STAMP_PIXELS
from bench.science.psf.wings import share_within
from bench.tracks.protocol import answer_of
from bench.tracks.psf import TRACK
from bench.tracks.psf.image_metrics import COLUMNS
from bench.tracks.psf.images import StarImages
from bench.tracks.psf.pixel_model import MOST_COMPONENTS, PixelModel

_LARGEST_STAMP = 255
_POOR_MISFIT = 0.03
Labels = tuple[tuple[str, Any], ...]


@dataclass(frozen=True, repr=False)
class DrawnPsfs(Described):
    """What `model_psf` makes.

    Parameters
    ----------
    stamps : ndarray, (m, size, size)
        The PSF at each position: centred, of unit sum, as the pixels would record it. A row that
        has no position, or is of another exposure or chip, gets NaN.
    positions : astropy.table.Table
        A row for each: `x`, `y`, the stamp's adaptive moments `e1`, `e2` and `T`, and the other
        columns of the user's table.
    model : PsfModel or None
        To draw it elsewhere. None for a method such as `piff`, which has a model of its own.
    notes : list of str, optional
        The warnings.
    flux_share : float, optional
        The share of the PSF's whole flux that a stamp holds.
    """

    stamps: Array
    positions: Table
    model: PsfModel | None
    notes: list[str] = field(default_factory=list)
    flux_share: float = 1.0
    _locus: Locus | None = None
    _origin: dict[str, Any] = field(default_factory=dict)
    """The cards that say how it was made."""

    def __str__(self) -> str:
        count, side, _ = self.stamps.shape
        stamps = f"There are {count} stamps" if count > 1 else "There is one stamp"
        held = f"A stamp holds about {min(self.flux_share, 0.999):.1%} of the PSF's flux."
        return f"{self.model or ''} {stamps} of {side} x {side} pixels. {held}".strip()

    def plot(self, ax: Any = None) -> Any:
        """Draw the PSF over the field: a whisker along its shape, coloured by its size.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            By default, those of a new figure.

        Returns
        -------
        matplotlib.axes.Axes
        """
        return draw_field(axes_for(ax), self.positions)

    @consenting
    def write(self, path: str | Path, *, overwrite: bool = False) -> None:
        """Write the stamps, the table `POSITIONS` and the model, and a PNG preview beside them.

        Parameters
        ----------
        path : str or Path
            A FITS file.
        overwrite : bool, optional
            Whether a file that is no earlier result of skybench's may be replaced.
        """
        primary = fits.PrimaryHDU(self.stamps)
        primary.header["FLUXFRAC"] = round(self.flux_share, 4), "of the PSF, within a stamp"
        provenance.stamp(primary.header, self._origin)
        hdus = [primary, writers.table_hdu(self.positions, "POSITIONS")]
        hdus += model_hdus(self.model) if self.model else []
        writers.write_with_preview(Path(path), hdus, self._preview())

    def _preview(self) -> bytes:
        method = self._origin.get("METHOD", "PSFs")
        return preview_png(self.stamps, self.positions, method, self._locus)


@consenting
def model_psf(
    source: Source,
    at: Source = None,
    *,
    size: int | None = None,
    components: int | None = None,
    by: Names = None,
    method: Method = None,
    plugins: Paths = (),
    out: str | Path | None = None,
    accept: Accepted = (),
    overwrite: bool = False,
    **reading: Any,
) -> DrawnPsfs | dict[str, DrawnPsfs]:
    """Learn the PSF from the stars' own pixels, and draw it at some positions.

    The PSF is the stars' mean image, stretched and sheared, plus a few components. An interpolator
    carries the size, the shear and the components' coefficients over the field.

    Parameters
    ----------
    source : Stars, path, array, HDU, NDData or table, or a list of cutouts
        What `read_star_images` takes, or one group of what it gives. Or a `PsfModel`, or a file
        that holds one, which is then drawn again.
    at : path, table or SkyCoord, optional
        The positions wanted: pixels counted from 1, or RA and Dec if the image has a WCS. By
        default, those of the stars.
    size : int, optional
        The side of the drawn stamps. By default that of the stars' stamps, or 48 for an image.
    components : int, optional
        Their number, up to 12. By default, as many as help to predict held-out stars.
    by : str or sequence of str, optional
        Columns of the stars' table, whose groups each get a model and a file; `"none"` pools all.
        By default, the exposure and the chip. If `at` has them too, its rows go with their group.
    method : str, class or instance, optional
        An interpolator; by default `gp`.
    plugins : iterable of str or Path, optional
        Plugin files to load beside the installed plugins.
    out : str or Path, optional
        A FITS file to write: the stamps, the table `POSITIONS` and the model, and a PNG beside it.
    accept : str or sequence of str, optional
        The doubts that are not to stop it. A refusal names its own.
    overwrite : bool, optional
        Whether a file that is no earlier result of skybench's may be replaced.
    **reading
        The options of `read_star_images`. `at` needs any `covariates` too.

    Returns
    -------
    DrawnPsfs
        With groups, a dict of them by labels such as `"ccd=1"`.

    Raises
    ------
    InputError
        If fewer than 3 stars are usable, the stars or `at` have no positions, or the method gives
        no result.
    """
    check_options(reading, read_star_images)
    source = one_group(source)
    if out is not None:
        writers.require_fits(Path(out))
    if components is not None and not 0 <= components <= MOST_COMPONENTS:
        raise InputError(f"`components` must be from 0 to {MOST_COMPONENTS}")
    if size is not None and size > _LARGEST_STAMP:
        raise InputError(f"`size` can be at most {_LARGEST_STAMP}")
    checked_size(size, _LARGEST_STAMP)
    at = given(at, "positions")
    targets = None if at is None else read_position_table(at)
    request = _Request(size, parse_unit(reading.get("unit")), out)
    if isinstance(source, Stars | PsfModel):
        names = [getattr(source, "source", "a model")]
    else:
        names = each_given(source, "pixels")
        source = names if names[1:] else names[0]
    inputs = [*names, at, given(reading.get("stars"), "stars")]
    if isinstance(source, PsfModel) or (not isinstance(source, Stars | list) and is_model(source)):
        choices = reading | {"unit": None, "components": components, "by": by, "method": method}
        refuse(choices, "a finished model")
        paths = grouping.output_paths(out, [Group()], inputs)
        model = source if isinstance(source, PsfModel) else load_psf_model(source, plugins)
        drawn = request.drawn(model, targets)
        results = {Group(): _recorded(drawn, provenance.cards(inputs, model.method, None))}
    else:
        maker = Maker.of("gp" if method is None else method, "psf", plugins)
        stars_of = _star_groups(source, by, max(size or 0, STAMP_PIXELS), reading)
        paths = grouping.output_paths(out, stars_of, inputs)

        def modelled(group: Group) -> DrawnPsfs:
            known = stars_of[group]()
            own_targets = None if targets is None else grouping.rows_of(group, targets)
            drawn = request.learnt(known, maker, components, own_targets)
            drawn = replace(drawn, _locus=known.locus)
            return _recorded(drawn, provenance.cards(inputs, maker.label, known.where, group.label))

        _warn_of_starless(list(stars_of), targets)
        results = grouping.for_each(stars_of, modelled)
    for group in results if paths else ():
        results[group].write(paths[group])
    return grouping.by_label(results)


def _star_groups(
    source: Source, by: Names, size: int, reading: dict[str, Any]
) -> dict[Group, Callable[[], Stars]]:
    """For each group, a function that gives its stars, with stamps of this size if they are cut."""
    if isinstance(source, Stars):
        refuse(reading | {"unit": None, "by": by}, "stars that are read already")
        if source.cutouts is None:
            raise InputError("these stars have no pixels; read them with read_star_images")
        calls.current().notes.extend(source.notes)
        return {Group(): lambda: source}
    opened = StarPixels.open(source, **reading, size=size)
    groups = opened.groups(by).items()
    return {group: functools.partial(opened.stars, rows, group, by) for group, rows in groups}


def _recorded(drawn: DrawnPsfs, origin: dict[str, Any]) -> DrawnPsfs:
    return replace(drawn, notes=calls.notes(), _origin=origin)


@dataclass(frozen=True)
class _Request:
    """What the user wants drawn."""

    size: int | None
    unit_deg: float | None
    out: str | Path | None

    def learnt(
        self, stars: Stars, maker: Maker, components: int | None, targets: InputTable | None
    ) -> DrawnPsfs:
        assert stars.cutouts is not None
        size = checked_size(self.size, stars.cutouts.size)
        covariates, labels = stars.covariate_columns, stars.labels
        placement = Placement(stars.wcs, stars.lookup_tables)
        method = maker.create()
        with answer_required(maker.label):
            if not hasattr(method, "draw_psfs"):
                pixels = PixelModel.learnt(
                    stars.cutouts, stars.positions, stars.covariates, method, components
                )
                if lost := len(stars.positions) - len(pixels.positions):
                    warn(f"{stars.source}: dropped {lost} stars that are unlike the others")
                if pixels.misfit > _POOR_MISFIT:
                    doubt(
                        "misfit",
                        f"{stars.source}: the model misses a typical star's core by "
                        f"{pixels.misfit:.0%} of its peak. It needs stars with "
                        "one clear peak, which are not saturated or far out of focus",
                    )
                model = PsfModel(pixels, maker, stars.cutouts.size, covariates, placement, labels)
                return self.drawn(model, targets)
            if covariates or components is not None:
                raise InputError(f"{maker.label} takes neither `covariates` nor `components`")
            asked, placed = self._asked(targets, stars.positions, placement, labels)
            # An even stamp is cut from an odd one, or the reverse, half a pixel off its middle.
            margin, odd = divmod(stars.cutouts.size - size, 2)
            offsets = np.full((placed.sum(), 2), -odd / 2)
            problem = StarImages(stars.positions, stars.cutouts, asked[placed], offsets)
            stamps = answer_of(TRACK, method, problem)["stamps"]
        whole = stamps.mean(axis=0)
        stamps = stamps[:, margin : margin + size, margin : margin + size]
        share = share_within(whole) * float(stamps.mean(axis=0).sum() / whole.sum())
        stamps = stamps / stamps.sum(axis=(1, 2), keepdims=True)
        return replace(self._assembled(stamps, placed, asked, targets, None), flux_share=share)

    def drawn(self, model: PsfModel, targets: InputTable | None) -> DrawnPsfs:
        asked, placed = self._asked(targets, model.star_positions, model._placement, model._labels)
        if targets is None:
            own = model._pixels.covariates
        else:
            own = star_columns.covariates_of(targets, model.covariates)
        covariates = None if own is None else own[placed]
        stamps = model.draw(asked[placed], self.size, covariates=covariates)
        drawn = self._assembled(stamps, placed, asked, targets, model)
        return replace(drawn, flux_share=model.flux_share(self.size))

    def _asked(
        self, targets: InputTable | None, stars: Array, placement: Placement, labels: Labels
    ) -> tuple[Array, Array]:
        if targets is None:
            return stars, np.ones(len(stars), bool)
        asked = placement.pixels_of(targets, self.unit_deg)
        if np.ptp(stars, axis=0).any():
            warn_of_extrapolation(asked, stars, targets.source)
        return asked, placed_rows(asked, targets.source) & _are_its_own(targets, labels)

    def _assembled(
        self,
        stamps: Array,
        placed: Array,
        asked: Array,
        targets: InputTable | None,
        model: PsfModel | None,
    ) -> DrawnPsfs:
        if not placed.all():
            all_stamps = np.full((len(asked), *stamps.shape[1:]), np.nan, np.float32)
            all_stamps[placed] = stamps
            stamps = all_stamps
        names = ("x", "y", *COLUMNS)
        table = Table(np.hstack([asked, adaptive_moments(stamps)]), names=names)
        table["x"].unit = table["y"].unit = "pix"
        table["T"].unit = "pix2"
        if targets is not None:
            is_stamp = [name for name in targets.names if targets.raw(name, slice(1)).ndim > 2]
            same = [name for name in targets.names if name in ("x", "y")]
            user_columns.carry_over(targets, table, without=[*same, *is_stamp], out=self.out)
        return DrawnPsfs(stamps.astype(np.float32, copy=False), table, model)


def _are_its_own(targets: InputTable, labels: Labels) -> Array:
    """Whether each row is of the stars' exposure, filter and chip, as far as it names them."""
    shared = {name: value for name, value in labels if targets.has(name)}
    is_own = np.zeros(targets.length, bool)
    cases = selection.cases(targets, selection.grouping_columns(targets, list(shared)))
    own = Group(tuple(shared), tuple(shared.values()))
    if own.values not in cases:
        raise InputError(f"{targets.source} has no row of {own.label}, which the stars are of")
    is_own[cases[own.values]] = True
    if not is_own.all():
        warn(f"{targets.source}: {np.sum(~is_own)} rows are not of {own.label}, and get NaN")
    return is_own


def _warn_of_starless(groups: list[Group], targets: InputTable | None) -> None:
    columns = groups[0].columns
    if targets is not None and columns and all(map(targets.has, columns)):
        wanted = selection.cases(targets, selection.grouping_columns(targets, columns))
        starless = [
            Group(columns, each).label for each in wanted if Group(columns, each) not in groups
        ]
        if starless:
            warn_of_loss(
                f"{targets.source}: there are no stars of {listing(starless, 5)}, so no PSFs"
            )
