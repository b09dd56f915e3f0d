"""A mass map from a user's own galaxies."""

import tempfile
import uuid
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from bench.apply import grouping
from bench.apply.galaxies import diagnostics
from bench.apply.galaxies.counts import peak_counts, require_draws
from bench.apply.galaxies.pixels import choose_aperture, choose_map
from bench.apply.galaxies.read import calibration
from bench.apply.galaxies.read.healpix_shear import HealpixShear, healpix_table
from bench.apply.galaxies.read.images import ShearImages, holds_images
from bench.apply.galaxies.read.planes import Named
from bench.apply.galaxies.read.sky_sources import Catalogue, ReadCatalogue, SkySource, catalogues_in
from bench.apply.galaxies.read.spectrum import read_spectrum
from bench.apply.galaxies.result import (
    MassMap,
    add_plane_positions,
    assembled,
    notes_on,
    surveyed_area,
)
from bench.apply.galaxies.settings import Cards, Settings, data_cards, noise_cards
from bench.apply.galaxies.solve import (
    Examined,
    linear_filter_for,
    prior_amplitude,
    solve,
    solver_of,
)
from bench.apply.galaxies.tiles.result import HealpixMassMap
from bench.apply.galaxies.tiles.run import Running, tiled_map
from bench.apply.methods import Maker, Method, answer_required
from bench.core.arguments import refuse
from bench.core.consent import Accepted, consenting
from bench.core.errors import InputError
from bench.core.progress import Progress
from bench.core.units import Angle, arcminutes, degrees, optional
from bench.discovery.registry import Paths
from bench.io.memory import given
from bench.io.sky.headers import read_sky_map
from bench.io.sky.sky_maps import SkyMap
from bench.io.sources import Source, split_source
from bench.io.tables.selection import Group, Names
from bench.io.write import outputs, provenance
from bench.io.write.writers import require_fits, with_previews
from bench.science.shear.catalogue import Galaxies
from bench.science.shear.spectrum import Spectrum
from bench.tracks.shear.maps import kappa_in

Mapped = MassMap | HealpixMassMap


