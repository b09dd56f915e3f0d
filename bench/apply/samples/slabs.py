"""A cube that is too large for memory: gridded in slabs of channels, straight into its file."""

import contextlib
import math
import shutil
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from astropy.io import fits

from bench.apply.methods import Maker
from bench.apply.samples.gridder import grid_chunks
from bench.apply.samples.read.files import SampleFiles
from bench.apply.samples.result import PlaneMean, noise_header, weights_header
from bench.apply.samples.spool import Slab, spool
from bench.apply.spreading import Spread
from bench.core import limits
from bench.core.arrays import Array
from bench.core.errors import InputError, OutsideFailure
from bench.core.progress import NOTICES
from bench.io.write import atomic, outputs
from bench.io.write.large_cubes import GrowingImages
from bench.science.grid.kernels import Kernel
from bench.tracks.grid.contract import Samples, Targets

NOTHING_IN_REACH = "no usable sample lies within the kernel's reach of any target"
_WORK_SUFFIX = ".slabs-in-progress"
_WHOLE_SLABS = 2
"""A cube of no more than so many slabs is made in memory."""
_SMALLEST_VALUE_BYTES = 4
_TRANSPOSED_ROWS = 512
_WEIGHTS_IMAGE = 1


@dataclass(frozen=True)
class SlabWork:
    """Grids one slab, in any process."""

    maker: Maker
    targets: Targets
    kernel: Kernel
    samples: int

    def __call__(self, slab: Slab) -> tuple[Slab, list[Array]]:
        """The slab, with its planes of values, of weights (one if all are alike) and any noise."""
        size = (self.samples, len(slab.channels))
        found = grid_chunks(self.maker.create(), slab.chunks(), size, self.targets, self.kernel)
        weights = found.weights[:, :1] if found.weights.strides[1] == 0 else found.weights
        return slab, [_planes(e) for e in (found.values, weights, found.noise) if e is not None]


def needs_slabs(pixels: int, channels: int) -> bool:
    """Whether a cube is too large to be made in one piece, though a plane of it is not."""
    return pixels <= limits.SLAB_VALUES.value < pixels * channels / _WHOLE_SLABS


def write_in_slabs(
    out: Path,
    files: SampleFiles,
    chunks: Iterator[Samples],
    targets: Targets,
    spread: Spread,
    plan: Callable[[], tuple[SlabWork, fits.Header]],
) -> tuple[list[Array], fits.Header, Array]:
    """The values, weights and any noise as maps of the file, the header, and the channels' mean.

    `plan` is called when all samples have been read.
    """
    shape = (*files.shape, *targets.shape)
    pixels = len(targets.lon)
    with _work_folder(out) as folder, outputs.replacing(out) as final:
        _require_room(final.parent, (3 * pixels + files.length) * files.channels)
        slabs = _slabs(folder, pixels, files.channels)
        spool(chunks, slabs)
        work, header = plan()
        headers = [header, weights_header(header), noise_header(header)]
        plain = folder / "cube"
        mean = PlaneMean(pixels)
        images = None
        NOTICES.info(f"gridding in slabs: {len(slabs)} x {len(slabs[0].channels)} channels")
        for slab, planes in spread(work, slabs):
            slab.path.unlink()
            if images is None:
                headers = headers[: len(planes)]
                images = GrowingImages(plain, headers, shape, planes[0].dtype)
            for number, own in enumerate(planes):
                if "BEAMGAIN" in header and number != _WEIGHTS_IMAGE:
                    own *= header["BEAMGAIN"]
                images.put(number, slab.channels.start, np.broadcast_to(own, planes[0].shape))
            mean.add(planes[0])
            del planes, own
        if images is None or np.isnan(mean.plane).all():
            raise InputError(NOTHING_IN_REACH)
        written = [images.mapped(number) for number in range(len(headers))], header, mean.plane
        atomic.move(plain, final)
        return written


def clear_abandoned(folder: Path) -> None:
    """Delete the slabs that killed commands have left in a folder."""
    outputs.clear_abandoned(folder.glob(f"*{_WORK_SUFFIX}"))


@contextlib.contextmanager
def _work_folder(out: Path) -> Iterator[Path]:
    folder = out.resolve().with_name(out.name + _WORK_SUFFIX)
    with outputs.work_folder(folder):
        try:
            yield folder
        finally:
            shutil.rmtree(folder, ignore_errors=True)


def _slabs(folder: Path, pixels: int, channels: int) -> list[Slab]:
    most = max(1, int(limits.SLAB_VALUES.value) // pixels)
    # At least two, for the two workers that the smallest cluster has.
    step = min(most, math.ceil(channels / _WHOLE_SLABS))
    return [Slab(folder, range(channels)[at : at + step]) for at in range(0, channels, step)]


def _require_room(folder: Path, numbers: int) -> None:
    needed, free = _SMALLEST_VALUE_BYTES * numbers, shutil.disk_usage(folder).free
    if needed > free:
        raise OutsideFailure(
            f"the cube, its weights, its noise and a passing copy of the spectra need "
            f"{needed / 1e9:.3g} GB, "
            f"but {folder} has {free / 1e9:.3g} GB free; see `channels` and `average`"
        )


def _planes(by_target: Array) -> Array:
    """The transpose, made a few rows at a time so that they stay in cache."""
    planes = np.empty(by_target.shape[::-1], by_target.dtype)
    for start in range(0, len(by_target), _TRANSPOSED_ROWS):
        rows = slice(start, start + _TRANSPOSED_ROWS)
        planes[:, rows] = by_target[rows].T
    return planes
