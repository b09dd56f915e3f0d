"""Shear catalogues as surveys write them."""

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table, vstack

import bench

pytestmark = [
    pytest.mark.filterwarnings("ignore::bench.DataWarning"),
    pytest.mark.usefixtures("undrawn"),
]


def cluster(side=20.0, count=6000, strength=0.3, core=1.0, seed=0):
    """x, y in arcminutes to the west and north, and shapes behind a softened isothermal lens."""
    rng = np.random.default_rng(seed)
    x, y = rng.uniform(-side / 2, side / 2, (2, count))
    z = x + 1j * y
    shear = -strength * z**2 / (abs(z) ** 2 + core**2) ** 1.5
    return x, y, shear + rng.normal(0, 0.25, (count, 2)) @ [1, 1j]


def catalogue(x, y, e, **others):
    return Table({"ra": 150 - x / 60, "dec": y / 60, "e1": e.real, "e2": e.imag} | others)


X, Y, E = cluster()
RA, DEC = 150 - X / 60, Y / 60
ONES = np.ones(len(E))
PSF = 0.03 * np.exp(1j * X)


@pytest.fixture
def massmap(cli):
    def run(table, *flags):
        Table(table).write("g.fits", overwrite=True)
        done = cli("massmap", "g.fits", "--out", "m.fits", *flags)
        said = "".join(line for line in done.err.splitlines(True) if line[0] in "we")
        if done.status or "--by" in flags:
            return None, said
        with fits.open("m.fits", memmap=False) as hdus:
            return {hdu.name: hdu.data for hdu in hdus[1:]} | {"": hdus[1].header}, said

    return run


@pytest.fixture(scope="module")
def control(tmp_path_factory):
    path = tmp_path_factory.mktemp("control") / "g.fits"
    catalogue(X, Y, E).write(path)
    return bench.mass_map(path).images["KAPPA_E"]


SKY = {"ra": RA, "dec": DEC}
LAYOUTS = {
    "metacal": (
        SKY | {"psf_g1": PSF.real, "psf_g2": PSF.imag, "mcal_g1": E.real, "mcal_g2": E.imag},
        [],
    ),
    "one component named": (
        SKY | {"e1": PSF.real, "e2": PSF.imag, "mcal_g1": E.real, "mcal_g2": E.imag},
        ["--g1", "mcal_g1"],
    ),
    "KiDS": (
        {"ALPHA_J2000": RA, "DELTA_J2000": DEC, "PSF_e1": PSF.real, "PSF_e2": PSF.imag}
        | {"e1": E.real, "e2": E.imag, "weight": ONES, "fitclass": 0 * ONES},
        [],
    ),
    "DES": (
        SKY
        | {
            "e_1": 0.7 * E.real,
            "e_2": 0.6 * E.imag,
            "R11": 0.7 + 0.3 * np.resize([1, -1], 6000),
            "R22": 0.6 * ONES,
        },
        [],
    ),
    "DES by hand": (
        SKY | {"e_1": 0.7 * E.real, "e_2": 0.7 * E.imag, "R11": 0.7 * ONES, "R22": 0.7 * ONES},
        ["--g1", "e_1 / R11", "--g2", "e_2 / R22"],
    ),
    "HSC": (
        {"i_ra": RA, "i_dec": DEC, "i_hsmshaperegauss_derived_rms_e": 0.5 * ONES}
        | {"i_hsmshaperegauss_e1": 1.35 * E.real, "i_hsmshaperegauss_e2": -1.35 * E.imag}
        | {"i_hsmshaperegauss_derived_shear_bias_m": -0.1 * ONES},
        [],
    ),
    "CFHTLenS": (catalogue(X, Y, 0.8 * E, m=-0.2 * ONES, c2=0 * ONES), []),
    "a weight of another kind": (catalogue(X, Y, E, w=ONES, pz_weight=np.exp(X)), []),
    "pixels by name": (
        {"x": 300 * X, "y": 300 * Y, "e1": E.real, "e2": E.imag},
        ["--ra", "X * 0.2", "--dec", "Y * 0.2", "--unit", "arcsec"],
    ),
    "a vector": (SKY | {"mcal_g": np.column_stack([E.real, E.imag])}, []),
    "negated by arithmetic": (SKY | {"e1": E.real, "e2": -E.imag}, ["--g2", "-e2"]),
    "radians": (
        {"ra": np.radians(RA), "dec": np.radians(DEC), "e1": E.real, "e2": E.imag},
        ["--unit", "rad"],
    ),
    "pixels": ({"x": 300 * X, "y": 300 * Y, "e1": E.real, "e2": E.imag}, ["--unit", "0.2arcsec"]),
    "a stray row": (
        vstack([catalogue(X, Y, E), Table({"ra": [0.0], "dec": [0.0], "e1": [0.1], "e2": [0.1]})]),
        [],
    ),
    "flagged rows": (
        vstack([catalogue(X, Y, E, flags=0 * ONES), catalogue(Y, X, 0 * E, flags=ONES)]),
        [],
    ),
    "every row twice": (vstack([catalogue(X, Y, E)] * 2), []),
    "shuffled": (
        catalogue(X, Y, E)[np.random.default_rng(0).permutation(6000)]["e2", "dec", "e1", "ra"],
        [],
    ),
}
ANNOUNCED = {
    "DES": "0.7 and 0.6",
    "HSC": "distortions",
    "pixels": "to the west",
    "a stray row": "dropped 1 of",
}
ANNOUNCED |= {"CFHTLenS": "0.8 and 0.8", "pixels by name": "to the west"}
ANNOUNCED |= {"flagged rows": "dropped 6000 of", "every row twice": "6000 rows repeat"}