@consenting
def mass_map(
    galaxies: Source,
    *,
    by: Names = None,
    header: Source = None,
    pixel_deg: Angle | None = None,
    nside: int | None = None,
    spectrum: Source | Spectrum = None,
    aperture_arcmin: Angle | None = None,
    reduced: bool = False,
    draws: int | None = None,
    method: Method = "halo-wiener",
    plugins: Paths = (),
    out: str | Path | None = None,
    progress: Progress | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    accept: Accepted = (),
    overwrite: bool = False,
    **reading: Any,
) -> Mapped | dict[str, Mapped]:
    """Reconstruct the mass from a shear catalogue or a shear map, and find its peaks.

    The galaxies are averaged in pixels, whose noise comes from the scatter of galaxies nearby and
    of similar weight. The mean shear is taken out, recorded in the header, and put back into `G1`
    and `G2`. Doubtful signs and a failed null test are refused.

    Parameters
    ----------
    galaxies : Galaxies, path, table or images
        What `read_galaxies` gives or takes. Or a map of the shear: a HEALPix table, images in a
        FITS file, in HDUs or in a dict, a cube of two planes, or a complex array.
    by : str or sequence of str, optional
        The columns whose groups are each mapped alone, into files such as `mass_zbin=1.fits`.
    header : path, Header or WCS, optional
        Its celestial axes are the map. By default, the map encloses the galaxies.
    pixel_deg : float or Quantity, optional
        The pixel of a map that encloses the galaxies. By default it holds about 16 galaxies, and
        is no coarser than 1/64 degree. With `nside` it is the tiles' pixel, and for images without
        a WCS their own.
    nside : int, optional
        Makes a HEALPix map of this resolution, of any footprint, from overlapping flat tiles. The
        tiles are kept beside `out` until it is written, so an interrupted call resumes. A HEALPix
        input is always mapped so, by default at its own resolution.
    spectrum : Spectrum, path or table, optional
        The prior power spectrum of the convergence, or a table for `read_spectrum`. By default, the
        default cosmology's, scaled to the data's E minus B power if that is detected.
    aperture_arcmin : float or Quantity, optional
        The radius of the aperture mass's filter. By default 5.6 arcmin, but at most a third of the
        field and at least three pixels.
    reduced : bool, optional
        Whether to take the data for reduced shears, shear / (1 - kappa), as near a cluster. The
        convergence's zero is then set at the field's rim, as for an NFW halo.
    draws : int, optional
        Counts the map's peaks by scale and height, and those of so many draws of its noise, from 10
        to 10,000. Each costs one more reconstruction. It is for one flat field, without `nside`.
    method : str, class or instance, optional
        A reconstructor. If it is not linear, as the default is not, the S/N and the peaks are
        those of `wiener`.
    plugins : iterable of str or Path, optional
        Plugin files to load beside the installed plugins.
    out : str or Path, optional
        A FITS file to write, which gets a PNG preview beside it. By default nothing is written.
    progress : callable, optional
        Called as `progress(done, total)` after each reconstruction: of the data, of the rotated
        data, and of each realisation of the noise. With `nside`, after each of a tile's two steps.
    workers : int, optional
        The number of tiles that are solved at a time. By default, that of the cores.
    scheduler : str, optional
        The address of a Dask scheduler, whose workers solve the tiles. They must see the folder of
        `out`, and any `plugins`.
    accept : str or sequence of str, optional
        The doubts that are not to stop it. A refusal names its own.
    overwrite : bool, optional
        Whether a file that is no earlier result of skybench's may be replaced.
    **reading
        The options of `read_galaxies`. A map of the shear also takes `variance`, `noise` and
        `mask`: each pixel's noise variance or RMS, and where it is observed. For a map, each part
        is an HDU's name, another file, or an image. By default those with usual names are used,
        and "none" does without.

    Returns
    -------
    MassMap or HealpixMassMap
        With `by`, a dict of them by labels such as `"zbin=1"`.

    Raises
    ------
    InputError
        If the catalogue is ambiguous or has too few usable galaxies, the map is too small, too
        large or far from flat, or the method gives no result.
    """
    if header is not None and (pixel_deg is not None or nside is not None):
        raise InputError(f"give only one of `header` and `{'nside' if nside else 'pixel_deg'}`")
    if draws is not None:
        require_draws(draws)
    source = galaxies if isinstance(galaxies, Galaxies) else given(galaxies, "galaxies")
    reading |= {role: given(reading[role], role) for role in Named._fields if role in reading}
    files = [source.source if isinstance(source, Galaxies) else source]
    files += [reading[role] for role in Named._fields if _is_file(reading.get(role))]
    inputs = [*map(str, files), *(str(each) for each in (header, spectrum) if _is_file(each))]
    if out is not None:
        require_fits(Path(out))
        if by is None:
            outputs.require_free(with_previews([Path(out)]), inputs)
    maker = Maker.of(method, "shear", plugins)
    settings = Settings(
        maker=maker,
        linear=linear_filter_for(maker),
        pixel_deg=optional(degrees, pixel_deg, "pixel_deg"),
        prior=spectrum if isinstance(spectrum, Spectrum | None) else read_spectrum(spectrum),
        aperture_arcmin=optional(arcminutes, aperture_arcmin, "aperture_arcmin"),
        reduced=reduced,
        inputs=inputs,
        draws=draws,
    )
    stamps = uuid.uuid4() if isinstance(source, Galaxies) else list(map(_stamps_of, files))
    read = stamps, by, sorted(reading.items())
    job = _Job(settings, nside, Running(scheduler, workers, progress), read)
    if not isinstance(source, Galaxies) and (holds_images(source) or healpix_table(source)):
        return job.of_shear_map(source, reading | {"by": by, "header": header}, out)

    refuse({role: reading.pop(role, None) for role in ("variance", "noise", "mask")}, "a catalogue")
    template = None if header is None else read_sky_map(header)
    catalogues = catalogues_in(source, by, reading)
    paths = grouping.output_paths(out, catalogues, inputs)
    results = grouping.for_each(
        catalogues,
        lambda group: job.of_catalogue(catalogues[group], group, template, paths.get(group)),
    )
    for group, found in results.items():
        if paths and isinstance(found, MassMap):
            found.write(paths[group])
    return grouping.by_label(results)


