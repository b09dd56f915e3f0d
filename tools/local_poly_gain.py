"""Where `local-poly` beats `convolve`, and where it loses.

`python tools/local_poly_gain.py` prints the table of docs/tracks/grid.md.
"""

import numpy as np

from bench.tracks.grid.metrics import accuracy
from bench_datasets.sky_scans import SkyScan
from bench_gridders import Convolve, LocalPoly

_FIELDS = 6
_WIDTHS = 2 ** np.arange(-1.5, 2.6, 1 / 4)
"""Factors on the scans' kernel, which has a FWHM of half a beam."""
_SCANS = [
    ("100 per beam²", SkyScan(noise=0.03)),
    ("100 per beam²", SkyScan(noise=0.4)),
    ("100 per beam²", SkyScan(noise=4)),
    ("3 per beam²", SkyScan(samples_per_beam=3, noise=0.03)),
    ("3 per beam²", SkyScan(samples_per_beam=3, noise=0.4)),
    ("lines 0.8 beams apart", SkyScan("lines", spacing_beams=0.8, noise=0.4)),
]


def rms_errors(gridder: type[Convolve | LocalPoly], scan: SkyScan) -> dict[float, float]:
    """By width, the mean over fields of the metric `rmse`."""
    errors = dict.fromkeys(_WIDTHS.tolist(), 0.0)
    for index in range(_FIELDS):
        problem, truth = scan.make(index, seed=0)
        for widen in errors:
            values = gridder(widen=widen).grid(problem.samples, problem.targets, problem.kernel)
            errors[widen] += accuracy(problem, truth, {"values": values})["rmse"] / _FIELDS
    return errors


if __name__ == "__main__":
    print("| sampling | noise of a sample | each at its best width | both at half a beam |")
    print("|---|--:|--:|--:|")
    for sampling, scan in _SCANS:
        fitted = rms_errors(LocalPoly, scan)
        averaged = rms_errors(Convolve, scan)
        at_best = min(fitted.values()) / min(averaged.values())
        print(f"| {sampling} | {scan.noise:g} | {at_best:.2f} | {fitted[1] / averaged[1]:.2f} |")
