"""What a gridder must do, also for awkward samples."""

from dataclasses import replace

import numpy as np

from bench.core.arrays import Array
from bench.io.sky.sky_maps import plain_map
from bench.tracks.conformance import CheckFailure, Subject, require_close
from bench.tracks.grid.contract import GridProblem, Samples, Targets


def order(subject: Subject) -> None:
    """Shuffling the samples changes nothing."""
    samples = subject.track.example().samples
    rows = np.random.default_rng(0).permutation(len(samples.lon))
    shuffled = Samples(samples.lon[rows], samples.lat[rows], samples.values[rows])
    require_close(_gridded(subject, shuffled), _gridded(subject, samples), 1e-4)


def constant(subject: Subject) -> None:
    """A sky that is the same everywhere is gridded as that value."""
    samples = subject.track.example().samples
    level = replace(samples, values=np.full_like(samples.values, 2.5))
    require_close(_gridded(subject, level), 2.5, 1e-5)


def across_zero(subject: Subject) -> None:
    """A field across longitude 0, given as 0 to 360, comes out as it does anywhere else."""
    _require_a_ramp(subject, (0.0, 20.0))


def pole(subject: Subject) -> None:
    """A field around the pole comes out as it does anywhere else."""
    _require_a_ramp(subject, (30.0, 90.0))


def missing_values(subject: Subject) -> None:
    """A sample whose value is NaN counts as absent, and spoils nothing."""
    samples = subject.track.example().samples
    kept = np.arange(len(samples.lon)) % 9 > 0
    rest = Samples(samples.lon[kept], samples.lat[kept], samples.values[kept])
    spoilt = replace(samples, values=np.where(kept, samples.values, np.nan))
    require_close(_gridded(subject, spoilt), _gridded(subject, rest), 1e-4)


def zero_weights(subject: Subject) -> None:
    """A sample of weight 0 has no influence."""
    samples = subject.track.example().samples
    kept = np.arange(len(samples.lon)) % 9 > 0
    plain = replace(samples, weights=kept.astype(float))
    wild = replace(plain, values=np.where(kept, samples.values, samples.values + 1e3))
    require_close(_gridded(subject, wild), _gridded(subject, plain), 1e-6)


def channels(subject: Subject) -> None:
    """Each channel of float32 spectra is gridded as it would be alone."""
    samples = subject.track.example().samples
    gains = [1, -2, 3]
    spectra = replace(samples, values=np.outer(samples.values, gains).astype(np.float32))
    expected = np.outer(_gridded(subject, samples), gains)
    require_close(_gridded(subject, spectra), expected, 1e-3)


def off_sky(subject: Subject) -> None:
    """A target whose position is NaN, as for a pixel off the sky, gets NaN."""
    problem = subject.track.example()
    problem.targets.lon[:3] = problem.targets.lat[:3] = np.nan
    blank = np.isnan(subject.solve(problem)["values"])
    if not blank[:3].all() or blank[3:].all():
        raise CheckFailure(f"targets 0, 1 and 2 are off the sky, but {blank.sum()} values are NaN")


RULES = (order, constant, across_zero, pole, missing_values, zero_weights, channels, off_sky)


def _gridded(subject: Subject, samples: Samples) -> Array:
    return subject.solve(replace(subject.track.example(), samples=samples))["values"]


def _require_a_ramp(subject: Subject, centre: tuple[float, float]) -> None:
    """Samples of a sky that rises by one for each pixel along x."""
    sky_map = plain_map(centre, (12, 12), 0.07)
    x, y = np.random.default_rng(0).uniform(-3, 14, (2, 5000))
    samples = Samples(*sky_map.to_world(x, y), x)
    problem = GridProblem(samples, Targets.from_header(sky_map), subject.track.example().kernel)
    require_close(subject.solve(problem)["values"], np.tile(np.arange(12.0), 12), 0.45)
