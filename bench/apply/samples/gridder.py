"""One gridder, applied to samples that come in chunks."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from bench.apply.samples.read.line_columns import with_lines
from bench.apply.samples.spool import joined
from bench.core import limits
from bench.core.arrays import Array
from bench.science.grid.kernels import Kernel
from bench.tracks.answers import Slot, validated
from bench.tracks.grid import TRACK
from bench.tracks.grid.contract import GridProblem, Samples, Targets
from bench.tracks.protocol import answer_of

_FLOAT64_BYTES = 8


class Planes(NamedTuple):
    """What a gridder gives, each as (targets,) or (targets, channels)."""

    values: Array
    weights: Array
    noise: Array | None
    drift_rms: float | None


def grid_chunks(
    gridder: Any, chunks: Iterator[Samples], size: tuple[int, int], targets: Targets, kernel: Kernel
) -> Planes:
    """For `size` samples and channels in all. A method without `stream` gets all at once."""
    if not hasattr(gridder, "stream"):
        samples, channels = size
        total_bytes = _FLOAT64_BYTES * samples * (2 + channels)
        limits.LOADED_BYTES.enforce(total_bytes, "this method needs all samples in memory")
        chunks = iter([with_lines(joined(list(chunks)))])
    shapes = []

    def noting_shapes() -> Iterator[Samples]:
        for chunk in chunks:
            shapes.append(chunk.values.shape[1:])
            yield chunk

    if hasattr(gridder, "with_noise"):
        found = gridder.with_noise(noting_shapes(), targets, kernel)
    elif hasattr(gridder, "stream"):
        stream = gridder.stream(targets, kernel)
        for chunk in noting_shapes():
            stream.add(chunk)
        found = {"values": stream.result(), "weights": stream.weights()}
    else:
        (whole,) = noting_shapes()
        found = answer_of(TRACK, gridder, GridProblem(whole, targets, kernel))

    slot = Slot((len(targets.lon), *shapes[0]), blanks=True)
    given = {name: found[name] for name in ("values", "noise") if found.get(name) is not None}
    answer = validated(given, dict.fromkeys(["values", *given], slot))
    weights = found.get("weights")
    if weights is None:
        weights = np.isfinite(answer["values"]).astype(np.float32)
    return Planes(answer["values"], weights, answer.get("noise"), found.get("drift_rms"))
