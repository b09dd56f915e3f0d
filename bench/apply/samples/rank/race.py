"""Choosing a gridder and its kernel for a user's samples, by a known sky at their positions."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from bench.apply import advice, grouping
from bench.apply.advice import Race, Recommendation, angle_text
from bench.apply.extracts import write_extract
from bench.apply.methods import Method
from bench.apply.samples.rank import widths
from bench.apply.samples.rank.mock import Observed, observe
from bench.apply.samples.rank.windows import read_windows
from bench.apply.samples.read.scans import Scans, as_scans, groups_of, read_samples, surveyed
from bench.core.consent import Accepted, consenting
from bench.core.errors import InputError
from bench.core.units import Angle, degrees
from bench.discovery.registry import discover
from bench.io.memory import each_given
from bench.io.sources import Source
from bench.io.tables.selection import Group, Names
from bench.results import journal
from bench.run.runner import run_suite
from bench.tracks.grid.contract import Samples

_FIELDS = 12
_PIXEL_BEAMS = 1 / 4


@consenting
def rank_samples(
    samples: Source | Sequence[Source],
    beam_deg: Angle,
    *,
    by: Names = None,
    sky_rms: float | None = None,
    methods: Sequence[Method] = (),
    out: str | Path | None = None,
    accept: Accepted = (),
    overwrite: bool = False,
    **options: Any,
) -> Recommendation:
    """Rank gridders and kernel widths for a scan, and say how to apply the winner.

    Each field is a new sky, as strong and as smooth as the scan's own, at the scan's own positions
    and weights. Its noise is the scan's own residuals, and any drifts are those of the scan's own
    lines, each with a random sign.

    Parameters
    ----------
    samples : Scans, path or table, or a list of them
        What `read_samples` gives or takes. Of spectra, the channel that shows the sky best is used.
    beam_deg : float or Quantity
        The telescope's FWHM.
    by : str or sequence of str, optional
        The columns whose groups each make a dataset.
    sky_rms : float, optional
        Inject point sources of this RMS, in the unit of the values, in place of the measured sky.
    methods : sequence of str, class or instance, optional
        Gridders; by default the built-in ones. A registered one that has a parameter `widen`
        is tried at many widths, and others get a kernel of half a beam.
    out : str or Path, optional
        The run's folder. By default `runs/rank-NAME` after the first file, or a new one.
    accept : str or sequence of str, optional
        The doubts that are not to stop it. A refusal names its own.
    overwrite : bool, optional
        Whether a file that is no earlier result of skybench's may be replaced.
    **options
        Those of `read_samples`, and those of `run_suite`, such as `plugins` and `tune`.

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
    beam_deg = degrees(beam_deg, "beam_deg")
    if not 0 < beam_deg <= 10:
        raise InputError(f"the beam must be between 0 and 10 degrees, not {beam_deg:g}")
    if sky_rms is not None and not 0 < sky_rms < math.inf:
        raise InputError(f"`sky_rms` must be positive, not {sky_rms:g}")
    race = Race("grid", read_samples, methods, options)
    is_read = isinstance(samples, Scans | Samples)
    sources = [samples] if is_read else each_given(samples, "samples")
    folder = advice.run_folder(out, "rank", sources[0])
    sources = sources if is_read else [advice.lasting(source, folder) for source in sources]
    scans = as_scans(samples if is_read else sources, race.reading)
    name = scans._sources[0]
    groups = groups_of(scans, by)

    def observed(group: Group) -> Observed:
        files = surveyed(scans, groups[group], group)
        return observe(read_windows(files, beam_deg), beam_deg, sky_rms)

    found = grouping.for_each(groups, observed)
    with journal.claiming(folder):
        datasets = [
            {
                "name": "own-samples",
                "label": advice.label_of(name, group.label),
                "path": write_extract(folder, number, each.cards, each.windows),
                "fields": max(_FIELDS // len(found), _FIELDS // 2),
            }
            for number, (group, each) in enumerate(found.items())
        ]
        suite = {"title": f"Gridders for {advice.label_of(name)}", "datasets": datasets}
        widest = max(each.kernel_beams for each in found.values())
        usual = widths.usual_methods(
            has_lines=all(each.has_lines for each in found.values()),
            has_drifts=any(each.cards["DRIFT"] for each in found.values()),
        )
        labels = widths.swept(race.methods or usual, discover(race.plugins), widest)
        run = run_suite(suite, methods=labels, out=folder, **race.options)

    choice = widths.choose(run, beam_deg, options.get("rank_by"))
    if choice is None:
        return race.recommend(run, None, [], {})
    method, fwhm_deg, reason = choice
    fwhm = angle_text(fwhm_deg, digits=3)
    arguments: dict[str, Any] = {"by": advice.joined(by), "beam_deg": angle_text(beam_deg)}
    # The pixels that were ranked, as far as they sample the kernel.
    pixel_deg = min(_PIXEL_BEAMS * beam_deg, degrees(fwhm, "fwhm") / 2)
    arguments |= {"fwhm": fwhm, "pixel_deg": angle_text(pixel_deg), "out": folder / "map.fits"}
    sample_noise = float(np.mean([each.cards["NOISE"] for each in found.values()]))
    table = widths.width_table(run, beam_deg, sample_noise)
    command = ["grid", *sources]
    return race.recommend(
        run, method, command, arguments, reason=reason, fwhm_deg=fwhm_deg, widths=table
    )
