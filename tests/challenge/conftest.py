import json

import numpy as np
import pytest
from astropy.io import fits

import bench

SUITE = """
fields = 3
methods = ["kriging", "wiener", "convolve"]
[[datasets]]
name = "survey"
stars = 300
outlier_share = 0
faintest_snr = 300
[[datasets]]
name = "shear-mock"
sky = "lognormal"
pixels = 32
[[datasets]]
name = "sky-scan"
size_beams = 6
axis_ratio = 1.5
"""


@pytest.fixture(scope="session")
def created(tmp_path_factory):
    """A challenge on all three tracks, beside its suite."""
    home = tmp_path_factory.mktemp("challenge")
    (home / "suite.toml").write_text(SUITE)
    bench.create_challenge(home / "suite.toml", home)
    return home


@pytest.fixture
def outsider(created):
    """An entry written from FORMAT.md: the mean, the data, and the nearest sample."""
    public = created / "public"
    manifest = json.loads((public / "challenge.json").read_text())
    hdus = fits.HDUList([fits.PrimaryHDU()])
    hdus[0].header.update(FORMAT=1, CHALLENG=manifest["id"], ENTRANT="<b>outsider")
    for problem in manifest["problems"]:
        with fits.open(public / problem["file"], memmap=False) as given:
            if problem["track"] == "psf":
                stars = given["STARS"]
                means = [stars.data.field(2 + i).mean() for i in range(stars.header["NVALUES"])]
                answer = {"VALUES": np.tile(means, (len(given["ASKED"].data), 1))}
            elif problem["track"] == "shear":
                answer = {name: given[name].data for name in ("G1", "G2")}
            else:
                samples, targets = given["SAMPLES"].data, given["TARGETS"].data
                squares = sum(
                    (targets[name][:, None] - samples[name]) ** 2 for name in ("lon", "lat")
                )
                answer = {"VALUES": samples["value"][squares.argmin(axis=1)].astype("f4")}
        for name, array in answer.items():
            assert list(array.shape) == problem["answer"][name]["shape"]
            hdus.append(fits.ImageHDU(array, fits.Header({"PROBLEM": problem["problem"]}), name))
    return hdus
