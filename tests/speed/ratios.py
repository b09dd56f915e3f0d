"""`make performance`: each built-in method beside its peer, and how it scales, as Markdown.

Rivals take turns in one process and the best time of each counts, so that a busy moment on the
machine cannot favour either. The sections to run are the arguments; `cygrid` needs its own venv.
"""

import functools
import resource
import sys
import tempfile
import time
import tracemalloc
import warnings
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np

import bench
from bench.discovery.registry import discover
from bench.report.blocks import duration
from bench.run.workers.machine import describe_machine
from bench.science.shear.modes import diagonalise
from bench.tracks.psf import image_metrics
from bench_datasets.optics import Optics
from bench_datasets.space_telescope import SpaceTelescope
from bench_datasets.striped_scans import StripedScan
from bench_gridders import Convolution

from . import cases, harness

REGISTRY = discover()


def best_times(*calls, seconds=6.0):
    for call in calls:
        call()
    best, start, turns = np.full(len(calls), np.inf), time.perf_counter(), 0
    while turns < 2 or (time.perf_counter() - start < seconds and turns < 60):
        for index, call in enumerate(calls):
            begun = time.perf_counter()
            call()
            best[index] = min(best[index], time.perf_counter() - begun)
        turns += 1
    return best


def row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def head(*names):
    print()
    row(*names)
    print("|" + "---|" * len(names))


def race(job, ours, peer, own_call, peer_call, seconds=6.0):
    mine, theirs = best_times(own_call, peer_call, seconds=seconds)
    row(job, ours, duration(mine), peer, duration(theirs), f"{theirs / mine:.3g}")


def solver(label, problem):
    """A call that solves the problem with a new instance of the method."""
    track = REGISTRY.methods[label.partition(":")[0]].track
    solve = {"psf": cases.interpolate, "grid": cases.grid, "shear": lambda m, f: m.reconstruct(f)}[
        track
    ]
    return lambda: solve(REGISTRY.create(label, track), problem)


def rivals():
    head("job", "method", "time", "peer", "time", "ratio")
    jobs = {
        "map, 1e6 samples": cases.noise(10**6),
        "cube, 1e5 spectra of 1024 channels": cases.noise(10**5, channels=1024),
    }
    for job, problem in jobs.items():
        race(
            job,
            "`local-poly`",
            "`convolve`",
            solver("local-poly", problem),
            solver("convolve", problem),
        )
    problem = jobs["map, 1e6 samples"]
    race(
        "map, 1e6 samples",
        "`convolve`",
        "ducc0",
        solver("convolve", problem),
        solver("ducc0", problem),
    )
    stars = replace(cases.star_field(1000)[0], errors=None)
    race("1000 stars", "`gp`", "GPBoost", solver("gp", stars), solver("gpboost", stars), 3)
    for job, dataset in {"150 stamps": Optics(), "150 stamps from space": SpaceTelescope()}.items():
        images, _ = dataset.make(0, 0)
        ours, theirs = (
            functools.partial(image_metrics.solve, REGISTRY.create(label, "psf"), images)
            for label in ("gp", "piff:order=3")
        )
        race(job, "`bench model`", "Piff, order 3", ours, theirs)


def stripes():
    head("samples", "`destripe`", "`convolve`", "ratio", "its memory, MB")
    for size_beams in (51.0, 168.0, 538.0):
        problem, _ = StripedScan(size_beams=size_beams).make(0, 0)
        calls = [solver(label, problem) for label in ("destripe", "convolve")]
        ours, plain = best_times(*calls, seconds=3)
        tracemalloc.start()
        calls[0]()
        _, peak = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        count = f"{len(problem.samples.lon):.1e}"
        row(count, duration(ours), duration(plain), f"{ours / plain:.3g}", round(peak / 1e6))


def wide():
    """The error is the largest departure from the direct sum, over the map's RMS."""
    names = "`fast-gauss`", "its error", "ducc0", "its error", "ratio", "`convolve`"
    head("FWHM, pixels", "tolerance", *names)
    rng = np.random.default_rng(0)
    # So small that it is flat, as ducc0 needs.
    targets = bench.Targets.from_header(bench.plain_map((30, 20), (256, 256), 1 / 3600))
    places = targets.sky_map.to_world(*rng.uniform(-0.5, 255.5, (2, 10**6)))
    samples = bench.Samples(*places, rng.normal(size=10**6))
    some = rng.choice(256**2, 300)
    for fwhm in (2, 4, 10, 30):
        kernel = bench.Kernel.of_width("gauss1d", fwhm / 3600)
        problem = bench.GridProblem(samples, targets, kernel)
        checked = bench.Targets(targets.lon[some], targets.lat[some])
        uncut = bench.Kernel.gauss1d(kernel.parameters["sigma"], support=7)
        exact = solver("convolve", bench.GridProblem(samples, checked, uncut))()

        def error_of(label, problem=problem, exact=exact):
            return np.abs(solver(label, problem)()[some] - exact).max() / cases.rms(exact)

        # The loosest tolerance at which ours is no less exact.
        their_error = error_of("ducc0")
        for tolerance in ("1e-6", "3e-7", "1e-7"):
            label = f"fast-gauss:tolerance={tolerance}"
            if (our_error := error_of(label)) <= their_error:
                break
        ours, theirs = best_times(solver(label, problem), solver("ducc0", problem), seconds=3)
        (direct,) = best_times(solver("convolve", problem), seconds=0)
        cells = duration(ours), f"{our_error:.1e}", duration(theirs), f"{their_error:.1e}"
        row(fwhm, tolerance, *cells, f"{theirs / ours:.2g}", duration(direct))