@pytest.mark.parametrize("name", LAYOUTS)
def test_every_layout_gives_the_map_of_the_plain_catalogue(massmap, control, name):
    table, flags = LAYOUTS[name]
    maps, said = massmap(table, *flags)
    np.testing.assert_allclose(maps["KAPPA_E"], control, atol=1e-3 * control.max())
    assert ANNOUNCED[name] in said if name in ANNOUNCED else said == ""


@pytest.mark.parametrize(
    ("table", "words"),
    [
        (SKY | {"psf_e1": E.real, "psf_e2": E.imag}, "is the PSF's"),
        (catalogue(X, Y, E, g1=PSF.real, g2=PSF.imag), "e1,e2 or g1,g2"),
        (catalogue(X, Y, E, weight=ONES, recal_weight=1 + X**2), "choose with --weight"),
        (catalogue(X, Y, E, alpha_j2000=150 * ONES, delta_j2000=ONES), "choose with --ra"),
        ({"x": X, "y": Y, "e1": E.real, "e2": E.imag}, "--unit 0.2arcsec"),
    ],
)
def test_an_ambiguous_catalogue_is_refused_with_the_flag_that_settles_it(massmap, table, words):
    maps, said = massmap(table)
    assert (maps, words in said) == (None, True)


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ({"ra": 10 - X, "dec": Y, "e1": E.real, "e2": E.imag}, "--unit arcmin"),
        (catalogue(X, Y, 1j * E), "the null test fails"),
        (catalogue(X, Y, E + 0.23j), "g2 = 0.23"),
    ],
)
def test_data_that_break_an_assumption_are_named(massmap, table, words):
    assert words in massmap(table)[1]


@pytest.mark.parametrize(("b_share", "verdict"), [(0, "passes"), (0.3, "fails")])
def test_the_null_test_allows_for_the_leak_of_e_in_a_small_field(massmap, b_share, verdict):
    x, y, e = cluster(side=4.5, core=0.4)
    maps, _ = massmap(catalogue(x + 0.5, y, e * np.exp(1j * b_share)), "--accept", "null-test")
    assert maps[""]["NULLTEST"] == verdict
    assert (np.nanstd(maps["SNR_B"]) < 1.2) == (verdict == "passes")


