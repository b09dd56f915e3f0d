"""One gridder, applied to samples that come in chunks."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from bench.apply.samples.spool import joined
from bench.core import limits
from bench.core.arrays import Array
from bench.science.grid.kernels import Kernel
from bench.tracks.answers import validated
from bench.tracks.grid import TRACK
from bench.tracks.grid.contract import GridProblem, Samples, Targets
from bench.tracks.protocol import answer_of

_FLOAT64_BYTES = 8


def grid_chunks(
    gridder: Any, chunks: Iterator[Samples], size: tuple[int, int], targets: Targets, kernel: Kernel
) -> tuple[Array, Array]:
    """Values and weights, for `size` samples and channels in all.

    A method without `stream` gets all samples at once, and gives no weights.
    """
    stream = gridder.stream(targets, kernel) if hasattr(gridder, "stream") else None
    if stream is None:
        samples, channels = size
        total_bytes = _FLOAT64_BYTES * samples * (2 + channels)
        limits.LOADED_BYTES.enforce(total_bytes, "this method needs all samples in memory")
        answer = answer_of(TRACK, gridder, GridProblem(joined(list(chunks)), targets, kernel))
        return answer["values"], np.isfinite(answer["values"]).astype(np.float32)
    for chunk in chunks:
        stream.add(chunk)
    # The answer has the same shape for any chunk as for all of them.
    slots = TRACK.slots(GridProblem(chunk, targets, kernel))
    answer = validated({"values": stream.result()}, slots)
    return answer["values"], stream.weights()
