"""A mass map from a user's own galaxies."""

import tempfile
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from bench.apply import grouping
from bench.apply.galaxies import diagnostics
from bench.apply.galaxies.flat_sky import turns_to_map
from bench.apply.galaxies.geometry import choose_aperture, choose_map
from bench.apply.galaxies.pixels import pixelise
from bench.apply.galaxies.read import calibration as responses
from bench.apply.galaxies.read.catalogue import Galaxies, GalaxyTable
from bench.apply.galaxies.read.images import ShearImages, holds_images
from bench.apply.galaxies.read.planes import Named
from bench.apply.galaxies.read.spectrum import read_spectrum
from bench.apply.galaxies.result import MassMap, add_plane_positions, assembled
from bench.apply.galaxies.settings import Cards, Settings, data_cards, noise_cards
from bench.apply.galaxies.solve import Examined, linear_filter_for, prior_amplitude, solve
from bench.apply.galaxies.tiles.run import Running, tiled_map
from bench.apply.galaxies.tiles.sources import Catalogue, HealpixShear, SkySource, healpix_table
from bench.apply.galaxies.tiles.stitch import HealpixMassMap
from bench.apply.methods import answer_required
from bench.apply.spreading import Maker
from bench.core.consent import Accepted, consenting
from bench.core.errors import InputError
from bench.core.progress import Progress
from bench.discovery.registry import Paths
from bench.io import decoding
from bench.io.sky.sky_maps import SkyMap
from bench.io.sources import split_source
from bench.io.tables.selection import Group, Names
from bench.io.write import outputs, provenance
from bench.io.write.writers import require_fits, with_previews
from bench.science.shear.spectrum import Spectrum


