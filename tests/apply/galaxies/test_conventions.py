"""Catalogues and maps that would give a wrong mass: mended, or refused with advice that works."""

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table, vstack
from scipy import ndimage

import bench

pytestmark = [
    pytest.mark.filterwarnings("ignore::bench.DataWarning"),
    pytest.mark.usefixtures("undrawn"),
]
COMMAND = ["massmap", "g.fits", "--out", "m.fits", "-m", "wiener"]


def lensed(side=12.0, count=2500, strength=0.3, core=1.0, noise=0.1, seed=0):
    """Positions, and shears with noise behind a softened isothermal lens."""
    rng = np.random.default_rng(seed)
    x, y = rng.uniform(-side / 2, side / 2, (2, count))
    z = x + 1j * y
    root = np.hypot(abs(z), core)
    shear = -strength * core * z**2 / (root * (root + core) ** 2)
    return {"ra": 150 - x / 60, "dec": y / 60}, shear + rng.normal(0, noise, (count, 2)) @ [1, 1j]


SKY, G = lensed()
ONES = np.ones(len(G))


def pair(template, shapes):
    return {template.format(1): shapes.real, template.format(2): shapes.imag}


def metadetect(step, unsheared, shape, responses=(0.3, 0.3)):
    shears = {unsheared: 0, "1p": 0.01, "1m": -0.01, "2p": 0.01j, "2m": -0.01j}
    copies = []
    for label, shear in shears.items():
        shapes = responses[0] * (G + shear).real + 1j * responses[1] * (G + shear).imag
        copies.append(Table(SKY | pair(shape, shapes) | {step: [label] * len(G)}))
    return vstack(copies)


def metacal_columns():
    steps = {"noshear": 0, "1p": 0.01, "1m": -0.01, "2p": 0.01j, "2m": -0.01j}
    return SKY | {f"g_{k}": 0.6 * (G + v).view(float).reshape(-1, 2) for k, v in steps.items()}


def bands():
    columns = dict(SKY)
    for band in "ugi":
        is_bad = (np.arange(len(G)) % 3 > 0) & (band != "i")
        columns |= pair(f"{band}_hsmShapeRegauss_e{{}}", 1.68 * G + 0.1 * (band != "i"))
        columns |= {f"{band}_hsmShapeRegauss_flag": is_bad, f"{band}_extendedness": 1.0 * ~is_bad}
    return columns


def with_junk(columns, junk):
    table = Table(columns)
    extra = table[::4].copy()
    extra["dec"] += 0.001
    for name, value in junk.items():
        extra[name] = value
    return vstack([table, extra])