def streaming():
    """A file of 1e7 samples, with and without a condition that keeps nine in ten."""
    from astropy.table import Table

    rng = np.random.default_rng(0)
    ra, dec, flux = rng.uniform(0, 5, (3, 10**7))
    flags = (rng.random(10**7) < 0.1).astype("i2")
    kernel = bench.Kernel.of_width("gauss1d", 300 / 3600)
    head("job", "without", "with `--where`", "ratio")
    with tempfile.TemporaryDirectory() as folder:
        path, header = Path(folder, "samples.fits"), Path(folder, "header.fits")
        Table({"ra": ra, "dec": dec, "flux": flux, "quality": flags}).write(path)
        bench.grid_files(path, kernel, out=header, accept="cuts")
        for job, options in {"a map of its own": {}, "onto a header": {"header": header}}.items():
            grid = functools.partial(bench.grid_files, path, kernel, accept="cuts", **options)
            plain, chosen = best_times(
                grid, lambda grid=grid: grid(where="quality == 0 and flux < 9")
            )
            row(f"1e7 rows, {job}", duration(plain), duration(chosen), f"{chosen / plain:.2f}")


def peers():
    import galsim
    from scipy import interpolate, stats
    from sklearn import linear_model, neighbors, pipeline, preprocessing

    head("job", "method", "time", "peer", "time", "ratio")
    stars = replace(cases.star_field(1000)[0], errors=None)
    unit, asked = stars.positions / 7000 - 1, stars.asked / 7000 - 1

    def sklearn(*steps):
        return lambda: pipeline.make_pipeline(*steps).fit(unit, stars.values).predict(asked)

    def fitpack():
        knots = np.linspace(-1, 0.8, 11)[1:-1]
        return [
            interpolate.LSQBivariateSpline(*unit.T, v, knots, knots).ev(*asked.T)
            for v in stars.values.T
        ]

    for ours, peer, call in [
        (
            "polyfit",
            "scikit-learn's regression",
            sklearn(preprocessing.PolynomialFeatures(5), linear_model.LinearRegression()),
        ),
        ("bspline", "FITPACK, same knots, no smoothing", fitpack),
        (
            "idw",
            "scikit-learn's neighbours",
            sklearn(neighbors.KNeighborsRegressor(10, weights=lambda d: d**-2)),
        ),
        ("rbf:kernel=thin_plate_spline", "SciPy's RBFInterpolator", solver("scipy-rbf", stars)),
        ("kriging", "PyKrige, C back end", solver("pykrige", stars)),
        ("gp", "scikit-learn's GP", solver("sklearn-gp", stars)),
    ]:
        race("1000 stars", f"`{ours}`", peer, solver(ours, stars), call, 3)
    many = replace(cases.star_field(3000)[0], errors=None)
    race("3000 stars", "`gp`", "treegp", solver("gp", many), solver("treegp", many))
    images = cases.stamps(1000)
    hsm = lambda: [galsim.Image(image, scale=1).FindAdaptiveMom() for image in images]  # noqa: E731
    race(
        "1000 stamps",
        "`bench fit`",
        "GalSim's adaptive moments",
        lambda: bench.fit_stamps(images),
        hsm,
        3,
    )

    field = cases.shear_field(256**2)[0]
    for name in ("kl", "inpaint", "wiener", "adaptive-wiener", "halo-wiener", "learned-wiener"):
        race(
            "256² pixels",
            f"`{name}`",
            "lenspack's Kaiser-Squires",
            solver(name, field),
            solver("lenspack", field),
            1,
        )
    covariance = field.spectrum.pixel_covariance(64, field.pixel_arcmin)
    dy, dx = (np.abs(i[:, None] - i) for i in np.indices((64, 64)).reshape(2, -1))
    dense = covariance[dy, dx]
    race(
        "64² tile",
        "KL basis",
        "NumPy's `eigh`",
        lambda: diagonalise(covariance),
        lambda: np.linalg.eigh(dense),
    )

    problem = cases.noise(10**6)
    s = problem.samples
    binned = lambda: stats.binned_statistic_2d(s.lon, s.lat, s.values, bins=90)  # noqa: E731
    race("1e6 samples", "`bin`", "SciPy's `binned_statistic_2d`", solver("bin", problem), binned, 2)
    race(
        "1e6 samples",
        "`convolve`",
        "SciPy's `griddata`, nearest",
        solver("convolve", problem),
        solver("nearest", problem),
        2,
    )