@consenting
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
    flip_g1: bool | None = None,
    flip_g2: bool | None = None,
    header: str | Path | None = None,
    pixel_deg: float | None = None,
    spectrum: str | Path | Spectrum | None = None,
    aperture_arcmin: float | None = None,
    method: str = "halo-wiener",
    plugins: Paths = (),
    out: str | Path | None = None,
    progress: Progress | None = None,
    nside: int | None = None,
    reduced: bool = False,
    variance: str | None = None,
    noise: str | None = None,
    mask: str | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    accept: Accepted = (),
    overwrite: bool = False,
) -> Any:
    """Reconstruct the mass from a shear catalogue or a shear map, and find its peaks.

    The galaxies are averaged in pixels, whose noise comes from the scatter of galaxies nearby and
    of similar weight. The mean shear is taken out, recorded in the header, and put back into `G1`
    and `G2`. Unusable and repeated rows are counted in a warning. Doubtful signs and a failed null
    test are refused.

    Parameters
    ----------
    galaxies : str or Path
        A table with a position and two components of shear for each galaxy; or a FITS file with
        images or a HEALPix table of them. For images, `g1`, `g2`, `weight`, `variance`, `noise`
        and `mask` name HDUs or other files.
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
        Whether to negate that component, for a catalogue with another convention. By default only
        where the catalogue is of a survey that is known to need it.
    header : str or Path, optional
        A FITS file or a text header whose celestial axes are the map. By default, the map encloses
        the galaxies.
    pixel_deg : float, optional
        The pixel of a map that encloses the galaxies, in degrees. By default it holds about 16
        galaxies, and is no coarser than 1/64 degree. Not with `header`. With `nside` it is the
        tiles' pixel, and for images without a WCS their own.
    spectrum : str, Path or Spectrum, optional
        The prior power spectrum of the convergence, or a table for `read_spectrum`. By default, the
        default cosmology's, scaled to the data's E minus B power if that is detected.
    aperture_arcmin : float, optional
        The radius of the aperture mass's filter, in arcminutes. By default 5.6, but at most a third
        of the field and at least three pixels.
    method : str, optional
        A reconstructor, as `NAME` or `NAME:key=value,...`. If it is not linear, as the default is
        not, the S/N and the peaks are those of `wiener`.
    plugins : iterable of str or Path, optional
        Plugin files to load beside the installed plugins.
    out : str or Path, optional
        A FITS file to write, which gets a PNG preview beside it. By default nothing is written.
    progress : callable, optional
        Called as `progress(done, total)` after each reconstruction: of the data, of the rotated
        data, and of each realisation of the noise. With `nside`, after each of a tile's two steps.
    nside : int, optional
        Makes a HEALPix map of this resolution, of any footprint, from overlapping flat tiles. The
        tiles are kept beside `out` until it is written, so an interrupted call resumes. A HEALPix
        input is always mapped so, by default at its own resolution.
    reduced : bool, optional
        Whether to take the data for reduced shears, shear / (1 - kappa), as near a cluster. The
        convergence's zero is then set at the field's rim, as for an NFW halo.
    variance, noise, mask : str, optional
        For a shear map: each pixel's noise variance or RMS, and where it is observed. By default,
        those with usual names; `"none"` does without.
    workers : int, optional
        The number of tiles that are solved at a time. By default, that of the cores.
    scheduler : str, optional
        The address of a Dask scheduler, whose workers solve the tiles. They must see the folder of
        `out`, and any `plugins`.
    accept : str or sequence of str, optional
        The doubts that are not to stop it. A refusal names its own.
    overwrite : bool, optional
        Whether a file that is no earlier result of skybench's may be replaced.

    Returns
    -------
    MassMap or HealpixMassMap
        The images, the peaks and the header. With `by`, a dict of them by labels such as
        `"zbin=1"`.

    Raises
    ------
    InputError
        If the catalogue is ambiguous or has too few usable galaxies, the map is too small, too
        large or far from flat, or the method gives no result.
    """
    if header is not None and (pixel_deg is not None or nside is not None):
        raise InputError(f"give only one of --header and --{'nside' if nside else 'pixel'}")
    named = Named(g1, g2, variance, noise, weight, mask)
    files = [galaxies, *(name for name in named if name and split_source(name)[0].is_file())]
    inputs = [*files, header, None if isinstance(spectrum, Spectrum) else spectrum]
    if out is not None:
        require_fits(Path(out))
        if by is None:
            outputs.require_free(with_previews([Path(out)]), inputs)
    maker = Maker.of(method, "shear", plugins)
    settings = Settings(
        maker=maker,
        linear=linear_filter_for(maker),
        flips=(bool(flip_g1), bool(flip_g2)),
        pixel_deg=pixel_deg,
        prior=read_spectrum(spectrum) if isinstance(spectrum, str | Path) else spectrum,
        aperture_arcmin=aperture_arcmin,
        reduced=reduced,
        inputs=inputs,
        where=where,
    )
    running = Running(scheduler, workers, progress)
    of_catalogues = {"ra": ra, "dec": dec, "where": where, "unit": unit, "by": by, "header": header}

    def tiled(source: SkySource, path: Path | None, label: str = "") -> HealpixMassMap:
        read = (list(map(_stamps_of, files)), of_catalogues, named, response)
        resolution = nside or source.nside or 0
        own = replace(settings, group=label)
        return _kept_in(path, lambda file: tiled_map(source, resolution, own, file, read, running))

    if (table := healpix_table(galaxies)) is not None:
        _refuse(of_catalogues, "a HEALPix map")
        source = HealpixShear(table, named, responses.checked(response))
        return tiled(source, Path(out) if out else None)
    if nside is None:
        _refuse({"scheduler": scheduler, "workers": workers}, "one flat field; see --nside")
    if holds_images(galaxies):
        _refuse(of_catalogues | {"nside": nside}, "images")
        images = ShearImages.read(galaxies, named, pixel_deg)
        result = _of_images(images, responses.checked(response) or 1.0, settings, progress)
        if out is not None:
            result.write(out)
        return result

    _refuse({"variance": variance, "noise": noise, "mask": mask}, "a catalogue")
    columns = {"ra": ra, "dec": dec, "g1": g1, "g2": g2, "weight": weight}
    opened = GalaxyTable.open(galaxies, **columns, where=where, unit=unit, given_response=response)
    flips = opened.flips(flip_g1, flip_g2)
    settings = replace(settings, flips=flips, plane_deg=opened.columns.plane_deg)
    parts = opened.parts(by)
    paths = grouping.output_paths(out, parts, inputs)

    def mapped(group: Group) -> MassMap | HealpixMassMap:
        if nside is not None:
            return tiled(Catalogue(opened, parts[group]), paths.get(group), group.label)
        catalogue = opened.galaxies(parts[group], one_field=header is None)
        return _of_galaxies(catalogue, header, replace(settings, group=group.label), progress)

    results = grouping.for_each(parts, mapped)
    for group, found in results.items():
        if paths and isinstance(found, MassMap):
            found.write(paths[group])
    return grouping.by_label(results)


