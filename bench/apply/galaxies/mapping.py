"""A mass map from a user's own galaxies."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from bench.apply import grouping
from bench.apply.answering import answer_required
from bench.apply.galaxies import verdicts
from bench.apply.galaxies.excess import Excess, measure_excess
from bench.apply.galaxies.galaxy_table import Galaxies, GalaxyTable
from bench.apply.galaxies.geometry import choose_aperture, choose_map
from bench.apply.galaxies.mass_maps import MassMap
from bench.apply.galaxies.null_test import null_test
from bench.apply.galaxies.pixelising import pixelise, without_mean_shear
from bench.apply.galaxies.spectrum_table import read_spectrum
from bench.core.arrays import Array
from bench.core.errors import InputError, warn
from bench.core.progress import Progress
from bench.discovery.registry import Paths, discover
from bench.io.selection import Group, Names
from bench.io.writers import protect_inputs, require_fits
from bench.science.shear.cosmology import Cosmology
from bench.science.shear.spectrum import Spectrum
from bench.tracks.answers import Answer
from bench.tracks.protocol import answer_of
from bench.tracks.shear import TRACK, contract
from bench.tracks.shear.contract import ShearField
from bench.tracks.shear.maps import Maps

_NOISE_REALISATIONS = 12


def mass_map(
    galaxies: str | Path,
    *,
    ra: str | None = None,
    dec: str | None = None,
    g1: str | None = None,
    g2: str | None = None,
    weight: str | None = None,
    where: str | None = None,
    unit: str | None = None,
    by: Names = None,
    response: str | float = "auto",
    flip_g1: bool = False,
    flip_g2: bool = False,
    header: str | Path | None = None,
    pixel_deg: float | None = None,
    spectrum: str | Path | Spectrum | None = None,
    aperture_arcmin: float | None = None,
    method: str = "wiener",
    plugins: Paths = (),
    out: str | Path | None = None,
    progress: Progress | None = None,
) -> Any:
    """Reconstruct the mass from a shear catalogue, and find its peaks.

    The galaxies are averaged in pixels, whose noise comes from the scatter of galaxies nearby and
    of similar weight. The mean shear is taken out, recorded in the header, and put back into `G1`
    and `G2`. Unusable and repeated rows, doubtful signs and a failed null test are warned of.

    Parameters
    ----------
    galaxies : str or Path
        A table with a position and two components of shear for each galaxy.
    ra, dec : str, optional
        The columns of the position, in the file's unit or else in degrees. By default, those with
        usual names. Wherever a column is named, arithmetic on columns will do.
    g1, g2 : str, optional
        The columns of the shear: g1 is positive along east-west, and g2 along north-west. By
        default, those with usual names, such as `e1` and `e2`.
    weight : str, optional
        The column of weights, or `"none"` for equal ones. By default, one with a usual name if
        there is one.
    where : str, optional
        The rows to use, such as `"z > 0.5"`. Flagged rows and stars are left out in any case,
        unless this names the column that marks them.
    unit : str, optional
        That of positions which have none, such as `"arcmin"`; for `x` and `y`, a pixel's size.
    by : str or sequence of str, optional
        The columns whose groups are each mapped alone, into files such as `mass_zbin=1.fits`.
    response : str or float, optional
        What the shapes are divided by to make shears. With `"auto"`, the mean of the catalogue's
        own responses such as `R11`, and about 1.7 for distortions. `"none"` takes them as given.
    flip_g1, flip_g2 : bool, optional
        Whether to negate that component, for a catalogue with another convention.
    header : str or Path, optional
        A FITS file or a text header whose celestial axes are the map. By default, the map encloses
        the galaxies.
    pixel_deg : float, optional
        The pixel of a map that encloses the galaxies, in degrees. By default it holds about 16
        galaxies, and is no coarser than 1/64 degree. Not with `header`.
    spectrum : str, Path or Spectrum, optional
        The prior power spectrum of the convergence, or a table for `read_spectrum`. By default, the
        default cosmology's, scaled to the data's E minus B power if that is detected.
    aperture_arcmin : float, optional
        The radius of the aperture mass's filter, in arcminutes. By default 5.6, but at most a third
        of the field and at least three pixels.
    method : str, optional
        A reconstructor, as `NAME` or `NAME:key=value,...`.
    plugins : iterable of str or Path, optional
        Plugin files to load beside the installed plugins.
    out : str or Path, optional
        A FITS file to write, which gets a PNG preview beside it. By default nothing is written.
    progress : callable, optional
        Called as `progress(done, total)` after each reconstruction: of the data, of the rotated
        data, and of each realisation of the noise.

    Returns
    -------
    MassMap
        The images, the peaks and the header. With `by`, a dict of them by labels such as
        `"zbin=1"`.

    Raises
    ------
    InputError
        If the catalogue is ambiguous or has too few usable galaxies, the map is too small, too
        large or far from flat, or the method gives no result.
    """
    if header is not None and pixel_deg is not None:
        raise InputError("give only one of --header and --pixel")
    if out is not None:
        spectrum_file = None if isinstance(spectrum, Spectrum) else spectrum
        require_fits(Path(out))
        protect_inputs(Path(out), [galaxies, header, spectrum_file])
    registry = discover(plugins)
    registry.create(method, "shear")
    settings = _Settings(
        flips=(flip_g1, flip_g2),
        header=header,
        pixel_deg=pixel_deg,
        prior=read_spectrum(spectrum) if isinstance(spectrum, str | Path) else spectrum,
        aperture_arcmin=aperture_arcmin,
        method=method,
        progress=progress,
    )
    opened = GalaxyTable.open(
        galaxies,
        ra=ra,
        dec=dec,
        g1=g1,
        g2=g2,
        weight=weight,
        where=where,
        unit=unit,
        given_response=response,
    )
    parts = opened.parts(by)

    def mapped(group: Group) -> MassMap:
        catalogue = opened.galaxies(parts[group], one_field=header is None)
        return _map(catalogue, registry.create(method, "shear"), settings)

    results = {group.label: found for group, found in grouping.for_each(parts, mapped).items()}
    if out is not None:
        for path, result in zip(
            grouping.group_paths(out, list(results)), results.values(), strict=True
        ):
            protect_inputs(path, [galaxies, header])
            result.write(path)
    return results.get("", results)


@dataclass(frozen=True)
class _Settings:
    """What every group is mapped with."""

    flips: tuple[bool, bool]
    header: str | Path | None
    pixel_deg: float | None
    prior: Spectrum | None
    aperture_arcmin: float | None
    method: str
    progress: Progress | None


def _map(catalogue: Galaxies, reconstructor: Any, settings: _Settings) -> MassMap:
    flip_g1, flip_g2 = settings.flips
    catalogue = catalogue.flipped(flip_g1, flip_g2)
    sky_map = choose_map(catalogue, settings.header, settings.pixel_deg)
    aperture = choose_aperture(sky_map, settings.aperture_arcmin)
    field, noise_share = pixelise(catalogue, sky_map, settings.prior or Cosmology().spectrum())
    field, mean_shear = without_mean_shear(field)
    excess = measure_excess(field)
    tested = null_test(field, excess.amplitude, noise_share)
    verdicts.warn_of_mean_shear(mean_shear, field)
    verdicts.warn_of_modes(excess, tested, flip_g1, flip_g2)
    amplitude = _default_prior_amplitude(excess) if settings.prior is None else 1.0
    field = replace(field, spectrum=field.spectrum.scaled(amplitude))

    with answer_required(settings.method):
        answers = _reconstruct(reconstructor, field, tested.residual, settings.progress)
    maps = Maps.of(field, answers, aperture)
    maps = replace(maps, shear=maps.shear + mean_shear)
    cards = {
        "METHOD": (settings.method, "reconstructor"),
        "NGAL": (len(catalogue.ellipticity), "usable galaxies"),
        "COLUMNS": (catalogue.columns, ""),
        "RESPONS1": (catalogue.response[0], "what the first component was divided by"),
        "RESPONS2": (catalogue.response[1], "and the second"),
        "APERTURE": (aperture.radius_arcmin, "[arcmin] radius of the NFW filter"),
        "PRIORAMP": (amplitude, "factor applied to the prior spectrum"),
        "EBSIGMA": (round(excess.amplitude / excess.error, 2), "significance of E minus B power"),
        "BSIGMA": (round(tested.sigmas, 2), "significance of B power above the noise"),
        "NULLTEST": ("passes" if tested.passes else "fails", "the B-mode null test"),
        "MEANG1": (mean_shear.real, "mean shear: in G1 and G2, not in the other maps"),
        "MEANG2": (mean_shear.imag, "its second component"),
        "FLIPG1": (flip_g1, "g1 was negated"),
        "FLIPG2": (flip_g2, "g2 was negated"),
    }
    return MassMap.of(maps, field.mask, sky_map, cards)


def _default_prior_amplitude(excess: Excess) -> float:
    if excess.detected:
        return excess.amplitude
    warn("no E-mode power is detected, so the prior keeps the default cosmology's amplitude")
    return 1.0


def _reconstruct(
    reconstructor: Any, field: ShearField, b_modes: Array, progress: Progress | None
) -> dict[str, Answer]:
    """The answers for the data, for their B modes turned into E, and for draws of the noise."""
    problems = contract.problems(field, _NOISE_REALISATIONS)
    problems[contract.ROTATED] = replace(field, shear=-1j * b_modes)
    answers = {}
    for name, problem in problems.items():
        # A method may overwrite what it is given, and the field is needed afterwards.
        copy = replace(problem)
        answers[name] = answer_of(TRACK, reconstructor, copy)
        if progress:
            progress(len(answers), len(problems))
    return answers