def test_galaxies_measured_again_in_overlapping_tiles_count_once(massmap):
    x, y, e = cluster(side=40, count=16_000, strength=0)
    again = catalogue(x + 0.002, y, e + 0.02 * np.roll(e, 1))
    maps, said = massmap(
        vstack([catalogue(x, y, e), again]), "-m", "zero-fill", "--aperture", "2arcmin"
    )
    assert "rows repeat a galaxy" in said
    assert np.nanstd(maps["SNR"]) == pytest.approx(1, abs=0.1)


def test_the_noise_follows_a_step_in_depth(massmap):
    x, y, e = cluster(side=60, count=50_000, strength=0)
    noisier_in_the_west = e * np.where(x > 0, 1.3, 0.6)
    maps, _ = massmap(
        catalogue(x, y, noisier_in_the_west), "-m", "zero-fill", "--aperture", "2arcmin"
    )
    east, west = np.array_split(maps["SNR"], 2, axis=1)
    assert [np.nanstd(east), np.nanstd(west)] == pytest.approx([1, 1], abs=0.12)


def test_a_cluster_under_a_hole_is_one_peak_that_is_marked(massmap):
    x, y, e = cluster(count=12_000)
    maps, _ = massmap(catalogue(x, y, e)[np.hypot(x, y) > 2.5])
    peaks = Table(maps["PEAKS"])
    distances = 60 * np.hypot(peaks["ra"] - 150, peaks["dec"])
    assert (list(peaks["masked"][distances < 5]), distances[0] < 0.8) == ([True], True)


def test_fields_far_apart_are_refused_and_the_advice_maps_each_as_if_alone(massmap, control):
    far = catalogue(*cluster(seed=1))
    far["dec"] += 53
    both = vstack([far, catalogue(X, Y, E)])
    maps, said = massmap(both)
    assert maps is None
    massmap(both, "--by", said.split("'")[1])
    np.testing.assert_allclose(fits.getdata("m_dec_26.5=True.fits", "KAPPA_E"), control, atol=1e-9)


def test_what_may_be_a_response_is_named_and_a_magnitude_is_not(massmap):
    _, said = massmap(catalogue(X, Y, E, R=0.7 * ONES))
    assert "--response 0.7" in said
    _, said = massmap(catalogue(X, Y, E, R=23 * ONES))
    assert not said


def test_the_advice_parts_a_field_across_longitude_0_from_another(massmap):
    both = vstack([catalogue(X, Y, E, ra=(ra - X / 60) % 360) for ra in (0, 40)])
    _, said = massmap(both)
    assert "--by '20 < ra < 60'" in said


@pytest.mark.parametrize("flags", [[], ["--g1", "e1 - c1", "--g2", "e2 - c2"]])
def test_an_additive_bias_is_subtracted_once(massmap, flags):
    plain, _ = massmap(catalogue(X, Y, E))
    biases = {"m": -0.1 * ONES, "c1": 0.01 * ONES, "c2": -0.02 * ONES}
    biased, said = massmap(catalogue(X, Y, 0.9 * E + 0.01 - 0.02j, **biases), *flags)
    assert ("additive bias" in said) == (not flags)
    for name in ("G1", "G2"):
        np.testing.assert_allclose(biased[name], plain[name], atol=1e-5)


@pytest.mark.parametrize("flags", [["--g2", "-e2"], ["--g1", "e1", "--g2", "(-e2)"], ["--flip-g2"]])
def test_an_additive_bias_is_negated_with_its_component(massmap, flags):
    biases = {"m": 0 * ONES, "c1": 0.01 * ONES, "c2": 0.02 * ONES}
    maps, _ = massmap(catalogue(X, Y, E.conj() + 0.01 + 0.02j, **biases), "-m", "ks", *flags)
    mean = complex(maps[""]["MEANG1"], maps[""]["MEANG2"])
    assert mean == pytest.approx(E.mean(), abs=1e-3)


