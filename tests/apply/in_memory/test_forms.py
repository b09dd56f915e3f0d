"""Whatever a function takes as a file, it takes in memory, with the same result."""

import copy
import pickle
from pathlib import Path

import astropy.units as u
import numpy as np
import pandas as pd
import pytest
from astropy.coordinates import FK5, SkyCoord
from astropy.io import fits
from astropy.nddata import CCDData, InverseVariance, NDData, StdDevUncertainty, VarianceUncertainty
from astropy.table import MaskedColumn, QTable, Table
from astropy.wcs import WCS
from numpy.testing import assert_allclose, assert_array_equal

import bench

from .inputs import KERNEL, QUICKLY, kappa, only, scores

pytestmark = [
    pytest.mark.usefixtures("undrawn"),
    pytest.mark.filterwarnings("ignore::bench.DataWarning"),
]


def as_frame(table):
    native = {
        name: column.value.astype(column.dtype.newbyteorder("=")) for name, column in table.items()
    }
    return pd.DataFrame({name: list(a) if a.ndim > 1 else a for name, a in native.items()})


TABLES = {
    "Table": Table.read,
    "QTable": QTable.read,
    "DataFrame": lambda path: as_frame(Table.read(path)),
    "structured array": lambda path: np.array(Table.read(path)),
    "dict": lambda path: {name: np.array(column) for name, column in Table.read(path).items()},
    "FITS_rec": fits.getdata,
    "HDU": lambda path: fits.BinTableHDU(Table.read(path)),
}

IMAGES = {
    "array": fits.getdata,
    "masked array": lambda path: np.ma.masked_invalid(fits.getdata(path)),
    "Quantity": lambda path: fits.getdata(path) * u.adu,
    "HDU": lambda path: fits.ImageHDU(fits.getdata(path)),
    "HDUList": lambda path: fits.HDUList([fits.PrimaryHDU(fits.getdata(path))]),
    "NDData": lambda path: NDData(fits.getdata(path)),
}

OF_TABLES = {
    "read_stars": lambda load: bench.read_stars(load("stars")).values,
    "read_star_groups": lambda load: only(bench.read_star_groups(load("stars"))).positions,
    "interpolate": lambda load: bench.interpolate(load("stars"), load("places"), method="idw"),
    "fit_stars": lambda load: bench.fit_stars(load("stamps"), at=load("places"), profile="moffat"),
    "read_star_images": lambda load: only(bench.read_star_images(load("stamps"))).values,
    "model_psf": lambda load: (
        bench.model_psf(
            load("stamps"), load("places"), stars=load("places"), method="idw", components=0
        ).stamps
    ),
    "render_psfs": lambda load: bench.render_psfs(load("stars")).cube,
    "read_galaxies": lambda load: bench.read_galaxies(load("galaxies")).ellipticity,
    "read_spectrum": lambda load: bench.read_spectrum(load("spectrum")).cl,
    "mass_map": lambda load: kappa(load("galaxies"), spectrum=load("spectrum"), where="zbin == 1"),
    "read_samples": lambda load: bench.read_samples([load("samples")] * 2).load().values,
    "grid_files": lambda load: bench.grid_files(load("spectra"), KERNEL, at=load("lines")).values,
    "rank_stars": lambda load: scores(bench.rank_stars(load("stars"), methods=["idw"], **QUICKLY)),
    "cross_validate": lambda load: scores(
        bench.cross_validate(load("stamps"), methods=["idw"], **QUICKLY)
    ),
    "rank_galaxies": lambda load: scores(
        bench.rank_galaxies(load("galaxies"), methods=["ks"], **QUICKLY)
    ),
    "rank_samples": lambda load: scores(
        bench.rank_samples(load("samples"), 0.08, methods=["bin"], **QUICKLY)
    ),
}

OF_IMAGES = {
    "read_image": lambda load: bench.read_image(load("cube"), plane=3)[0],
    "count_images": lambda load: bench.count_images(load("cube")),
    "fit_stars": lambda load: bench.fit_stars(load("image"), profile="moffat"),
    "read_star_images": lambda load: only(bench.read_star_images(load("image"))).values,
    "model_psf": lambda load: bench.model_psf(load("image"), method="idw", components=0).stamps,
    "mass_map": lambda load: kappa(load("shear"), pixel_deg=0.02),
    "rank_stars": lambda load: scores(bench.rank_stars(load("image"), methods=["idw"], **QUICKLY)),
}


