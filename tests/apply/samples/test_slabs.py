"""Cubes that are made a few channels at a time."""

from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table

import bench

pytestmark = [
    pytest.mark.filterwarnings("ignore::bench.DataWarning"),
    pytest.mark.usefixtures("undrawn"),
]
KERNEL = bench.Kernel.of_width("gauss1d", 0.1)


def spectra(name, seed=0, weights=(), shape=(23,), span=(0.5, 0.5)):
    rng = np.random.default_rng(seed)
    data = rng.normal(size=(300, *shape)).astype("f4")
    data[::9, ..., 3:5] = np.nan
    along = rng.random(300)
    table = Table({"DATA": data, "CRVAL2": 150 + span[0] * along})
    table["CRVAL3"] = span[1] * (along if span[1] > 1 else rng.random(300))
    table["CRVAL1"] = 1.42e9 + 1e4 * rng.random(300)
    if weights is not None:
        table["WEIGHT"] = rng.uniform(1, 2, (300, *weights))
    table["DATA"].unit = "Jy/beam"
    table.meta.update(CTYPE1="FREQ-LSR", CDELT1=1e4, CRPIX1=9.0, CTYPE2="RA", CTYPE3="DEC")
    table.write(name)
    return name


def same_files(first, second):
    with fits.open(first) as ours, fits.open(second) as theirs:
        ours.verify("exception")
        for hdu, other in zip(ours, theirs, strict=True):
            assert dict(hdu.header) == dict(other.header)
            if hdu.name == "NOISE":
                # It is an estimate, which depends on which samples are read together.
                assert np.array_equal(np.isnan(hdu.data), np.isnan(other.data))
                assert np.nanquantile(np.abs(hdu.data / other.data - 1), 0.9) < 0.1
            else:
                np.testing.assert_allclose(hdu.data, other.data, rtol=1e-4, atol=1e-5)


@pytest.mark.parametrize(
    ("method", "weights", "shape", "out"),
    [
        ("convolve", [None, (), (23,)], (23,), "slabs.fits"),
        ("convolve", [None], (2, 23), "slabs.fits.gz"),
        ("bin", [(), (23,)], (23,), "slabs.fits"),
    ],
)
def test_slabs_equal_the_cube_made_whole(monkeypatch, method, weights, shape, out):
    files = [spectra(f"{n}.fits", n, each, shape) for n, each in enumerate(weights)]
    options = {"method": method, "beam_deg": 0.2}
    whole = bench.grid_files(files, KERNEL, out="whole.fits", **options)
    monkeypatch.setenv("BENCH_MAX_SLAB_VALUES", str(2 * len(whole.targets.lon)))
    parted = bench.grid_files(files, KERNEL, out=out, **options)
    assert isinstance(parted.values, np.memmap)
    np.testing.assert_allclose(parted.values, whole.values, rtol=1e-4, atol=1e-5)
    same_files(out, "whole.fits")
    assert not list(Path().glob("*slabs-*"))


def test_a_failure_leaves_the_earlier_file_and_no_scratch(monkeypatch):
    monkeypatch.setenv("BENCH_MAX_SLAB_VALUES", "200")
    header = bench.plain_map((10, 10), (10, 10), 0.03).header()
    fits.writeto("far.fits", np.zeros((10, 10)), header)
    Path("cube.fits").write_text("earlier")
    with pytest.raises(bench.InputError, match="within the kernel's reach"):
        bench.grid_files(
            spectra("s.fits"), KERNEL, header="far.fits", out="cube.fits", overwrite=True
        )
    assert Path("cube.fits").read_text() == "earlier"
    assert sorted(path.name for path in Path().iterdir()) == ["cube.fits", "far.fits", "s.fits"]


@pytest.mark.parametrize(
    ("span", "options", "cure"),
    [
        ((0.5, 0.5), {"nside": 1024}, "leave out `nside`"),
        ((0.5, 0.5), {"header": "wide.hdr"}, "`header` that fits"),
        ((30, 30), {"pixel_deg": 0.01}, "`where`"),
    ],
)
def test_a_nearly_empty_cube_is_refused_with_the_cure(span, options, cure):
    header = bench.plain_map((150, 0), (3000, 3000), 0.01).header()
    header.update(NAXIS1=3000, NAXIS2=3000)
    header.totextfile("wide.hdr")
    with pytest.raises(bench.InputError, match=f"nearly empty.*{cure}"):
        bench.grid_files(spectra("s.fits", span=span), KERNEL, out="cube.fits", **options)


@pytest.mark.slow
def test_two_dask_workers_make_the_same_cube(client, cli):
    spectra("s.fits")
    common = ["grid", "s.fits", "--fwhm", "6arcmin", "--out"]
    cli(*common, "here.fits")
    assert "slabs: 2 x" in cli(*common, "there.fits", "--scheduler", client.scheduler.address).err
    same_files("there.fits", "here.fits")
