"""A mass map of any footprint: overlapping tiles are solved alone, and their cores are kept."""

import hashlib
import warnings
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits

from bench.apply.galaxies import diagnostics
from bench.apply.galaxies.pixels import usual_aperture
from bench.apply.galaxies.read.calibration import Response
from bench.apply.galaxies.read.catalogue import check_density, require_enough, warn_of_repeats
from bench.apply.galaxies.read.sky_sources import SkySource
from bench.apply.galaxies.result import with_cards
from bench.apply.galaxies.settings import Cards, Settings, data_cards, noise_cards
from bench.apply.galaxies.solve import prior_amplitude
from bench.apply.galaxies.tiles.layout import Tiling
from bench.apply.galaxies.tiles.result import HealpixMassMap
from bench.apply.galaxies.tiles.stitch import write_tiles
from bench.apply.galaxies.tiles.store import EXAMINED, SOLVED, TileStore
from bench.apply.galaxies.tiles.worker import TileWork
from bench.apply.spreading import spreading
from bench.core import calls, limits
from bench.core.arguments import argument
from bench.core.cores import available_cores
from bench.core.errors import DataWarning, InputError, warn
from bench.core.progress import NOTICES, Progress
from bench.core.units import ARCMIN_PER_DEG
from bench.io.frames import convert_frame
from bench.io.write import outputs, provenance
from bench.science.shear import stated_noise
from bench.science.shear.eb import Excess, NullTest

_NSIDE_RANGE = (8, 16384)
_FINDINGS = ("excess", "b_sigmas", "noise_ratio", "counts", "mean_shear", "mean_limit", "density")
_FEWEST_PER_PIXEL = 0.5
_NULL_TEST_SLACK = 0.3
"""In sigmas: how far a tile's null test may be biased. Over many tiles, that would add up."""


@dataclass(frozen=True)
class Running:
    """Where the tiles are solved."""

    scheduler: str | None
    workers: int | None
    progress: Progress | None


def tiled_map(
    source: SkySource, nside: int, settings: Settings, out: Path, inputs: object, running: Running
) -> HealpixMassMap:
    """Make it in `out`. While `inputs` and all else are the same, earlier tiles are reused."""
    least, most = _NSIDE_RANGE
    if not least <= nside <= most or nside & (nside - 1):
        raise InputError(f"nside must be a power of 2 from {least} to {most}, not {nside}")
    if running.workers is not None and running.workers < 1:
        raise InputError(f"`workers` must be at least 1, not {running.workers}")
    tiling = Tiling.of(nside, settings.pixel_deg, source.finest_pixel_deg)
    aperture = usual_aperture(tiling.pixel_deg, tiling.core_deg, settings.aperture_arcmin)
    spectrum = settings.spectrum()
    accepted = sorted(calls.current().accepted)
    choices = (
        inputs,
        nside,
        accepted,
        replace(settings, prior=None),
        settings.prior is None,
        settings.maker.version(),
    )
    key = hashlib.sha256(ascii(choices).encode() + spectrum.ell.tobytes() + spectrum.cl.tobytes())
    store = TileStore(out.absolute().with_name(f"{out.name}.tiles"))
    with outputs.work_folder(store.folder):
        dealt = store.open(key.hexdigest())
        try:
            dealt = dealt or _deal(source, tiling, store)
            for note in dealt["notes"]:
                warn(note)
            first, second, real, imaginary = dealt["response"]
            work = TileWork(
                store=store,
                tiling=tiling,
                settings=settings,
                spectrum=spectrum,
                aperture=aperture,
                nside=nside,
                frame=_map_frame(dealt["frame"]),
                source_frame=dealt["frame"],
                response=Response((first, second), complex(real, imaginary)),
                other_reading=source.other_reading,
            )
            work, tiles, cards = _solve_all(work, dealt, source, running)
        except InputError:
            store.remove_if_unused()
            raise
        header = with_cards(fits.Header(), cards)
        provenance.stamp(header, settings.origin())
        result = write_tiles(work, tiles, header, out)
        store.remove()
    return result


def _map_frame(frame: str | None) -> str:
    """HEALPix knows only these."""
    return "galactic" if frame == "galactic" else "icrs"


def _deal(source: SkySource, tiling: Tiling, store: TileStore) -> dict[str, Any]:
    """Put each galaxy in its core's file."""
    counts: Counter[int] = Counter()
    frame, columns = None, ""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", DataWarning)
        for chunk in source.chunks():
            if counts and chunk.frame != frame:
                raise InputError(f"{source.name}: the rows are in several frames; see `by`")
            frame, columns = chunk.frame, chunk.columns
            owners = tiling.owners(*convert_frame(chunk.lon, chunk.lat, frame, _map_frame(frame)))
            order = np.argsort(owners, kind="stable")
            tiles, starts = np.unique(owners[order], return_index=True)
            for tile, rows in zip(tiles.tolist(), np.split(order, starts[1:]), strict=False):
                part = chunk.subset(rows)
                store.append(tile, part.lon, part.lat, part.ellipticity, part.weights)
                counts[tile] += len(rows)
            limits.TILES.enforce(len(counts), "the footprint, for pixels so fine")
        require_enough(counts.total(), source.name)
        response = source.response()
        response.announce(source.name)
    summary = {
        "tiles": sorted(counts),
        "rows": counts.total(),
        "frame": frame,
        "columns": columns,
        "response": [*response.factors, response.offset.real, response.offset.imag],
        "notes": [str(each.message) for each in caught if each.category is DataWarning],
    }
    store.mark_dealt(summary)
    return summary