HSC = SKY | pair("i_hsmshaperegauss_e{}", 1.68 * G.conj())
HSC |= {"i_hsmshaperegauss_derived_rms_e": 0.4 * ONES, "i_hsmshaperegauss_derived_weight": ONES}
MOMENTS = {"xx": 1 + 1.68 * G.real, "yy": 1 - 1.68 * G.real, "xy": 1.68 * G.imag}
CATALOGUES = {
    "metadetect": (metadetect("shear_type", "noshear", "wmom_g{}"), []),
    "any name for the steps": (metadetect("variant", "NOSHEAR", "wmom_g{}"), []),
    "Rubin's": (metadetect("metaStep", "ns", "gauss_g{}", (0.7, 0.5)), []),
    "DES's, unsheared rows asked for": (
        metadetect("mdet_step", "noshear", "gauss_g_{}"),
        ["--where", "mdet_step == 'noshear' and ra > 0"],
    ),
    "copies in columns": (metacal_columns(), []),
    "Linear": (SKY | pair("ext_shapeHSM_HsmShapeLinear_e{}", 1.68 * G), []),
    "BJ": (SKY | pair("ext_shapeHSM_HsmShapeBj_e{}", 1.68 * G), []),
    "KSB": (SKY | pair("ext_shapeHSM_HsmShapeKsb_g{}", G), []),
    "HSC": (HSC, []),
    "HSC, negated by a flag": (HSC, ["--flip-g2"]),
    "HSC, negated by arithmetic": (HSC, ["--g2", "-i_hsmshaperegauss_e2"]),
    "one band of several": (bands(), ["--g1", "i_hsmShapeRegauss_e1"]),
    "distortions beside their moments": (SKY | pair("e{}", 1.68 * G) | MOMENTS, []),
    "placeholders": (with_junk(SKY | pair("e{}", G), {"e1": 0, "e2": 1}), []),
    "zeros": (with_junk(SKY | pair("e{}", G), {"e1": 0, "e2": 0}), []),
    "the shape's own flag": (
        with_junk(SKY | pair("gauss_g{}", G) | {"gauss_flags": 0 * ONES}, {"gauss_flags": 4}),
        [],
    ),
}
CALIBRATED = SKY | pair("e{}", 0.5 * G) | {"R11": ONES / 2, "R22": ONES / 2}
REFUSED = {
    "calibrated already": (CALIBRATED | pair("g{}_Rinv", G), ["--g1", "g1_Rinv"], 1),
    "the true shear": (CALIBRATED | pair("gamma{}", G), ["--g1", "gamma1"], 1),
    "scaled by hand": (CALIBRATED, ["--g1", "2 * e1", "--g2", "2 * e2"], -1),
    "a doubtful response": (SKY | pair("e{}", 0.5 * G) | {"R": ONES / 2}, [], 0),
    "a stray rms": (SKY | pair("a_e{}", 1.68 * G) | {"b_rms_e": 0.4 * ONES}, [], 0),
    "no copies": (SKY | pair("g{}", 0.8 * G) | {"shear_type": ["noshear"] * len(G)}, [], 0),
    "g1 negated": (SKY | pair("e{}", -G.conj()), [], 0),
    "g2 negated": (SKY | pair("e{}", G.conj()), [], 0),
    "HSC, negated already": (HSC | {"i_hsmshaperegauss_e2": 1.68 * G.imag}, [], 0),
}


@pytest.fixture(scope="module")
def control(tmp_path_factory):
    path = tmp_path_factory.mktemp("control") / "g.fits"
    Table(SKY | pair("g{}", G)).write(path)
    return bench.mass_map(path, method="wiener").images["KAPPA_E"]


@pytest.mark.parametrize("name", CATALOGUES)
def test_a_surveys_conventions_are_all_applied(cli, control, name):
    columns, flags = CATALOGUES[name]
    Table(columns).write("g.fits")
    assert cli(*COMMAND, *flags).status == 0
    np.testing.assert_allclose(fits.getdata("m.fits", "KAPPA_E"), control, atol=2e-4)


@pytest.mark.parametrize("name", REFUSED)
def test_or_the_catalogue_is_refused_with_the_flag_that_mends_it(cli, advice, control, name):
    columns, flags, chosen = REFUSED[name]
    Table(columns).write("g.fits")
    assert cli(*COMMAND, *flags, *advice(cli(*COMMAND, *flags))[chosen]).status == 0
    np.testing.assert_allclose(fits.getdata("m.fits", "KAPPA_E"), control, atol=2e-4)


def test_copies_in_chunks_of_their_own_still_give_the_response(monkeypatch):
    monkeypatch.setattr("bench.io.tables.fits_tables._BATCH_BYTES", 50_000)
    metadetect("metaStep", "ns", "gauss_g{}", (0.7, 0.5)).write("g.fits")
    header = bench.mass_map("g.fits", nside=8192, method="ks").header
    assert (header["RESPONS1"], header["RESPONS2"], header["NGAL"]) == pytest.approx(
        (0.7, 0.5, 2500)
    )


def test_moments_that_hold_the_psf_need_their_response(cli, advice, control):
    names = ("X2WIN_IMAGE", "Y2WIN_IMAGE", "XYWIN_IMAGE")
    Table(SKY | dict(zip(names, MOMENTS.values(), strict=True))).write("g.fits")
    for flags in (advice(cli(*COMMAND))[-1], ["--response", 1.68]):
        assert cli(*COMMAND, *flags).status == 0
        np.testing.assert_allclose(fits.getdata("m.fits", "KAPPA_E"), control, atol=2e-4)