@dataclass(frozen=True)
class _Job:
    """One call of `mass_map`, for each kind of input."""

    settings: Settings
    nside: int | None
    running: Running
    read: object
    """What was read, and how. Tiles are reused only while this is the same."""

    def of_catalogue(
        self,
        catalogue: Catalogue | ReadCatalogue,
        group: Group,
        template: SkyMap | None,
        out: Path | None,
    ) -> Mapped:
        settings = replace(
            self.settings,
            flips=catalogue.flips,
            plane_deg=catalogue.plane_deg,
            where=catalogue.where,
            group=group.label,
        )
        if self.nside is not None:
            return self._tiled(catalogue, self.nside, settings, out)
        self._require_no_tiles()
        galaxies = catalogue.galaxies(one_field=template is None)
        sky_map = choose_map(galaxies, template, settings.pixel_deg)
        examined = Examined.of_galaxies(galaxies, sky_map, settings.spectrum())
        cards = data_cards(len(galaxies.lon), "galaxies", galaxies.columns, galaxies.response)
        return _flat_map(examined, sky_map, cards, settings, self.running.progress)

    def of_shear_map(
        self, source: Source, reading: dict[str, Any], out: str | Path | None
    ) -> Mapped:
        named = Named(*(reading.pop(role, None) for role in Named._fields))
        response = calibration.checked(reading.pop("response", "auto")) or 1.0
        flips = bool(reading.pop("flip_g1", None)), bool(reading.pop("flip_g2", None))
        settings = replace(self.settings, flips=flips)
        if (table := healpix_table(source)) is not None:
            refuse(reading, "a HEALPix map")
            pixels = HealpixShear(table, named, response)
            nside = self.nside or pixels.nside or 0
            return self._tiled(pixels, nside, settings, Path(out) if out else None)
        self._require_no_tiles()
        refuse(reading | {"nside": self.nside}, "images")
        images = ShearImages.read(source, named, settings.pixel_deg)
        field = images.field(settings.spectrum(), flips, response)
        count = int(field.mask.sum())
        cards = data_cards(count, "pixels", images.planes.description, (response, response))
        examined = Examined.of(field, noise_share=1.0)
        result = _flat_map(examined, images.sky_map, cards, settings, self.running.progress)
        if out is not None:
            result.write(out)
        return result

    def _require_no_tiles(self) -> None:
        of_tiles = {"scheduler": self.running.scheduler, "workers": self.running.workers}
        refuse(of_tiles, "one flat field; see `nside`")

    def _tiled(
        self, source: SkySource, nside: int, settings: Settings, out: Path | None
    ) -> HealpixMassMap:
        """A tiled map is made in a file. Without one of the user's, it ends up in memory."""
        refuse({"draws": settings.draws}, "a map that is made in tiles")
        if out is not None:
            return tiled_map(source, nside, settings, out, self.read, self.running)
        with tempfile.TemporaryDirectory() as folder:
            result = self._tiled(source, nside, settings, Path(folder, "map.fits"))
            return replace(result, maps=np.array(result.maps))


def _is_file(part: Source) -> bool:
    return isinstance(part, str | Path) and split_source(part)[0].is_file()


def _stamps_of(source: Source) -> list[tuple[int, int]] | uuid.UUID:
    """The sizes and times of a file or of a folder's files. Nothing else can be known again."""
    path, _ = split_source(source)
    files = [path] if path.is_file() else sorted(path.rglob("*"))
    return [(file.stat().st_size, file.stat().st_mtime_ns) for file in files] or uuid.uuid4()


def _flat_map(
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
    add_plane_positions(result.peaks, settings.plane_deg)
    if settings.draws:
        solver = solver_of(settings.maker, amplitude)
        with answer_required(settings.maker.label):
            counts = peak_counts(
                result.images["KAPPA_E"],
                examined.field,
                surveyed_area(examined.field.mask),
                lambda noise: kappa_in(solver(noise)),
                settings.draws,
                progress,
            )
        result = replace(result, counts=counts)
    solved_field = replace(examined.field, spectrum=examined.field.spectrum.scaled(amplitude))
    return replace(result, field=solved_field, notes=notes_on(result.header, result.peaks))