def _refuse(options: dict[str, Any], what: str) -> None:
    for name, value in options.items():
        if value is not None:
            raise InputError(f"--{name} does not apply to {what}")


def _stamps_of(source: str | Path) -> list[tuple[int, int]]:
    """The sizes and times of a file, of a folder's files, or of the copy of what a pipe gave."""
    path, _ = split_source(source)
    files = (
        [path] if path.is_file() else sorted(path.rglob("*")) or [Path(decoding.plain_file(path))]
    )
    return [(file.stat().st_size, file.stat().st_mtime_ns) for file in files]


def _kept_in(path: Path | None, make: Callable[[Path], HealpixMassMap]) -> HealpixMassMap:
    """A tiled map is made in a file. Without one of the user's, it ends up in memory."""
    if path is not None:
        return make(path)
    with tempfile.TemporaryDirectory() as folder:
        result = make(Path(folder, "map.fits"))
        return replace(result, maps=np.array(result.maps))


def _of_galaxies(
    catalogue: Galaxies, header: str | Path | None, settings: Settings, progress: Progress | None
) -> MassMap:
    catalogue = catalogue.flipped(*settings.flips)
    sky_map = choose_map(catalogue, header, settings.pixel_deg)
    field, noise_share = pixelise(catalogue, sky_map, settings.spectrum())
    cards = data_cards(len(catalogue.lon), "galaxies", catalogue.columns, catalogue.response)
    turns = turns_to_map(field.mask, sky_map, catalogue.frame)
    examined = Examined.of(field, noise_share, turns, is_catalogue=True)
    result = _map(examined, sky_map, cards, settings, progress)
    add_plane_positions(result.peaks, settings.plane_deg)
    return result


def _of_images(
    images: ShearImages, response: float, settings: Settings, progress: Progress | None
) -> MassMap:
    field = images.field(settings.spectrum(), settings.flips, response)
    count = int(field.mask.sum())
    cards = data_cards(count, "pixels", images.planes.description, (response, response))
    return _map(Examined.of(field, noise_share=1.0), images.sky_map, cards, settings, progress)


def _map(
    examined: Examined,
    sky_map: SkyMap,
    cards: Cards,
    settings: Settings,
    progress: Progress | None,
) -> MassMap:
    aperture = choose_aperture(sky_map, settings.aperture_arcmin)
    excess = examined.excess
    diagnostics.warn_of_mean_shear(
        examined.mean_shear, diagnostics.largest_true_mean(examined.field)
    )
    diagnostics.require_right_signs(excess, settings.flips)
    amplitude = 1.0 if settings.prior else prior_amplitude(excess)
    with answer_required(settings.maker.label):
        solved = solve(
            examined, settings, amplitude=amplitude, aperture=aperture, progress=progress
        )
    examined = solved.examined
    # Reduced shear has B modes of its own, so only the corrected field can be tested.
    diagnostics.require_no_b_modes(examined.tested)
    cards = cards | settings.cards(excess, examined.tested, amplitude, aperture.radius_arcmin)
    cards |= noise_cards(solved.highest_in_noise)
    cards["MEANG1"] = (examined.mean_shear.real, "mean shear: in G1 and G2, not in the other maps")
    cards["MEANG2"] = (examined.mean_shear.imag, "its second component")
    result = assembled(solved, aperture, sky_map, cards)
    provenance.stamp(result.header, settings.origin())
    return result
