"""`render_psfs`: from a table of PSFs to their images."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from astropy.io import fits
from astropy.table import Table

from bench.apply.described import draw_image
from bench.apply.grouping import output_paths
from bench.apply.stars.read.positions import PIXEL_UNIT_PREFIXES
from bench.core.arrays import Array
from bench.core.consent import Accepted, consenting
from bench.core.errors import InputError, unknown, warn
from bench.io.columns import layouts, shape_columns
from bench.io.columns.shape_columns import Owner
from bench.io.fits_files import header_text
from bench.io.memory import given
from bench.io.sources import Source
from bench.io.tables import selection
from bench.io.tables.reader import read_table
from bench.io.tables.selection import Names
from bench.io.tables.table import InputTable
from bench.io.write import provenance
from bench.io.write.user_columns import carry_over
from bench.io.write.writers import require_fits, table_hdu, write_fits
from bench.science.psf.fitting import PROFILES
from bench.science.psf.moments import adaptive_moments
from bench.science.psf.profiles import STAMP_PIXELS, light_beyond, star_stamps

_OWNERS = ({Owner.SOURCE, Owner.STAR}, {Owner.PSF, Owner.MODEL})
_USUAL_BETA = 3.5
_MOST_LOST_LIGHT = 0.05


class RenderedPsfs(NamedTuple):
    """What `render_psfs` makes.

    Parameters
    ----------
    cube : ndarray, (rows, size, size)
        The stamps, each of which sums to 1. That of a row which describes no PSF is NaN.
    moments : astropy.table.Table
        Each stamp's adaptive moments: `e1`, `e2`, and `R2` in square pixels. The table's other
        columns follow.
    """

    cube: Array
    moments: Table

    @property
    def notes(self) -> list[str]:
        """The warnings that came with it."""
        return list(self.moments.meta.get("HISTORY", []))

    def plot(self, ax: Any = None, row: int = 0, **options: Any) -> Any:
        """Draw one stamp.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            By default, those of a new figure.
        row : int, optional
            Which stamp.
        **options
            For matplotlib's `imshow`.

        Returns
        -------
        matplotlib.axes.Axes
        """
        return draw_image(ax, self.cube[row], None, "share of the light", options)

    @consenting
    def write(self, path: str | Path, *, overwrite: bool = False) -> None:
        """Write the cube and the table `MOMENTS`.

        Parameters
        ----------
        path : str or Path
            A FITS file.
        overwrite : bool, optional
            Whether a file that is no earlier result of skybench's may be replaced.
        """
        primary = fits.PrimaryHDU(self.cube)
        provenance.stamp(primary.header, self.moments.meta)
        write_fits(Path(path), [primary, table_hdu(Table(self.moments.columns), "MOMENTS")])

    def __repr__(self) -> str:
        count, side, _ = self.cube.shape
        stamps = f"<RenderedPsfs> {count} stamps of {side} x {side} pixels, and their moments."
        return "\n".join([stamps, *(f"- {note}" for note in self.notes)])


@consenting
def render_psfs(
    source: Source,
    *,
    profile: str = "auto",
    size: int = STAMP_PIXELS,
    where: str | None = None,
    by: Names = None,
    out: str | Path | None = None,
    accept: Accepted = (),
    overwrite: bool = False,
) -> RenderedPsfs:
    """Draw a stamp for each row of a table of PSFs, and measure the stamps' moments.

    Parameters
    ----------
    source : path or table
        With the columns `e1`, `e2`, `fwhm` in pixels, and perhaps `beta`, as `fit_stars`
        and `interpolate` write. Without `beta`, a Moffat profile has 3.5.
    profile : {"auto", "moffat", "airy"}, optional
        With `auto`, the table's keyword `PROFILE` decides, and without one it is `moffat`.
    size : int, optional
        The side of a stamp, in pixels. One that cuts off over 5% of a PSF's light is warned of.
    where : str, optional
        The rows to draw, such as `"ccdnum == 7"`.
    by : str or sequence of str, optional
        The columns whose groups each get a file, named as in `cube_ccdnum=7.fits`.
    out : str or Path, optional
        A FITS file to write, with the cube and the table `MOMENTS`. By default nothing is written.
    accept : str or sequence of str, optional
        The doubts that are not to stop it. A refusal names its own.
    overwrite : bool, optional
        Whether a file that is no earlier result of skybench's may be replaced.

    Returns
    -------
    RenderedPsfs
        A pair of the stamps and their moments.

    Raises
    ------
    InputError
        If a column is missing, `fwhm` is not in pixels, or no row describes a PSF.
    """
    source = given(source, "PSFs")
    if profile not in PROFILES:
        raise unknown("profile", profile, PROFILES)
    if out is not None:
        require_fits(Path(out))
    table = read_table(source, lambda table: bool(shape_columns.pairs_in(table)))
    table = selection.selected(table, where)
    groups = selection.groups(table, selection.grouping_columns(table, by))
    paths = output_paths(out, groups, [source], previews=False)
    e1, e2, fwhm = _read_shapes(table)
    if profile == "auto":
        profile = "airy" if table.keywords.get("PROFILE") == "airy" else "moffat"
    beta = _read_beta(table) if profile == "moffat" else None
    cube = _draw(e1, e2, fwhm, beta, size=size, source=table.source)
    _warn_of_lost_light(fwhm, beta, size)
    moments = Table(adaptive_moments(cube), names=("e1", "e2", "R2"), units={"R2": "pix2"})
    carry_over(table, moments, without=(), out=out)
    moments.meta |= {"PROFILE": profile} | provenance.cards([source], f"{profile} profile", where)
    for group, path in paths.items():
        rows = groups[group]
        own = moments[rows]
        own.meta |= {"BY": header_text(group.label)} if group.label else {}
        RenderedPsfs(cube[rows], own).write(path)
    return RenderedPsfs(cube, moments)


def _read_shapes(table: InputTable) -> tuple[Array, Array, Array]:
    """The columns e1, e2 and fwhm."""
    pair = shape_columns.choose_pair(table, _OWNERS, layouts.STAR_LAYOUTS, "other names")
    fwhm_column = table.match(["fwhm", "fwhm_image"])
    if pair is None or fwhm_column is None:
        raise InputError(f"{table.source} needs the columns e1, e2 and fwhm, as `bench fit` writes")
    unit = table.unit(fwhm_column)
    if unit and not unit.lower().startswith(PIXEL_UNIT_PREFIXES):
        raise InputError(f"{table.source}: {fwhm_column} must be in pixels, not {unit}")
    return table.scalars(pair.first), table.scalars(pair.second), table.scalars(fwhm_column)


def _read_beta(table: InputTable) -> Array:
    if table.match(["beta"]):
        return table.scalars(table.find(None, ["beta"], "`profile`"))
    warn(f"{table.source} has no column beta, so it is {_USUAL_BETA}; see also `profile='airy'`")
    return np.full(table.length, _USUAL_BETA)


def _draw(
    e1: Array, e2: Array, fwhm: Array, beta: Array | None, *, size: int, source: str
) -> Array:
    """A stamp for each row, NaN where the row describes no PSF."""
    sound = (np.hypot(e1, e2) < 1) & (fwhm > 0)
    if beta is not None:
        sound &= beta > 1
    if not sound.any():
        raise InputError(f"{source} has no row with |e| < 1, fwhm > 0 and beta > 1")
    sound_beta = None if beta is None else beta[sound]
    stamps = star_stamps(e1[sound], e2[sound], fwhm[sound], sound_beta, size=size)
    if sound.all():
        return stamps
    warn(f"{source}: {(~sound).sum()} rows describe no PSF, so their stamps are NaN")
    cube = np.full((len(sound), size, size), np.nan, np.float32)
    cube[sound] = stamps
    return cube


def _warn_of_lost_light(fwhm: Array, beta: Array | None, size: int) -> None:
    radius = size / np.sqrt(np.pi)
    with np.errstate(all="ignore"):
        lost = np.where(fwhm > 0, light_beyond(radius, fwhm, beta), np.nan)
    most = np.fmax.reduce(np.where(lost <= 1, lost, np.nan), initial=0)
    if most > _MOST_LOST_LIGHT:
        warn(
            f"stamps of {size} pixels cut off up to {most:.0%} of a PSF's light, and the rest is "
            "scaled to sum to 1; raise `size`"
        )