def cases(forms, calls):
    slow = ("rank_", "cross_validate", "model_psf")
    return [
        pytest.param(call, forms, id=name, marks=[pytest.mark.slow] * name.startswith(slow))
        for name, call in calls.items()
    ]


@pytest.mark.parametrize(("call", "forms"), cases(TABLES, OF_TABLES) + cases(IMAGES, OF_IMAGES))
def test_each_form_gives_the_files_result(call, forms, folder):
    expected = np.array(call(lambda name: folder / f"{name}.fits"))
    assert expected.dtype.names or np.isfinite(expected).any()
    for form, read in forms.items():
        found = call(lambda name, read=read: read(folder / f"{name}.fits"))
        assert_array_equal(np.array(found), expected, form)


def test_the_users_data_are_left_as_they_were(folder):
    table, image = Table.read(folder / "stars.fits"), fits.getdata(folder / "image.fits")
    table["e1"][0], image[5, 5] = -999, 1e30
    before = copy.deepcopy((table, image))
    bench.interpolate(table, table, method="idw")
    bench.fit_stars(image, profile="moffat")
    assert_array_equal(table, before[0])
    assert_array_equal(image, before[1])


def test_units_masks_and_coordinates_count(folder):
    table = Table.read(folder / "galaxies.fits")
    expected = kappa(table[1:])
    g1 = MaskedColumn(table["g1"], mask=np.arange(len(table)) == 0)
    shapes = {"g1": g1, "g2": table["g2"]}
    sky = SkyCoord(table["ra"], table["dec"], unit="deg")
    frame = as_frame(table).astype({"g1": "Float64"})
    frame.loc[0, "g1"] = pd.NA
    in_radians = {"ra": sky.ra.to(u.rad), "dec": sky.dec.to(u.arcmin), **shapes}
    for source in (in_radians, {"sky": sky, **shapes}, QTable(in_radians), frame):
        assert_allclose(kappa(source), expected, atol=1e-9)
    bare = {"ra": sky.ra.rad, "dec": sky.dec.rad, **shapes}
    assert_allclose(kappa(bare, unit=u.rad), expected, atol=1e-9)
    at = bench.grid_files(folder / "samples.fits", KERNEL, at=sky[:9])
    assert_allclose(at.targets.lon, table["ra"][:9])


def test_ccd_data_keep_their_mask_noise_and_wcs(folder):
    pixels = fits.getdata(folder / "image.fits")
    wcs = bench.plain_map((150, 0), pixels.shape, 1e-4).wcs
    mask = np.zeros(pixels.shape, bool)
    mask[:55, :55] = True
    noise = StdDevUncertainty(np.sqrt(pixels / 100))
    image = CCDData(pixels, unit="adu", mask=mask, wcs=wcs, uncertainty=noise)
    image.write("ccd.fits")
    places = Table.read(folder / "places.fits")
    at = wcs.pixel_to_world(places["x"] - 1, places["y"] - 1)
    found, expected = (bench.fit_stars(s, at=at, profile="moffat") for s in (image, "ccd.fits"))
    assert np.isnan(found["fwhm"]).sum() == 1
    assert_allclose(found["fwhm_err"], expected["fwhm_err"], rtol=1e-4)


def test_a_shear_map_may_come_in_parts(folder):
    g1, g2 = fits.getdata(folder / "shear.fits")
    mask = np.indices(g1.shape).sum(axis=0) > 9
    hdus = [fits.ImageHDU(a, name=n) for n, a in {"G1": g1, "G2": g2, "MASK": 1 * mask}.items()]
    fits.HDUList([fits.PrimaryHDU(), *hdus]).writeto("parts.fits")
    expected = kappa("parts.fits", pixel_deg=0.02)
    assert_array_equal(kappa({"g1": g1, "g2": g2, "mask": mask}, pixel_deg=0.02), expected)
    assert_array_equal(kappa(g1 + 1j * g2, mask=mask, pixel_deg=0.02), expected)
    assert_array_equal(kappa(g1, g2=g2, mask=mask, pixel_deg=0.02), expected)