def _solve_all(
    work: TileWork, dealt: dict[str, Any], source: SkySource, running: Running
) -> tuple[TileWork, list[int], Cards]:
    """The work as it was done in the end, the tiles that have maps, and the header's cards."""
    store, settings = work.store, work.settings
    tiles = dealt["tiles"]
    if done := sum(store.has(tile, stage) for tile in tiles for stage in (EXAMINED, SOLVED)):
        NOTICES.info(f"resuming: {done} of {2 * len(tiles)} steps are done, in {store.folder}")
    processes = min(running.workers or available_cores(), len(tiles))
    with spreading(settings.maker, running.scheduler, processes) as spread:

        def run(step: Callable[[int], None], stage: str, some: list[int], before: int) -> None:
            waiting = [tile for tile in some if not store.has(tile, stage)]
            start = before + len(tiles) - len(waiting)
            for count, _ in enumerate(spread(step, waiting), start=start + 1):
                if running.progress:
                    running.progress(count, 2 * len(tiles))

        run(work.examine, EXAMINED, tiles, before=0)
        found = dict(_findings(store, tiles))
        work, cards = _concluded(work, list(found.values()), dealt, source)
        run(work.solve, SOLVED, list(found), before=len(tiles))
    of_noise = [store.load(tile, SOLVED, "of_noise")["of_noise"] for tile in found]
    return work, list(found), cards | noise_cards(np.max(of_noise, axis=0))


def _findings(store: TileStore, tiles: list[int]) -> Iterator[tuple[int, dict[str, Any]]]:
    for tile in tiles:
        if found := store.load(tile, EXAMINED, *_FINDINGS):
            yield tile, found


def _concluded(
    work: TileWork, findings: list[dict[str, Any]], dealt: dict[str, Any], source: SkySource
) -> tuple[TileWork, Cards]:
    """What the tiles show together: one prior for all, and the warnings."""
    if not findings:
        raise InputError(
            f"{source.name}: no tile has enough data in enough pixels of "
            f"{ARCMIN_PER_DEG * work.tiling.pixel_deg:.3g} arcmin. Raise `nside` or choose a finer "
            "`pixel_deg`; if the positions are not in degrees, give their `unit`"
        )
    counted = "pixels" if source.nside else "galaxies"
    columns = {name: np.array([each[name] for each in findings]) for name in findings[0]}
    rows, galaxies, with_margins = columns["counts"].T
    if lost := dealt["rows"] - rows.sum():
        warn(f"{source.name}: dropped {lost} {counted} that lie far from all others")
    warn_of_repeats(int(rows.sum() - galaxies.sum()), source.name)

    worst = np.argmax(np.abs(columns["mean_shear"]) / columns["mean_limit"])
    diagnostics.warn_of_mean_shear(columns["mean_shear"][worst], columns["mean_limit"][worst])
    if not source.nside:
        _check_density(np.average(columns["density"], weights=galaxies), work, source.name)

    # Tiles share the data of their margins, so each counts as far as its data are its own.
    own = galaxies / with_margins
    weights = own / Excess(*columns["excess"].T).error ** 2
    mean = Excess(*np.average(columns["excess"], axis=0, weights=weights).tolist())
    excess = replace(mean, error=weights.sum() ** -0.5)
    b_sigmas = np.average(columns["b_sigmas"], weights=galaxies)
    b_error = np.sqrt(np.sum(galaxies * with_margins)) / galaxies.sum()
    tested = NullTest(np.empty(0), float(b_sigmas / np.hypot(b_error, _NULL_TEST_SLACK)))
    diagnostics.require_right_signs(excess, work.settings.flips)
    diagnostics.require_no_b_modes(tested)
    work = replace(work, amplitude=1.0 if work.settings.prior else prior_amplitude(excess))
    known = np.isfinite(columns["noise_ratio"])
    if work.other_reading and known.any():
        ratio = float(np.average(columns["noise_ratio"][known], weights=galaxies[known]))
        work = replace(work, noise_factor=stated_noise.factor_for(ratio, work.other_reading))

    tiling = work.tiling
    cards = data_cards(int(galaxies.sum()), counted, dealt["columns"], work.response.factors)
    cards |= work.settings.cards(excess, tested, work.amplitude, work.aperture.radius_arcmin)
    cards["NTILES"] = (len(findings), "flat tiles that were solved")
    cards["TILESIZE"] = (round(tiling.side_deg, 3), "[deg] wider structure is lost")
    cards["TILEPIX"] = (ARCMIN_PER_DEG * tiling.pixel_deg, "[arcmin] the tiles' pixels")
    return work, cards


def _check_density(per_deg2: float, work: TileWork, source: str) -> None:
    check_density(per_deg2, source)
    per_pixel = per_deg2 * work.tiling.pixel_deg**2
    if per_pixel < _FEWEST_PER_PIXEL:
        pixel = f"{ARCMIN_PER_DEG * (2 / per_deg2) ** 0.5:.2g}arcmin"
        warn(
            f"a pixel has only {per_pixel:.2g} galaxies, so the map has holes and peaks may split; "
            f"lower `nside`, or add {argument('pixel_deg', pixel)}"
        )
