"""Mass maps of any footprint, against healpy's transforms on the whole sphere."""

import warnings
from pathlib import Path

import healpy
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.table import Table
from hypothesis import given, settings
from hypothesis import strategies as st

import bench
from bench.apply.galaxies.tiles.layout import Tiling
from bench.apply.galaxies.tiles.worker import TileWork
from bench.core import sphere

pytestmark = [
    pytest.mark.filterwarnings("ignore::bench.DataWarning"),
    pytest.mark.usefixtures("undrawn"),
]


def gaussian_sky(spectrum, nside):
    """The convergence, and the shear as Q and U, whose first axis is north-south."""
    ell = np.arange(2 * nside + 1.0)
    rng = np.random.default_rng(0)
    white = healpy.map2alm(rng.normal(size=12 * nside**2), lmax=2 * nside, iter=0)
    alm = healpy.almxfl(white, np.sqrt(spectrum(ell) / healpy.nside2pixarea(nside)) * (ell > 1))
    factors = np.sqrt(np.maximum((ell + 2) * (ell - 1), 0) / np.maximum(ell * (ell + 1), 1))
    q, u = healpy.alm2map_spin([healpy.almxfl(alm, factors), 0 * alm], nside, 2, 2 * nside)
    return healpy.alm2map(alm, nside), q, u


def banded(image, mask, low, high):
    alm = healpy.map2alm(np.where(mask, image - image[mask].mean(), 0), lmax=high, iter=0)
    return healpy.alm2map(healpy.almxfl(alm, np.arange(high + 1) >= low), healpy.get_nside(image))


def cap(rng, lon, lat, radius, count):
    arcs, turns = radius * rng.random(count) ** 0.5, 2 * np.pi * rng.random(count)
    return sphere.from_stereographic(arcs * np.cos(turns), arcs * np.sin(turns), (lon, lat))