def test_a_map_is_any_header_and_each_results_own(folder):
    galaxies, spectra, path = (folder / f"{name}.fits" for name in ("galaxies", "spectra", "map"))
    mass = bench.mass_map(galaxies, method="ks", header=path)
    cube = bench.grid_files(spectra, KERNEL, header=path)
    header = fits.getheader(path)
    hdu = fits.ImageHDU(np.zeros((12, 14)), header)
    for form in (header, WCS(header), hdu, mass.sky_map, mass.header, cube.header):
        assert_allclose(kappa(galaxies, header=form), mass.images["KAPPA_E"], atol=1e-12)
        assert_allclose(bench.grid_files(spectra, KERNEL, header=form).values, cube.values, 1e-9)
    with pytest.raises(bench.InputError, match="pixel_shape"):
        kappa(galaxies, header=WCS(mass.sky_map.header()))
    own = bench.mass_map(galaxies, method="ks")
    assert_allclose(kappa(galaxies, header=own.sky_map.wcs), own.images["KAPPA_E"], atol=1e-12)


def test_any_angle_may_be_a_quantity(folder):
    galaxies, samples = folder / "galaxies.fits", folder / "samples.fits"
    plain = bench.mass_map(galaxies, method="ks", pixel_deg=0.02, aperture_arcmin=6)
    angles = {"pixel_deg": 72 * u.arcsec, "aperture_arcmin": 0.1 * u.deg}
    assert_allclose(
        bench.mass_map(galaxies, method="ks", **angles).peaks["snr"], plain.peaks["snr"]
    )
    plain = bench.grid_files(samples, KERNEL, pixel_deg=0.03, beam_deg=0.2)
    kernel = bench.Kernel.of_width("gauss1d", 6 * u.arcmin)
    found = bench.grid_files(samples, kernel, pixel_deg=1.8 * u.arcmin, beam_deg=12 * u.arcmin)
    assert_allclose(found.values, plain.values, 1e-5)
    assert found.header["BMAJ"] == pytest.approx(plain.header["BMAJ"])
    assert bench.Kernel.gauss2d(
        1 * u.deg, 30 * u.arcmin, -np.pi * u.rad
    ).parameters == pytest.approx({"major": 1, "minor": 0.5, "pa": -180})
    assert bench.plain_map((10 * u.hourangle, 0), (4, 4), 1 * u.arcmin).wcs.wcs.crval[
        0
    ] == pytest.approx(150)
    assert bench.Aperture(60 * u.arcsec, 0.1 * u.deg).radius_arcmin == pytest.approx(6)
    with pytest.raises(bench.InputError, match="`pixel_deg` must be an angle"):
        kappa(galaxies, pixel_deg=2 * u.m)


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        (3.5, "give a path, a Table"),
        ({"x": [1, 2], "y": [1]}, "lengths"),
        (np.ones((9, 3)), "name its columns"),
    ],
)
def test_what_is_no_table_is_refused_with_the_cause(source, cause):
    with pytest.raises(bench.InputError, match=cause):
        bench.read_stars(source)


def test_what_was_read_once_gives_the_same_result(folder):
    galaxies = Table.read(folder / "galaxies.fits")
    galaxies["g2"] *= -1
    galaxies.add_row([0, 0, 0.1, 0.1, 0])
    reading = {"flip_g2": True, "response": 0.8}
    read = pickle.loads(pickle.dumps(bench.read_galaxies(galaxies, **reading)))
    once, direct = (
        bench.mass_map(read, method="ks"),
        bench.mass_map(galaxies, method="ks", **reading),
    )
    assert (once.header, once.notes) == (direct.header, direct.notes)
    assert "far from all others" in once.notes[0]
    assert_array_equal(once.images["KAPPA_E"], direct.images["KAPPA_E"])
    with pytest.raises(bench.InputError, match="`where` does not apply"):
        bench.mass_map(read, where="zbin == 1")

    stars, places, stamps, samples = (
        folder / f"{n}.fits" for n in ("stars", "places", "stamps", "samples")
    )
    read = bench.read_stars(stars, values="e1", covariates="fwhm")
    direct = bench.interpolate(stars, stars, values="e1", covariates="fwhm", method="polyfit")
    assert_array_equal(bench.interpolate(read, stars, method="polyfit"), direct)
    direct = bench.model_psf(stamps, places, method="idw")
    read = only(bench.read_star_images(stamps))
    assert_array_equal(bench.model_psf(read, places, method="idw").stamps, direct.stamps)
    assert_array_equal(bench.model_psf(direct.model, places).stamps, direct.stamps)
    read = bench.read_samples(samples)
    for source in (read, read.load()):
        assert_array_equal(
            bench.grid_files(source, KERNEL).values, bench.grid_files(samples, KERNEL).values
        )