@pytest.mark.parametrize(
    "flags", [["--g1", "e2", "--g2", "e1"], ["--g1", "E2 - c2", "--g2", "-c1 + e1"]]
)
def test_swapped_components_keep_their_own_responses_and_biases(massmap, flags):
    plain, _ = massmap(catalogue(X, Y, E), "-m", "ks")
    shapes = (0.6 * E.imag + 0.01) + 1j * (0.9 * E.real - 0.02)
    responses = {"R11": 0.6 * ONES, "R22": 0.9 * ONES}
    biases = {"m": 0 * ONES, "c1": 0.01 * ONES, "c2": -0.02 * ONES}
    swapped, _ = massmap(catalogue(X, Y, shapes, **responses, **biases), "-m", "ks", *flags)
    for name in ("G1", "G2"):
        np.testing.assert_allclose(swapped[name], plain[name], atol=1e-5)


@pytest.mark.parametrize(
    ("shapes", "flags"),
    [(1j * E.conj(), ["--g1", "e2", "--g2", "e1"]), (E + 0.01, ["--g1", "e1 - 0.015"])],
)
def test_distortions_are_known_however_their_columns_are_named(massmap, shapes, flags):
    plain, _ = massmap(catalogue(X, Y, E), "-m", "ks")
    table = catalogue(X, Y, 1.5 * shapes, e_rms=0.5 * ONES)
    maps, _ = massmap(table, "-m", "ks", "--g2", "e2", *flags)
    np.testing.assert_allclose(maps["G1"], plain["G1"], atol=1e-5)


@pytest.mark.parametrize("turn_deg", [22.5, 45])
def test_a_wrong_sign_is_named_in_the_skys_axes_on_a_turned_map(massmap, turn_deg):
    header = bench.plain_map((150.0, 0.0), (40, 40), 0.0125).header()
    cosine, sine = np.cos(np.radians(turn_deg)), np.sin(np.radians(turn_deg))
    header.update(PC1_1=cosine, PC1_2=-sine, PC2_1=sine, PC2_2=cosine)
    fits.writeto("h.fits", np.zeros((40, 40)), header)
    _, said = massmap(catalogue(X, Y, E.conj()), "--header", "h.fits", "-m", "ks")
    assert "Add --flip-g2." in said


def plane(x, y, /, **units):
    return Table({"x": x, "y": y, "e1": E.real, "e2": E.imag}, units=units)


@pytest.mark.parametrize(
    ("per_arcmin", "units", "flags"),
    [
        (300, {}, ["--unit", "0.2arcsec"]),
        (60, {"x": "arcsec", "y": "arcsec"}, []),
        (6, {"x": "mm", "y": "mm"}, ["--unit", "10arcsec"]),
        (1, {}, ["--unit", "arcmin", "--nside", "4096", "--workers", "1"]),
    ],
)
def test_peaks_are_also_given_in_a_planes_own_coordinates(massmap, per_arcmin, units, flags):
    maps, _ = massmap(plane(per_arcmin * (X + 4), per_arcmin * (Y - 7), **units), *flags)
    peak = maps["PEAKS"][0]
    place_arcmin = np.array([peak["plane_x"], peak["plane_y"]]) / per_arcmin
    assert place_arcmin == pytest.approx([4, -7], abs=1)


@pytest.mark.parametrize("with_unit", ["x", "y"])
def test_one_coordinates_unit_is_not_taken_to_tell_the_others(massmap, with_unit):
    maps, said = massmap(plane(X, Y, **{with_unit: "arcmin"}))
    assert maps is None
    assert "Give their unit" in said


def test_a_plane_far_from_its_origin_is_warned_of_and_the_advice_cures_it(massmap, control):
    far = plane(X, Y + 3000)
    _, said = massmap(far, "--unit", "arcmin", "-m", "ks")
    assert "--dec 'y - 3000'" in said
    maps, said = massmap(far, "--unit", "arcmin", "--dec", "y - 3000")
    assert "squeezed" not in said
    np.testing.assert_allclose(maps["KAPPA_E"], control, atol=1e-3 * control.max())
