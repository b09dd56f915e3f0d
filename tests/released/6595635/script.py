"""A user's program for this release. It runs beside its files, and prints its numbers as JSON."""

import json

import numpy as np
from astropy.io import fits
from astropy.table import Table

import bench
from bench.testing import checks
from bench_gridders import Convolve, SlGrid
from bench_interpolators import Kriging, Rbf
from bench_reconstructors import KarhunenLoeve, Wiener

rng = np.random.default_rng(0)
found = {}

stars = bench.read_stars("stars.csv")
found["rbf"] = Rbf("cubic", 20).fit(stars.positions, stars.values).predict([[500, 500]])
found["kriging"] = Kriging(12).fit(stars.positions, stars.values).predict_std([[500, 500]])
found["interpolate"] = bench.interpolate("stars.csv", "stars.csv", method="polyfit")["T"][:3]

stamps = 1e4 * bench.star_stamps([0.05, -0.1], 0.02, 3.0, 3.5, size=24)
found["moments"] = bench.adaptive_moments(stamps)
fits.writeto("image.fits", np.hstack(stamps) + rng.normal(size=(24, 48)))
Table({"x": [12.5, 36.5], "y": [12.5, 12.5]}).write("at.csv")
found["fit"] = bench.fit_stars("image.fits", at="at.csv", out="fitted.fits")["fwhm"]
found["render"] = bench.render_psfs("fitted.fits", size=20)[1]["R2"]

kappa, _ = bench.read_image("kappa.fits")
spectrum = bench.Spectrum([10, 1e3, 1e4], [2e-8, 2e-10, 4e-12])
field = bench.ShearField(bench.shear_of(kappa), rng.random(kappa.shape) > 0.2, 1e-3, 1.0, spectrum)
found["wiener"] = Wiener(0.4, 1e-9).reconstruct(field).kappa[10, :3]
shear = KarhunenLoeve(28, 0.15, 12).reconstruct(field).shear
found["kl"] = bench.Aperture(1.0).mass(shear).real[10, :3]

ra, dec, e1, e2 = rng.uniform(-0.15, 0.15, (4, 3000))
Table({"ra": 150 + ra, "dec": dec, "e1": e1, "e2": e2, "flux": 1 + ra}).write("sky.fits")
mass = bench.mass_map("sky.fits", spectrum=spectrum, method="zero-fill")
found["mass_map"] = mass.images["MAP_E"][8, :3]
kernel = bench.Kernel.of_width("gauss1d", 0.05)
found["grid_files"] = bench.grid_files("sky.fits", kernel, values="flux").values[12, 9:12]
found["convolve"] = Convolve().grid(bench.Samples(ra, dec, e1), bench.Targets([0], [0]), kernel)
gridder = SlGrid([0.0], [0.1])
gridder.set_kernel("gauss1d", (0.02,), 0.06, 0.01)
gridder.grid(ra, dec, e2)
found["cygrid"] = gridder.get_datacube()

tables = [{"name": "great10", "set": 9}, {"name": "survey", "stars": 100}]
suite = {"fields": 1, "methods": ["polyfit"], "datasets": tables}
found["run_suite"] = bench.run_suite(suite, workers=1).jobs["sigma2_sys"]


class Mean:
    def fit(self, positions, values, errors=None):
        self.mean = values.mean(axis=0)

    def predict(self, positions):
        return np.tile(self.mean, (len(positions), 1))


suite = {"fields": 2, "datasets": "great10:set=9"}
run = bench.run_suite(suite, methods=[Mean, "idw"], rank_by="E_R2", out="own", report=False)
found["notebook"] = run.jobs["score"]
found["debug_job"] = bench.debug_job("own", "idw", field=1)["E_e"]
for check in checks("idw"):
    check()

print(json.dumps({name: np.ravel(value).tolist() for name, value in found.items()}, indent=1))