@pytest.mark.slow
def test_what_was_read_once_is_ranked_and_tiled_alike(folder):
    rankings = [
        ("stars", bench.read_stars, bench.rank_stars, {"methods": ["idw"]}),
        ("galaxies", bench.read_galaxies, bench.rank_galaxies, {"methods": ["ks"]}),
        ("samples", bench.read_samples, bench.rank_samples, {"methods": ["bin"], "beam_deg": 0.08}),
    ]
    for name, read, rank, options in rankings:
        path = folder / f"{name}.fits"
        once, direct = (rank(source, **options, **QUICKLY) for source in (read(path), path))
        assert_allclose(scores(once), scores(direct))
        assert (once.command, direct.command[:6]) == (None, "bench ")
    path, reading = folder / "galaxies.fits", {"g2": "-g2", "flip_g2": True, "response": 0.8}
    tiles = {"nside": 2048, "method": "ks", "workers": 1}
    once = bench.mass_map(bench.read_galaxies(path, **reading), **tiles)
    assert_allclose(once.peaks["kappa"], bench.mass_map(path, **tiles, **reading).peaks["kappa"])


@pytest.mark.parametrize("frame", ["galactic", "fk4"])
@pytest.mark.parametrize("as_file", [False, True])
def test_positions_are_turned_into_the_frame_of_an_image(frame, as_file, folder):
    sky_map = bench.plain_map((150, 2), (330, 330), 1e-3)
    image = fits.PrimaryHDU(fits.getdata(folder / "image.fits"), sky_map.header())
    places = Table.read(folder / "places.fits")
    sky = sky_map.wcs.pixel_to_world(places["x"] - 1, places["y"] - 1).transform_to(frame)
    names = ("glon", "glat") if frame == "galactic" else ("ra_1950", "dec_1950")
    Table([sky.spherical.lon.deg, sky.spherical.lat.deg], names=names).write("at.fits")
    found = bench.fit_stars(image, at="at.fits" if as_file else sky, profile="moffat")
    assert_allclose(found["x"], places["x"], atol=0.01)


@pytest.mark.parametrize("meta", [{}, {"RADESYS": "FK4", "EQUINOX": 1950.0}, {"EQUINOX": 1950.0}])
@pytest.mark.parametrize("frame", ["icrs", "fk4", FK5(equinox="J1975")], ids=str)
def test_a_sky_coord_has_its_own_frame_in_memory_and_in_each_file(meta, frame, folder):
    table = Table.read(folder / "galaxies.fits")
    sky = SkyCoord(table["ra"], table["dec"], unit="deg")
    table = Table({"c": sky.transform_to(frame), "g1": table["g1"], "g2": table["g2"]}, meta=meta)
    table.write("sky.fits")
    table.write("sky.ecsv")
    for source in (table, "sky.fits", "sky.ecsv"):
        found = bench.read_galaxies(source)
        read = SkyCoord(found.lon, found.lat, unit="deg", frame=found.frame)
        assert_allclose(np.sort(read.icrs.ra.deg), np.sort(sky.ra.deg), rtol=0, atol=3e-5)


def test_a_data_frame_keeps_masks_gaps_and_times(folder):
    table = Table.read(folder / "spectra.fits")
    spectra = np.ma.masked_greater(np.where(table["data"] > 1, 1000, table["data"]), 1)
    frame = as_frame(table).assign(data=list(spectra)).set_index("ra", drop=False)
    assert np.nanmax(bench.grid_files(frame, KERNEL).values) <= 1

    stars = as_frame(Table.read(folder / "stars.fits")).astype("Float64")
    stars.loc[3, "e1"] = pd.NA
    expected = bench.read_stars(stars.astype(float)).values
    times = {"day": pd.Timestamp("2020", tz="UTC"), "wait": pd.Timedelta("1s"), "tag": "a"}
    for form in (stars.assign(**times), dict(stars)):
        assert_array_equal(bench.read_stars(form).values, expected)
    bench.interpolate(stars, stars.assign(**times), method="idw", out="values.fits")
    assert Table.read("values.fits")["day"][0].startswith("2020-01-01")
    with pytest.raises(bench.InputError, match="different indices"):
        bench.read_stars(dict(stars) | {"e2": stars["e2"].sort_values()})
    with pytest.raises(bench.InputError, match="two columns e1"):
        bench.read_stars(pd.concat([stars, stars["e1"]], axis=1))