def test_b_modes_are_refused_and_if_accepted_are_on_record(cli, advice):
    Table(SKY | pair("e{}", G * np.exp(0.8j))).write("g.fits")
    assert cli(*COMMAND, *advice(cli(*COMMAND))[0]).status == 0
    header = fits.getheader("m.fits", 1)
    assert (header["NULLTEST"], header["ACCEPTED"]) == ("fails", "null-test")


def images(shear, **others):
    planes = {"G1": shear.real, "G2": shear.imag} | others
    hdus = [fits.ImageHDU(plane, name=name) for name, plane in planes.items()]
    fits.HDUList([fits.PrimaryHDU(), *hdus]).writeto("g.fits", overwrite=True)


NOISE = np.random.default_rng(0).normal(0, 0.05, (64, 64, 2)) @ [1, 1j]


@pytest.mark.parametrize("stated", [0.015, 0.1, 0.3])
def test_a_wrong_stated_noise_gives_way_to_the_maps_own(stated):
    images(NOISE, NOISE=np.full((64, 64), stated))
    found = bench.mass_map("g.fits", pixel_deg=1 / 60, method="wiener")
    assert (found.header["NULLTEST"], np.std(found.images["SNR"])) == (
        "passes",
        pytest.approx(1, abs=0.15),
    )
    kept = bench.mass_map("g.fits", pixel_deg=1 / 60, method="wiener", accept="noise,null-test")
    assert kept.header["NULLTEST"] == ("fails" if stated < 0.05 else "undecided")


def test_a_smoothed_map_is_refused(cli, advice):
    images(ndimage.gaussian_filter(NOISE, 1))
    refusal = cli(*COMMAND, "--pixel", "1arcmin")
    assert "smoothed" in refusal.err
    assert (
        cli(*COMMAND, "--pixel", "1arcmin", *advice(refusal)[0], "--accept", "null-test").status
        == 0
    )


@pytest.mark.parametrize("axis", [0, 2])
def test_a_cube_has_its_components_first_or_last(axis):
    images(NOISE)
    expected = bench.mass_map("g.fits", pixel_deg=1 / 60, method="ks").images["KAPPA_E"]
    fits.writeto("cube.fits", np.stack([NOISE.real, NOISE.imag], axis))
    found = bench.mass_map("cube.fits", pixel_deg=1 / 60, method="ks").images["KAPPA_E"]
    np.testing.assert_allclose(found, expected)


@pytest.mark.parametrize(
    ("side", "strength", "core"), [(40, 0.25, 1.5), (20, 0.15, 1), (30, 0.3, 3)]
)
def test_the_default_map_keeps_a_clusters_core_within_its_error(side, strength, core):
    sky, shapes = lensed(side, 20 * side**2, 2 * strength, core, noise=0.26)
    Table(sky | pair("e{}", shapes)).write("g.fits")
    result = bench.mass_map("g.fits")
    lon, lat = result.sky_map.centres()
    true = strength * core / np.hypot(60 * np.hypot(lon - 150, lat), core)
    true -= true.mean()
    at = np.unravel_index(true.argmax(), true.shape)
    kappa = result.images["KAPPA_E"] - result.images["KAPPA_E"].mean()
    assert abs(kappa[at] - true[at]) < 3 * result.images["KAPPA_ERR"][at]


@pytest.mark.parametrize("method", ["halo-wiener", "adaptive-wiener", "ks"])
def test_the_signal_to_noise_of_any_method_is_gaussian_on_pure_noise(method):
    values = []
    for seed in range(3):
        sky, shapes = lensed(60, 40_000, 0.0, noise=0.26, seed=seed)
        Table(sky | pair("e{}", shapes)).write("g.fits", overwrite=True)
        result = bench.mass_map("g.fits", method=method)
        values.append(result.images["SNR"][np.isfinite(result.images["SNR"])])
    snr = np.concatenate(values)
    assert result.header["SNRFROM"] == ("ks" if method == "ks" else "wiener")
    assert (snr.std(), np.mean(snr**3), np.abs(snr).max() < 4.7) == pytest.approx(
        (1, 0, True), abs=0.2
    )