def cygrid():
    head("job", "method", "time", "peer", "time", "ratio")
    for job, problem in {
        "map, 1e6 samples": cases.noise(10**6),
        "map, 1e7 samples": cases.noise(10**7),
        "cube, 1e5 spectra of 1024 channels": cases.noise(10**5, 1024),
    }.items():
        convolved, theirs = solver("convolve", problem), solver("cygrid", problem)

        def ours(convolved=convolved):
            """Up to an array that lies in memory as cygrid's does, channel by channel."""
            return np.ascontiguousarray(convolved().T).T

        # Ours is so much shorter that it gets several turns for each of cygrid's.
        *mine, peer = best_times(ours, ours, ours, ours, theirs, seconds=15)
        row(
            job,
            "`convolve`",
            duration(min(mine)),
            "cygrid",
            duration(peer),
            f"{peer / min(mine):.3g}",
        )
        gap = np.nanmax(np.abs(ours() - theirs())) if len(problem.samples.lon) < 10**7 else 0
        assert gap < 1e-2, "the two must compute the same"


def stream(problem, times=1, threads=1):
    convolution = Convolution(problem.targets, problem.kernel, threads=threads)
    for _ in range(times):
        convolution.add(problem.samples)
    return convolution.result()


def gridder():
    head("`convolve`", "measured")
    small = cases.noise(10**6)
    stream(small)
    start = time.perf_counter()
    stream(small, 100)
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (
        1e6 if sys.platform == "darwin" else 1e3
    )
    row(
        "1e8 samples in chunks of 1e6",
        f"{duration(time.perf_counter() - start)}, {megabytes:.0f} MB for the process",
    )
    wide = cases.noise(10**6, size_deg=60)
    one, hundred, sixty = best_times(
        lambda: stream(small), lambda: stream(small, 100), lambda: stream(wide, 100), seconds=20
    )
    row("time for 1e8 samples over that for 1e6", f"{hundred / one:.0f}")
    row("time for a 60° field over a 5° one, 1e8 samples each", f"{sixty / hundred:.2f}")
    for job, problem in {"map": cases.noise(10**7), "cube": cases.noise(10**5, 1024)}.items():
        with ThreadPoolExecutor(2) as pool:
            single, double, apart = best_times(
                lambda p=problem: stream(p),
                lambda p=problem: stream(p, threads=2),
                lambda p=problem: list(pool.map(stream, [p, p])),
                seconds=10,
            )
        ceiling = f"two independent jobs reach {2 * single / apart:.2f}"
        row(f"two threads over one, {job}", f"{single / double:.2f}; {ceiling}")


def scaling():
    head(
        "method",
        "sizes",
        "time at the largest",
        "exponent of time",
        "time, ×10 input",
        "memory, ×10 input",
    )
    makers = {
        "stars": (
            lambda n: cases.star_field(n)[0],
            10**3,
            ["polyfit", "bspline", "idw", "rbf", "kriging", "gp"],
        ),
        "pixels": (
            lambda n: cases.shear_field(n)[0],
            10**4,
            ["ks", "kl", "inpaint", "wiener", "adaptive-wiener", "halo-wiener", "learned-wiener"],
        ),
        "samples": (cases.noise, 10**5, ["convolve", "bin", "nearest"]),
    }
    for unit, (make, smallest, labels) in makers.items():
        counts = smallest * np.array([1, 10, 100])
        problems = [make(int(count)) for count in counts]
        for label in labels:
            calls, peaks = [solver(label, problem) for problem in problems], []
            times = best_times(*calls, seconds=4)
            for call in calls:
                tracemalloc.start()
                call()
                peaks.append(tracemalloc.get_traced_memory()[1])
                tracemalloc.stop()
            steps = [
                ", ".join(f"{x:.1f}" for x in np.divide(a[1:], a[:-1])) for a in (times, peaks)
            ]
            exponent = np.polyfit(np.log(counts), np.log(times), 1)[0]
            span = f"1e{np.log10(smallest):.0f} to 1e{np.log10(counts[-1]):.0f} {unit}"
            row(f"`{label}`", span, duration(times[-1]), f"{exponent:.2f}", *steps)


def others():
    head("job", "measured")
    for profile, beta in (("Moffat", 3.0), ("pseudo-Airy", None)):
        sets = [cases.stamps(1000, beta, fwhm) for fwhm in (1.5, 3, 6)]
        times = best_times(*(lambda s=s: bench.fit_stamps(s) for s in sets), seconds=3)
        row(
            f"fitting {profile} stars of FWHM 1.5, 3 and 6 px",
            ", ".join(f"{1e3 / t:.0f}" for t in times) + " a second",
        )
    field = cases.shear_field(1140**2)[0]
    row("`kl` on 1225 tiles, 20% masked", duration(*best_times(solver("kl", field))))
    few, many = best_times(
        *(lambda n=n: harness.run_trivial_jobs(n, workers=1) for n in (100, 5100))
    )
    row("the harness, for each trivial job on one worker", duration((many - few) / 5000))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print("{cpu}, {cores} cores, {system};".format(**describe_machine()), "NumPy", np.__version__)
    sections = (peers, cygrid, gridder, scaling, others, streaming, rivals, wide, stripes)
    for name in sys.argv[1:]:
        {section.__name__: section for section in sections}[name]()