@pytest.mark.parametrize("kind", [StdDevUncertainty, VarianceUncertainty, InverseVariance])
def test_each_kind_of_uncertainty_is_the_same_noise(kind, folder):
    pixels = fits.getdata(folder / "image.fits")
    sigma = StdDevUncertainty(np.sqrt(pixels), unit="adu")
    meta = {"OBSERVER": "Müller", "SEEING": np.nan}
    expected = bench.fit_stars(CCDData(pixels, sigma, unit="adu", meta=meta), profile="moffat")
    CCDData(pixels, sigma.represent_as(kind), unit="adu").write("image.fits")
    assert_allclose(bench.fit_stars("image.fits", profile="moffat")["fwhm"], expected["fwhm"], 1e-5)


def test_an_array_may_be_in_any_order_or_complex_or_hold_paths(folder):
    image = fits.getdata(folder / "image.fits").astype(float)
    found, expected = (bench.fit_stars(a, profile="moffat") for a in (image.T, image.T.copy()))
    assert_array_equal(found["fwhm"], expected["fwhm"])
    g1, g2 = fits.getdata(folder / "shear.fits")
    for form in (NDData(g1 + 1j * g2), {"shear": g1 + 1j * g2, "mask": np.ones(g1.shape)}):
        assert_allclose(kappa(form, pixel_deg=0.02), kappa(folder / "shear.fits", pixel_deg=0.02))
    for paths in (np.array, pd.Series):
        assert len(bench.read_samples(paths([str(folder / "samples.fits")] * 2)).load().lon) == 6000


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"wher": "x > 1"}, "unknown argument 'wher'. Did you mean 'where'"),
        ({"where": np.ones(36, bool)}, "`where` takes text"),
        ({"accept": True}, "`accept` takes text"),
    ],
)
def test_a_mistaken_option_is_named_and_nothing_is_written(options, cause, folder):
    stars, image = Table.read(folder / "stars.fits"), folder / "image.fits"
    for function, *data in [
        (bench.interpolate, stars, stars),
        (bench.read_star_groups, stars),
        (bench.rank_stars, stars),
        (bench.fit_stars, image),
        (bench.model_psf, image),
        (bench.mass_map, folder / "galaxies.fits"),
        (bench.rank_galaxies, folder / "galaxies.fits"),
        (bench.grid_files, folder / "samples.fits", KERNEL),
        (bench.rank_samples, folder / "samples.fits", 0.1),
    ]:
        with pytest.raises(bench.InputError, match=cause):
            function(*data, **options)
    with pytest.raises(bench.InputError, match="the Table of stars"):
        bench.rank_stars(stars, values="nothing")
    assert not Path("runs").exists()


@pytest.mark.parametrize("size", [0, -1 * u.arcmin, np.nan])
def test_a_size_must_be_positive(size, folder):
    with pytest.raises(bench.InputError, match="`pixel_deg` must be positive"):
        bench.mass_map(folder / "galaxies.fits", pixel_deg=size)


@pytest.mark.slow
def test_what_each_reader_returns_is_taken_whole(folder):
    drawn = bench.model_psf(bench.read_star_images(folder / "image.fits"), method="idw")
    assert len(drawn.stamps) == 36
    found = bench.rank_stars(
        bench.read_star_groups(folder / "stars.fits"), methods="idw", **QUICKLY
    )
    assert found.method == "idw"
    table = Table.read(folder / "galaxies.fits")
    table["z"] = 0.4
    found = bench.rank_galaxies(bench.read_galaxies(table), methods=["ks"], **QUICKLY)
    assert "from z" in " ".join(found.notes)
