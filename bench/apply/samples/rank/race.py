"""Choosing a gridder and its kernel for a user's samples, by a known sky at their positions."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from bench.apply import advice, grouping
from bench.apply.advice import Recommendation, angle_text
from bench.apply.extracts import write_extract
from bench.apply.samples.rank import widths
from bench.apply.samples.rank.mock import Observed, observe
from bench.apply.samples.rank.windows import read_windows
from bench.apply.samples.read.files import SampleFiles, Spectra, chunks_by_group
from bench.apply.samples.read.tables import SampleColumns, read_sample_tables
from bench.apply.samples.sdfits import doppler
from bench.core.consent import Accepted, consenting
from bench.core.errors import InputError
from bench.core.units import parse_angle, parse_unit
from bench.discovery.registry import discover
from bench.io.tables.selection import Group, Names
from bench.results import journal
from bench.run.runner import run_suite

_FIELDS = 12
_PIXEL_BEAMS = 1 / 4


@consenting
def rank_samples(
    samples: str | Path | Sequence[str | Path],
    beam_deg: float,
    *,
    lon: str | None = None,
    lat: str | None = None,
    values: str | None = None,
    weight: str | None = None,
    where: str | None = None,
    unit: str | None = None,
    by: Names = None,
    specsys: str | None = None,
    channels: str | None = None,
    average: int = 1,
    sky_rms: float | None = None,
    methods: Sequence[str] = (),
    out: str | Path | None = None,
    accept: Accepted = (),
    overwrite: bool = False,
    **options: Any,
) -> Recommendation:
    """Rank gridders and kernel widths for a scan, and say how to apply the winner.

    Each field is a new sky, as strong and as smooth as the scan's own, at the scan's own positions
    and weights. Its noise is the scan's own residuals, each with a random sign.

    Parameters
    ----------
    samples : str or Path, or a sequence of them
        Tables with a position and a value or a spectrum in each row. Of spectra, the channel that
        shows the sky best is used.
    beam_deg : float
        The telescope's FWHM, in degrees.
    lon, lat, values, weight, where, unit : str, optional
        The columns and rows, as for `grid_files`.
    by : str or sequence of str, optional
        The columns whose groups each make a dataset.
    specsys, channels, average : optional
        The spectral axis, as for `grid_files`.
    sky_rms : float, optional
        Inject point sources of this RMS, in the unit of the values, in place of the measured sky.
    methods : sequence of str, optional
        Gridders, as `NAME` or `NAME:key=value,...`; by default the built-in ones. One that has a
        parameter `widen` is tried at many widths, and others get a kernel of half a beam.
    out : str or Path, optional
        The run's folder. By default `runs/rank-NAME`, after the first file.
    accept : str or sequence of str, optional
        The doubts that are not to stop it. A refusal names its own.
    overwrite : bool, optional
        Whether a file that is no earlier result of skybench's may be replaced.
    **options
        Passed on to `run_suite`: `plugins`, `tune`, `rank_by`, `workers` and the rest.

    Returns
    -------
    Recommendation
        The run, the method and its kernel's FWHM, and what each width does.

    Raises
    ------
    InputError
        If the tables cannot be gridded, the samples are beams apart or all equal, or a method or
        setting is invalid.
    """
    sources = [samples] if isinstance(samples, str | Path) else list(samples)
    if not sources:
        raise InputError("there are no files of samples")
    if not 0 < beam_deg <= 10:
        raise InputError(f"the beam must be between 0 and 10 degrees, not {beam_deg:g}")
    if sky_rms is not None and not 0 < sky_rms < math.inf:
        raise InputError(f"--sky-rms must be positive, not {sky_rms:g}")
    plugins = list(options.get("plugins", ()))
    registry = discover(plugins)
    for label in methods:
        registry.create(label, "grid")
    named = SampleColumns(lon, lat, values, weight, where, parse_unit(unit))
    spectra = Spectra(doppler.checked_frame(specsys), channels, average)
    folder = advice.run_folder(out, "rank", sources[0])
    sources = [advice.lasting(source, folder) for source in sources]
    parts = [part for source in sources for part in read_sample_tables(source, named)]
    groups = chunks_by_group(parts, where, by)

    def observed(group: Group) -> Observed:
        files = SampleFiles.of(groups[group], where=where, group=group, spectra=spectra)
        return observe(read_windows(files, beam_deg), beam_deg, sky_rms)

    found = grouping.for_each(groups, observed)
    with journal.claiming(folder):
        datasets = [
            {
                "name": "own-samples",
                "label": advice.label_of(sources[0], group.label),
                "path": write_extract(folder, number, each.cards, each.windows),
                "fields": max(_FIELDS // len(found), _FIELDS // 2),
            }
            for number, (group, each) in enumerate(found.items())
        ]
        suite = {"title": f"Gridders for {advice.label_of(sources[0])}", "datasets": datasets}
        labels = widths.swept(methods, registry, max(each.kernel_beams for each in found.values()))
        run = run_suite(suite, methods=labels, out=folder, **options)

    choice = widths.choose(run, beam_deg, options.get("rank_by"))
    if choice is None:
        return Recommendation(run, None, None)
    method, fwhm_deg, reason = choice
    flags: dict[str, Any] = {"--lon": lon, "--lat": lat, "--values": values, "--weight": weight}
    flags |= {"--where": where, "--unit": unit, "--by": advice.joined(by)}
    flags |= {"--specsys": specsys, "--channels": channels}
    flags |= {"--average": None if average == 1 else average, "--beam": angle_text(beam_deg)}
    flags["--fwhm"] = angle_text(fwhm_deg, digits=3)
    # The pixels that were ranked, as far as they sample the kernel.
    rounded_fwhm_deg = parse_angle(flags["--fwhm"], "--fwhm")
    flags["--pixel"] = angle_text(min(_PIXEL_BEAMS * beam_deg, rounded_fwhm_deg / 2))
    flags |= {"-m": method, "--plugin": plugins, "--out": folder / "map.fits"}
    sample_noise = float(np.mean([each.cards["NOISE"] for each in found.values()]))
    return Recommendation(
        run=run,
        method=method,
        command=advice.command_line("grid", sources, flags),
        reason=reason,
        fwhm_deg=fwhm_deg,
        widths=widths.width_table(run, beam_deg, sample_noise),
    )
