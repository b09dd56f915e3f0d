"""Choosing a reconstructor for a user's galaxies, on mock skies that are observed as theirs is."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from astropy.table import Table

from bench.apply import advice, grouping
from bench.apply.advice import Race, Recommendation, angle_text
from bench.apply.extracts import write_extract
from bench.apply.galaxies import diagnostics
from bench.apply.galaxies.pixels import choose_aperture, choose_map
from bench.apply.galaxies.read import redshifts
from bench.apply.galaxies.read.catalogue import read_galaxies
from bench.apply.galaxies.read.sky_sources import catalogues_in
from bench.apply.galaxies.solve import Examined
from bench.apply.methods import Method
from bench.core.consent import Accepted, consenting
from bench.core.errors import InputError
from bench.core.units import ARCMIN_PER_DEG, Angle, arcminutes, degrees, optional
from bench.io.frames import convert_frame
from bench.io.memory import given
from bench.io.sky.headers import read_sky_map
from bench.io.sky.sky_maps import SkyMap
from bench.io.sources import Source
from bench.io.tables.selection import Group, Names
from bench.results import journal
from bench.results.runs import Run
from bench.run.runner import run_suite
from bench.science.shear.catalogue import Galaxies
from bench.science.shear.cosmology import Cosmology
from bench.science.shear.field import ShearField

_METHODS = (
    "zero-fill",
    "kl",
    "inpaint",
    "wiener",
    "adaptive-wiener",
    "halo-wiener",
    "learned-wiener",
)
_SMOOTHINGS_IN_APERTURES = (0.09, 0.18, 0.36)
_WINDOW_PIXELS = 256
_MOST_WINDOWS = 10
_LEAST_WINDOW_SHARE = 0.25
"""Of the galaxies in the fullest window."""
_PIXELS_IN_ALL_FIELDS = 4e5
_FIELD_RANGE = (10, 60)


@consenting
def rank_galaxies(
    galaxies: Source,
    *,
    by: Names = None,
    header: Source = None,
    pixel_deg: Angle | None = None,
    aperture_arcmin: Angle | None = None,
    redshift: str | float | None = None,
    methods: Sequence[Method] = (),
    out: str | Path | None = None,
    accept: Accepted = (),
    overwrite: bool = False,
    **options: Any,
) -> Recommendation:
    """Rank reconstructors for a shear catalogue, and say how to apply the winner.

    Each field is a new mock sky with haloes, seen through the catalogue's own positions, weights
    and mask. Its noise is the catalogue's own shapes, each turned by a random angle.

    Parameters
    ----------
    galaxies : Galaxies, path or table
        What `read_galaxies` gives or takes.
    by : str or sequence of str, optional
        The columns whose groups each make a dataset.
    header, pixel_deg, aperture_arcmin : optional
        The map and the aperture in which it is judged, as for `mass_map`.
    redshift : str or float, optional
        The galaxies' mean redshift, or a column of redshifts. By default it is from a table's
        column of a usual name, or else from their density and the strength of their shear.
    methods : sequence of str, class or instance, optional
        Reconstructors. By default the built-in ones, with `ks` at three smoothings.
    out : str or Path, optional
        The run's folder. By default `runs/rank-NAME` after the table's file, or a new one.
    accept : str or sequence of str, optional
        The doubts that are not to stop it. A refusal names its own.
    overwrite : bool, optional
        Whether a file that is no earlier result of skybench's may be replaced.
    **options
        Those of `read_galaxies`, and those of `run_suite`, such as `plugins` and `tune`.

    Returns
    -------
    Recommendation
        The run and its winner. Of methods that find peaks equally well, that is the one with the
        most accurate map.

    Raises
    ------
    InputError
        If the catalogue cannot be mapped, or a method or setting is invalid.
    """
    if header is not None and pixel_deg is not None:
        raise InputError("give only one of `header` and `pixel_deg`")
    pixel_deg = optional(degrees, pixel_deg, "pixel_deg")
    aperture_arcmin = optional(arcminutes, aperture_arcmin, "aperture_arcmin")
    race = Race("shear", read_galaxies, methods, options)
    folder = advice.run_folder(out, "rank", galaxies)
    if not isinstance(galaxies, Galaxies):
        galaxies = advice.lasting(given(galaxies, "galaxies"), folder)
    name = galaxies.source if isinstance(galaxies, Galaxies) else galaxies
    template = None if header is None else read_sky_map(header)
    parts = catalogues_in(galaxies, by, race.reading)

    def observed(group: Group) -> _Observed:
        catalogue = parts[group].galaxies(one_field=header is None)
        sky_map = choose_map(catalogue, template, pixel_deg)
        stated = redshifts.stated_redshift(parts[group].rows, redshift) or catalogue.redshift
        return _observed(catalogue, sky_map, aperture_arcmin, stated)

    found = grouping.for_each(parts, observed)
    with journal.claiming(folder):
        datasets = [
            {
                "name": "own-galaxies",
                "label": advice.label_of(name, group.label),
                "path": write_extract(folder, number, each.cards, each.windows),
                "fields": each.fields(groups=len(found)),
            }
            for number, (group, each) in enumerate(found.items())
        ]
        suite = {
            "title": f"Reconstructors for {advice.label_of(name)}",
            "datasets": datasets,
        }
        aperture = next(iter(found.values())).cards["APERTURE"]
        methods = race.methods or _default_methods(aperture, tune=options.get("tune", False))
        run = run_suite(suite, methods=methods, out=folder, **race.options)

    method, reason = _winner(run, options.get("rank_by"))
    arguments = {"by": advice.joined(by), "header": header, "pixel_deg": angle_text(pixel_deg)}
    arguments["aperture_arcmin"] = angle_text(aperture_arcmin and aperture_arcmin / ARCMIN_PER_DEG)
    arguments["out"] = folder / "mass.fits"
    return race.recommend(run, method, ["massmap", galaxies], arguments, reason=reason)


@dataclass(frozen=True)
class _Observed:
    """What the dataset `own-galaxies` needs of one group."""

    cards: dict[str, Any]
    windows: list[Table]

    def fields(self, groups: int) -> int:
        """More for a small map, which has few peaks to find."""
        pixels = self.windows[0].meta["ROWS"] * self.windows[0].meta["COLUMNS"]
        return int(np.clip(_PIXELS_IN_ALL_FIELDS / pixels / groups, *_FIELD_RANGE))


def _observed(
    catalogue: Galaxies,
    sky_map: SkyMap,
    aperture_arcmin: float | None,
    stated: tuple[float, str] | None,
) -> _Observed:
    examined = Examined.of_galaxies(catalogue, sky_map, Cosmology().spectrum())
    field, excess = examined.field, examined.excess
    diagnostics.require_right_signs(excess, catalogue.flips)
    diagnostics.require_no_b_modes(examined.tested)
    if stated is None:
        z0, origin = redshifts.likeliest_z0(catalogue, excess), "judged by their density and shear"
    else:
        z0, origin = redshifts.z0_of_mean(stated[0]), stated[1]
    cards = {
        "TRACK": "shear",
        "NGAL": len(catalogue.lon),
        "PIXEL": field.pixel_arcmin,
        "APERTURE": choose_aperture(sky_map, aperture_arcmin).radius_arcmin,
        "Z0": z0,
        "ZMEAN": z0 * redshifts.MEAN_OVER_Z0,
        "ZORIGIN": origin.encode("ascii", "replace").decode(),
    }
    return _Observed(cards, _windows(catalogue, sky_map, field))


def _windows(galaxies: Galaxies, sky_map: SkyMap, field: ShearField) -> list[Table]:
    """The galaxies of the whole map, or of some equal parts of a large one."""
    lon, lat = convert_frame(galaxies.lon, galaxies.lat, galaxies.frame, sky_map.frame)
    pixels = sky_map.pixel_indices(lon, lat)
    inside = pixels >= 0
    y, x = np.divmod(pixels[inside], sky_map.shape[1])
    weights = galaxies.weights[inside]
    shapes = galaxies.ellipticity[inside]
    sizes = np.abs(shapes - np.average(shapes, weights=weights))
    rows, columns = (math.ceil(side / math.ceil(side / _WINDOW_PIXELS)) for side in sky_map.shape)
    window = (y // rows) * sky_map.shape[1] + x // columns
    numbers, counts = np.unique(window, return_counts=True)
    numbers = numbers[counts >= _LEAST_WINDOW_SHARE * counts.max()]
    evenly = np.linspace(0, len(numbers) - 1, min(len(numbers), _MOST_WINDOWS)).round().astype(int)
    tables = []
    for number in numbers[evenly]:
        own = window == number
        table = Table(meta={"ROWS": rows, "COLUMNS": columns})
        table["pixel"] = ((y[own] % rows) * columns + x[own] % columns).astype(np.int32)
        table["weight"] = weights[own]
        table["ellipticity"] = sizes[own].astype(np.float32)
        table["variance"] = field.noise_variance[y[own], x[own]].astype(np.float32)
        tables.append(table)
    return tables


def _default_methods(aperture_arcmin: float, *, tune: bool) -> list[str]:
    smoothings = [aperture_arcmin * share for share in _SMOOTHINGS_IN_APERTURES]
    swept = [f"ks:smoothing_arcmin={float(f'{arcmin:.2g}'):g}" for arcmin in smoothings]
    return [*(["ks"] if tune else swept), *_METHODS]


def _winner(run: Run, rank_by: str | None) -> tuple[str | None, str]:
    """The best; but of those that share first place, the one with the most accurate map."""
    results = run.tracks[0]
    group = results.group("all")
    contenders = advice.contenders(group)
    if not contenders:
        return None, ""
    best, reason = contenders[0], ""
    if rank_by is None and group.ranked_by and (second := results.second_standings(group)):
        ranks = dict(zip(group.methods, group.ranks(group.ranked_by), strict=True))
        firsts = [name for name in contenders if ranks[name] == ranks[best]]
        best = min(firsts, key=second.ranked_methods().index)
        if len(firsts) > 1:
            reason = f"Of those that find peaks equally well, {best} makes the most accurate map."
    return advice.with_setting(run, best), reason
