"""The hot paths at full size: the gridder, star fitting and the KL basis."""

import bench
from bench.science.shear.modes import diagonalise
from bench_gridders import Convolution, Convolve

from . import cases


class _Convolve(cases.Benchmark):
    def setup(self, size):
        self.problem = self.make(size)
        cases.grid(Convolve(), self.problem)

    def time_grid(self, size):
        cases.grid(Convolve(), self.problem)

    def peakmem_grid(self, size):
        cases.grid(Convolve(), self.problem)

    def track_noise(self, size):
        return cases.rms(cases.grid(Convolve(), self.problem))

    track_noise.unit = "RMS error"


class ConvolveMap(_Convolve):
    params = cases.sizes(100_000, 1_000_000, 10_000_000)
    param_names = ("samples",)
    make = staticmethod(cases.noise)


class ConvolveCube(_Convolve):
    params = cases.sizes(8, 128, 1024)
    param_names = ("channels",)
    make = staticmethod(lambda channels: cases.noise(100_000, channels))


class WideGaussian(cases.Benchmark):
    params = cases.sizes(30, 8, 2)
    param_names = ("fwhm_pixels",)

    def setup(self, fwhm_pixels):
        self.problem = cases.wide(fwhm_pixels)
        self.time_grid(fwhm_pixels)

    def time_grid(self, fwhm_pixels):
        cases.grid(bench.create_method("fast-gauss", "grid"), self.problem)


class ConvolveThreads(cases.Benchmark):
    params = cases.sizes(2, 1)
    param_names = ("threads",)

    def setup(self, threads):
        self.problem = cases.noise(3_000_000)
        self.time_grid(threads)

    def time_grid(self, threads):
        convolution = Convolution(self.problem.targets, self.problem.kernel, threads=threads)
        convolution.add(self.problem.samples)
        convolution.result()


class StarFitting(cases.Benchmark):
    params = (["moffat", "airy"], cases.sizes(30, 300, 3000))
    param_names = ("profile", "stars")

    def setup(self, profile, stars):
        self.stamps = cases.stamps(stars, 3.0 if profile == "moffat" else None)
        bench.fit_stamps(self.stamps[:2])

    def time_fit(self, profile, stars):
        bench.fit_stamps(self.stamps, profile)

    def peakmem_fit(self, profile, stars):
        bench.fit_stamps(self.stamps, profile)

    def track_error(self, profile, stars):
        return cases.rms(bench.fit_stamps(self.stamps, profile).columns["e1"] - 0.05)

    track_error.unit = "RMS error"


class KlBasis(cases.Benchmark):
    params = cases.sizes(36, 400, 4096)
    param_names = ("pixels",)

    def setup(self, pixels):
        self.covariance = bench.Cosmology().spectrum().pixel_covariance(round(pixels**0.5), 60 / 64)

    def time_diagonalise(self, pixels):
        diagonalise(self.covariance)

    def peakmem_diagonalise(self, pixels):
        diagonalise(self.covariance)
