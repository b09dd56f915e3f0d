"""A few typical windows of a user's samples, in the channel that shows the sky best."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from bench.apply.samples.read.files import SampleFiles
from bench.apply.samples.read.line_columns import with_lines
from bench.apply.samples.spool import joined
from bench.core import sphere
from bench.core.arrays import Array
from bench.core.errors import InputError
from bench.tracks.grid.contract import Samples

_GLANCED_ROWS = 200_000
_GLANCED_VALUES = 5_000_000
_RADIUS_RANGE_BEAMS = (5.0, 12.0)
_MOST_RADIUS_DEG = 25.0
_SAMPLES_PER_WINDOW = 100_000
_SAMPLES_IN_ALL = 1_000_000
_MOST_WINDOWS = 12
_LEAST_NEW_SHARE = 0.25
"""Of the first window's samples, that another must add."""
_CENTRING_STEPS = 3
_CLOSEST_SHARE = 0.25


@dataclass(frozen=True)
class Windows:
    """Discs of one radius, each with its centre and its usable samples."""

    centres: list[tuple[float, float]]
    samples: list[Samples]
    radius_deg: float
    channel: int | None
    """As the file counts it, from 0."""


def read_windows(files: SampleFiles, beam_deg: float) -> Windows:
    """It reads the files twice: to choose the windows and the channel, and to fill them."""
    glance, stride = _glance(files)
    vectors = sphere.unit_vectors(glance.lon, glance.lat)
    channel = _clearest_channel(vectors, glance.values) if glance.values.ndim > 1 else None
    tree = KDTree(vectors)
    least, most = (min(beams * beam_deg, _MOST_RADIUS_DEG) for beams in _RADIUS_RANGE_BEAMS)
    probes = vectors[:: len(vectors) // 50 + 1]
    crowd = stride * np.median(tree.query_ball_point(probes, _chord(most), return_length=True))
    radius_deg = float(np.clip(most * math.sqrt(_SAMPLES_PER_WINDOW / crowd), least, most))
    centres = _centres(tree, _chord(radius_deg), _SAMPLES_IN_ALL / stride)

    parts: list[list[Samples]] = [[] for _ in centres]
    for chunk in files.chunks(files.frame):
        usable = _usable(chunk, channel)
        cosines = centres @ sphere.unit_vectors(usable.lon, usable.lat).T
        for own, is_inside in zip(parts, cosines > math.cos(math.radians(radius_deg)), strict=True):
            own.append(_some(usable, is_inside))
    filled = [(centre, joined(own)) for centre, own in zip(centres, parts, strict=True)]
    filled = [(centre, with_lines(samples)) for centre, samples in filled if len(samples.lon)]
    if not filled:
        raise InputError("no sample has a usable value and weight")
    return Windows(
        centres=[(float(lon), float(lat)) for lon, lat in (sphere.angles(c) for c, _ in filled)],
        samples=[_some(s, np.lexsort((s.lon, s.lat, s.values))) for _, s in filled],
        radius_deg=radius_deg,
        channel=_file_channel(files, channel),
    )


def _file_channel(files: SampleFiles, channel: int | None) -> int | None:
    if channel is None or files.spectrum is None:
        return None
    return files.spectrum.kept[channel % files.spectrum.count * files.spectrum.average]


def _glance(files: SampleFiles) -> tuple[Samples, int]:
    """Every so many samples, and that stride."""
    wanted = min(_GLANCED_ROWS, _GLANCED_VALUES // files.channels + 1)
    stride = math.ceil(files.length / wanted)
    taken = []
    for chunk in files.chunks(files.frame):
        rows = np.flatnonzero(np.isfinite(chunk.lon + chunk.lat))[::stride]
        taken.append((chunk.lon[rows], chunk.lat[rows], chunk.values[rows]))
    lon, lat, values = (np.concatenate(parts) for parts in zip(*taken, strict=True))
    if not len(lon):
        raise InputError("there is no usable position")
    order = np.lexsort((lat, lon))
    return Samples(lon[order], lat[order], values[order]), stride


def _clearest_channel(vectors: Array, values: Array) -> int:
    """That in which the nearest neighbours agree best, among those that most samples have."""
    distances, nearest = KDTree(vectors).query(vectors, [min(2, len(vectors))])
    close = np.flatnonzero(distances[:, 0] <= np.quantile(distances, _CLOSEST_SHARE))
    present = np.isfinite(values)
    counts = np.maximum(present.sum(axis=0), 1)
    centred = np.where(present, values - np.nansum(values, axis=0) / counts, 0)
    first, second = centred[close], centred[nearest[close, 0]]
    power = np.sum(first**2 + second**2, axis=0)
    agreement = np.sum(first * second, axis=0) / np.where(power > 0, power, np.inf)
    return int(np.argmax(np.where(2 * counts >= counts.max(), agreement, -np.inf)))


def _centres(tree: KDTree, chord: float, most_samples: float) -> Array:
    """Each starts on a sample that no window has yet, and moves to the middle of its neighbours."""
    is_taken = np.zeros(tree.n, bool)
    found: list[tuple[int, Array]] = []
    starts = np.random.default_rng(0).permutation(tree.n)[: 20 * _MOST_WINDOWS]
    for start in starts:
        if is_taken[start] or len(found) == _MOST_WINDOWS or is_taken.sum() > most_samples:
            continue
        centre = tree.data[start]
        for _ in range(_CENTRING_STEPS):
            mean = tree.data[tree.query_ball_point(centre, chord)].mean(axis=0)
            centre = mean / np.linalg.norm(mean)
        members = tree.query_ball_point(centre, chord)
        found.append((int(np.count_nonzero(~is_taken[members])), centre))
        is_taken[[start, *members]] = True
    most = max(count for count, _ in found)
    return np.array([centre for count, centre in found if count >= _LEAST_NEW_SHARE * most])


def _usable(chunk: Samples, channel: int | None) -> Samples:
    """In one channel, the samples that have a position, a value and a weight."""
    weights = np.ones(len(chunk.lon)) if chunk.weights is None else chunk.weights
    values, weights = (
        each[:, channel].astype(float) if each.ndim > 1 else each.astype(float)
        for each in (chunk.values, weights)
    )
    is_usable = np.isfinite(chunk.lon + chunk.lat + values + weights) & (weights > 0)
    return _some(replace(chunk, values=values, weights=weights), is_usable)


def _some(samples: Samples, rows: Array) -> Samples:
    return Samples(**{name: a[rows] for name, a in vars(samples).items() if a is not None})


def _chord(angle_deg: float) -> float:
    return 2 * math.sin(math.radians(angle_deg) / 2)