def catalogue(ra, dec, clusters=(), noise=0.2, name="g.fits", **columns):
    """With isothermal clusters, whose shear follows from astropy's position angles."""
    rng = np.random.default_rng(1)
    shear = noise * (rng.normal(size=len(ra)) + 1j * rng.normal(size=len(ra)))
    galaxies = SkyCoord(ra, dec, unit="deg")
    for place in clusters:
        centre = SkyCoord(*place, unit="deg")
        arcmin = galaxies.separation(centre).arcmin
        # East of north is anticlockwise from y, when x points west.
        angle = galaxies.position_angle(centre).rad + np.pi / 2
        shear -= 5 / np.hypot(arcmin, 10) * np.exp(2j * angle - (arcmin / 120) ** 2)
    Table({"ra": ra, "dec": dec, "g1": shear.real, "g2": shear.imag, **columns}).write(name)
    return name


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.sampled_from([8, 16, 64]), st.integers(4, 25))
def test_the_cores_share_out_the_sphere_and_lie_within_their_boxes(nside, steps):
    tiling = Tiling(0.1, steps)
    tiles = range(tiling.owners(np.zeros(1), np.full(1, -90.0))[0] + 1)
    pixels = [tiling.pixels(tile, nside) for tile in tiles]
    assert np.array_equal(np.sort(np.concatenate(pixels)), np.arange(12 * nside**2))
    lon, lat = healpy.pix2ang(64, np.arange(12 * 64**2), lonlat=True)
    owners = tiling.owners(lon, lat)
    for tile in tiles[:: len(tiles) // 10 + 1]:
        low, high = tiling.box(tile)
        with np.errstate(all="ignore"):
            plane = sphere.stereographic(lon, lat, tiling.centre(tile))
        inside = np.all((plane > low) & (plane < high), axis=1)
        assert inside[owners == tile].all()
        assert set(owners[inside]) <= set(tiling.around(tile))


@pytest.mark.slow
@pytest.mark.parametrize(("layout", "method"), [("stokes", "wiener"), ("catalogue", "zero-fill")])
def test_over_a_pole_and_ra_zero_it_agrees_with_healpy(spectrum, layout, method):
    kappa, q, u = gaussian_sky(spectrum, 256)
    lon, lat = healpy.pix2ang(256, np.arange(len(q)), lonlat=True)
    inside = sphere.unit_vectors(lon, lat) @ sphere.unit_vectors(0, 78) > np.cos(np.radians(20))
    options = {"spectrum": spectrum, "method": method, "nside": 128, "out": "m.fits"}
    if layout == "stokes":
        maps = [healpy.reorder(np.where(inside, m, healpy.UNSEEN), r2n=True) for m in (q, u, 1e-6)]
        healpy.write_map("g.fits", maps, nest=True, column_names=["Q", "U", "VARIANCE"])
    else:
        Table({"ra": lon, "dec": lat, "g1": -q, "g2": u})[inside].write("g.fits")
        options["pixel_deg"] = 0.33
    bench.mass_map("g.fits", **options)
    found, g1, g2 = healpy.read_map("m.fits", ["KAPPA_E", "G1", "G2"], dtype=float)
    seen = found != healpy.UNSEEN
    kappa, q, u, share = (healpy.ud_grade(each, 128) for each in (kappa, q, u, 1.0 * inside))
    assert seen[share == 1].all()
    assert seen[share == 0].mean() < 1e-3
    ours, theirs = (banded(each, seen, 40, 200)[seen] for each in (found, kappa))
    assert np.corrcoef(ours, theirs)[0, 1] > 0.98
    assert ours.std() / theirs.std() == pytest.approx(1, abs=0.1)
    assert np.corrcoef(np.r_[g1[seen], g2[seen]], np.r_[-q[seen], u[seen]])[0, 1] > 0.95
    assert not list(Path().glob("*.tiles"))


@pytest.mark.slow
def test_noise_has_unit_significance_also_at_the_seams(spectrum):
    source = catalogue(*cap(np.random.default_rng(0), 0, -78, 18, 100_000))
    result = bench.mass_map(source, nside=256, spectrum=spectrum, method="ks")
    seen = np.flatnonzero(result.maps["MASK"] > 0)
    lon, lat = healpy.pix2ang(256, seen, lonlat=True)
    tiling = Tiling.of(256, None, 0)
    owners = [
        tiling.owners(lon + step / np.cos(np.radians(lat)), lat + step) for step in (-0.4, 0.4)
    ]
    snr = result.maps["SNR"][seen]
    assert snr.std() == pytest.approx(1, abs=0.03)
    assert snr[owners[0] != owners[1]].std() == pytest.approx(1, abs=0.05)
    assert result.header["NULLTEST"] == "passes"
    per_pixel = 100_000 / len(seen)
    assert np.median(result.maps["NOISE"][seen]) == pytest.approx(0.2 / per_pixel**0.5, rel=0.1)


@pytest.fixture
def two_fields():
    """With clusters on a seam, at a corner of three tiles, and on the pole."""
    rng = np.random.default_rng(0)
    clusters = [(0.0, 6.0), (0.0, 3.0), (3.0, 6.0), (10.0, -90.0)]
    places = np.hstack([cap(rng, 0, 6, 5, 40_000), cap(rng, 0, -90, 3, 15_000)])
    return catalogue(*places, clusters, bin=np.arange(55_000) % 2), clusters


def test_each_cluster_is_found_once_in_fields_far_apart(two_fields, spectrum):
    source, clusters = two_fields
    peaks = bench.mass_map(source, nside=256, spectrum=spectrum, workers=1).peaks
    high = SkyCoord(peaks["ra"], peaks["dec"])[peaks["snr"] > 6]
    assert len(high) == len(clusters)
    for place in clusters:
        assert high.separation(SkyCoord(*place, unit="deg")).deg.min() < 0.3


@pytest.mark.slow
def test_an_interrupted_map_resumes_unless_something_changed(two_fields, spectrum, monkeypatch):
    options = {"nside": 128, "spectrum": spectrum, "method": "ks", "workers": 1}
    whole = bench.mass_map(two_fields[0], **options)

    def interrupted():
        def stop(done, total):
            if done == total - 1:
                raise KeyboardInterrupt

        with pytest.raises(KeyboardInterrupt):
            bench.mass_map(two_fields[0], out="m.fits", progress=stop, **options)

    interrupted()
    with monkeypatch.context() as patch:
        patch.setattr(TileWork, "examine", lambda *_: 1 / 0)
        resumed = bench.mass_map(two_fields[0], out="m.fits", **options)
    assert np.array_equal(resumed.maps, whole.maps)
    for pattern in ("*.galaxies", "*.examined.npz", "*.solved.npz", "*.json"):
        interrupted()
        cut = min(Path("m.fits.tiles").glob(pattern))
        cut.write_bytes(cut.read_bytes()[: cut.stat().st_size // 80 * 40])
        if pattern == "*.galaxies":
            for stage in Path("m.fits.tiles").glob("*.npz"):
                stage.unlink()
        assert np.array_equal(
            bench.mass_map(two_fields[0], out="m.fits", **options).maps, whole.maps
        )
    interrupted()
    options["accept"] = "signs"
    flipped = bench.mass_map(two_fields[0], out="m.fits", flip_g1=True, flip_g2=True, **options)
    seen = whole.maps["MASK"] > 0
    assert flipped.maps["KAPPA_E"][seen] == pytest.approx(-whole.maps["KAPPA_E"][seen], abs=1e-6)


def test_a_folder_of_the_users_is_not_taken_for_the_tiles(two_fields, spectrum, write):
    write("m.fits.tiles/notes.txt", "mine")
    with pytest.raises(bench.InputError, match="holds something else"):
        bench.mass_map(two_fields[0], nside=64, spectrum=spectrum, out="m.fits")
    assert Path("m.fits.tiles/notes.txt").exists()


@pytest.mark.slow
def test_two_dask_workers_give_the_same_map(two_fields, cli, client):
    common = ["massmap", two_fields[0], "--nside", 128, "--by", "bin", "--out"]
    assert "lacks structure wider" in cli(*common, "here.fits").out
    assert cli(*common, "there.fits", "--scheduler", client.scheduler.address).status == 0
    for name in ("HEALPIX", "PEAKS"):
        here, there = (fits.getdata(f"{each}_bin=1.fits", name) for each in ("here", "there"))
        for column in here.names:
            np.testing.assert_allclose(here[column], there[column], rtol=1e-4, atol=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("sigma", [0.001, 0.0035])
def test_a_deep_healpix_map_is_quiet_and_its_errors_are_honest(spectrum, sigma):
    kappa, q, u = gaussian_sky(spectrum, 256)
    # The prior must know that this sky has no finer structure.
    ell = np.array([10, 100, 500, 530, 5000])
    spectrum = bench.Spectrum(ell, spectrum(ell) * np.where(ell > 512, 1e-4, 1))
    rng = np.random.default_rng(2)
    inside = healpy.pix2ang(256, np.arange(len(q)), lonlat=True)[1] > 70
    parts = {"g1": -q + sigma * rng.normal(size=len(q)), "g2": u + sigma * rng.normal(size=len(q))}
    for name, image in (parts | {"noise": np.full(len(q), sigma)}).items():
        healpy.write_map(f"{name}.fits", np.where(inside, image, healpy.UNSEEN), dtype=float)
    options = {"g2": "g2.fits", "noise": "noise.fits", "spectrum": spectrum}
    with warnings.catch_warnings(action="error", category=bench.DataWarning):
        maps = bench.mass_map("g1.fits", **options).maps[inside]
    seen = maps["MASK"] > 0
    errors = (maps["KAPPA_E"] - kappa[inside])[seen]
    assert 0.9 < np.mean(np.abs(errors - errors.mean()) < 1.96 * maps["KAPPA_ERR"][seen]) < 0.99
    with pytest.raises(bench.InputError, match="sign looks wrong"):
        bench.mass_map("g1.fits", flip_g2=True, method="ks", **options)


@pytest.mark.slow
@pytest.mark.parametrize(("sigma", "b_over_e"), [(0.0002, 0.3), (0.002, 0.4), (0.01, 1.0)])
def test_b_modes_fail_the_null_test_of_a_healpix_map_at_any_depth(spectrum, sigma, b_over_e):
    _, q, u = gaussian_sky(spectrum, 256)
    rng = np.random.default_rng(2)
    inside = healpy.pix2ang(256, np.arange(len(q)), lonlat=True)[1] > 75
    # Turning a shear by 45 degrees makes B modes of its E modes.
    shear = (-q + 1j * u) * (1 + 1j * b_over_e) + sigma * ([1, 1j] @ rng.normal(size=(2, len(q))))
    parts = {"g1": shear.real, "g2": shear.imag, "noise": np.full(len(q), sigma)}
    for name, image in parts.items():
        healpy.write_map(f"{name}.fits", np.where(inside, image, healpy.UNSEEN), dtype=float)
    with pytest.raises(bench.InputError, match="null test fails"):
        bench.mass_map("g1.fits", g2="g2.fits", noise="noise.fits", spectrum=spectrum, method="ks")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("radius", "mean", "nside", "message"),
    [(5, 0, 256, "unit='arcmin'"), (0.3, 0.2, 4096, "mean shear"), (0.3, 0, 16384, "has holes")],
)
def test_tiles_have_the_guards_of_a_flat_field(spectrum, radius, mean, nside, message):
    rng = np.random.default_rng(0)
    ra, dec = cap(rng, 30, 0, radius, 3000)
    g1, g2 = rng.normal(mean, 0.2, (2, 3000))
    Table({"ra": ra, "dec": dec, "g1": g1, "g2": g2}).write("g.fits")
    with pytest.warns(bench.DataWarning, match=message):
        bench.mass_map("g.fits", nside=nside, spectrum=spectrum, method="ks", workers=1)
