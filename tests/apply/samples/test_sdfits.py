"""Spectra as observatories write them."""

import warnings

import healpy
import numpy as np
import pytest
from astropy import units as u
from astropy.coordinates import FK4, FK5, TETE, EarthLocation, SkyCoord, SpectralCoord
from astropy.io import fits, votable
from astropy.table import Table, vstack
from astropy.time import Time
from astropy.utils import iers
from astropy.wcs import WCS
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from spectral_cube import SpectralCube

import bench
from bench.science.grid.spectra import resampled

pytestmark = [
    pytest.mark.filterwarnings("ignore::bench.DataWarning", "ignore::astropy.wcs.FITSFixedWarning"),
    pytest.mark.usefixtures("undrawn"),
]
LIGHT = 299_792_458.0
REST = 1.42e9
LINE = np.eye(16, dtype="f4")[8]
EAST, NORTH = 0.025 * (np.indices((5, 5)).reshape(2, -1) - 2)
KERNEL = bench.Kernel.of_width("gauss1d", 4 / 60)
USUAL = {"CTYPE1": "FREQ-OBS", "CRVAL1": REST, "CDELT1": 1e4, "CRPIX1": 9.0, "CTYPE2": "RA"}
USUAL |= {"CTYPE3": "DEC", "RADESYS": "FK5", "EQUINOX": 2000.0, "RESTFREQ": REST}
USUAL |= {"VELDEF": "RADI-LSR", "VFRAME": 0.0, "TSYS": 20.0, "EXPOSURE": 1.0}


@pytest.fixture(autouse=True)
def offline():
    with iers.conf.set_temp("auto_download", False):
        yield


def scan(data=1.0, without=(), **columns):
    """25 rows around RA 150, Dec 20."""
    spectrum = np.broadcast_to(data, np.shape(data) or 16).astype("f4")
    table = Table({"DATA": np.tile(spectrum, (25, *[1] * spectrum.ndim))})
    for name, value in ({"CRVAL2": 150 + EAST, "CRVAL3": 20 + NORTH} | USUAL | columns).items():
        if name not in without:
            table[name] = value
    return table


def saved(*scans, name="s.fits", **keywords):
    hdu = fits.BinTableHDU(vstack(scans), name="SINGLE DISH")
    hdu.header.update(keywords)
    hdu.writeto(name, overwrite=True)
    return name


@pytest.fixture
def grid(cli):
    """The spectrum at RA 150, Dec 20, its header, and what was warned of."""

    def run(*arguments):
        done = cli("grid", *arguments, "--fwhm", "4arcmin", "--out", "c.fits")
        said = "".join(line for line in done.err.splitlines(True) if line[0] in "we")
        if done.status or "--by" in arguments:
            return None, None, said
        return *spectrum_of("c.fits"), said

    return run


def spectrum_of(path):
    cube, header = fits.getdata(path, header=True)
    x, y = np.round(WCS(header).celestial.world_to_pixel(SkyCoord(150, 20, unit="deg"))).astype(int)
    return cube[..., y, x], header


def test_a_plain_file_is_quiet_and_opens_in_spectral_cube(grid):
    name = saved(
        scan(LINE, TUNIT1="Ta", OBJECT="M 99"), TELESCOP="DISH", **{"DATE-OBS": "2020-03-04"}
    )
    _, header, said = grid(name, "--beam", "9arcmin")
    assert said == ""
    assert [header[key] for key in ("OBJECT", "TELESCOP", "DATE-OBS")] == [
        "M 99",
        "DISH",
        "2020-03-04",
    ]
    cube = SpectralCube.read("c.fits").with_spectral_unit(u.m / u.s, velocity_convention="radio")
    assert (cube.unit, cube.beam.major.to_value("arcmin")) == (u.K, pytest.approx(np.hypot(9, 4)))
    assert cube.spectral_axis[8:10].value == pytest.approx([0, -LIGHT * 1e4 / REST], abs=1e-3)


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize(
    ("other", "value", "words"),
    [
        ({"RADESYS": "FK4", "EQUINOX": 1950.0}, 1, ""),
        ({"CTYPE2": "AZ", "CTYPE3": "EL", "RADESYS": "", "EQUINOX": 0.0}, 1, "dropped 25 of 50"),
        ({"CRVAL4": -7}, 1, "cross hands"),
        ({"CRVAL4": -6}, 5, "2 polarisations"),
        ({"CAL": "T"}, 5, "--by CAL"),
        ({"FLAG": 1}, 1, "dropped 25 of 50"),
        ({"TSYS": 200.0}, 5, "differs 10-fold"),
        ({"CTYPE1": "FREQ-LSR"}, 5, ""),
        ({"IFNUM": 1, "CRVAL1": 1.665e9, "RESTFREQ": 1.665e9}, None, "--by IFNUM"),
        ({"CRVAL1": 1.421e9}, None, '--by "CRVAL1 >'),
        ({"TUNIT1": "Jy"}, None, "--by TUNIT1"),
        ({"VELDEF": "OPTI-BAR"}, None, "--specsys"),
    ],
)
def test_no_row_speaks_for_the_others(grid, order, other, value, words):
    usual = {"CRVAL4": -5, "CAL": "F", "FLAG": 0, "IFNUM": 0, "TUNIT1": "Ta"}
    spectrum, _, said = grid(saved(*[scan(1, **usual), scan(9, **usual | other)][::order]))
    assert spectrum is None if value is None else np.allclose(spectrum, value)
    assert words in said if words else said == ""


def test_groups_and_radiometer_weights(grid):
    grid(saved(scan(1, IFNUM=0), scan(9, IFNUM=1, CRVAL1=1.665e9)), "--by", "IFNUM")
    assert [spectrum_of(f"c_IFNUM={n}.fits")[0][0] for n in (0, 1)] == pytest.approx([1, 9])
    spectrum, _, said = grid(saved(scan(1), scan(11, TSYS=200.0)), "--weight", "radiometer")
    assert (spectrum[0], said) == (pytest.approx(1.11 / 1.01), "")


def positions_in(frame):
    sky = SkyCoord(150 + EAST, 20 + NORTH, unit="deg").transform_to(frame).spherical
    return {"CRVAL2": sky.lon.deg, "CRVAL3": sky.lat.deg}


def middle_of(gridded):
    y, x = np.indices(gridded.weights.shape[-2:])
    weights = gridded.weights.reshape(-1, *x.shape)[0]
    centre = (np.average(axis, weights=weights) for axis in (x, y))
    return gridded.targets.sky_map.wcs.pixel_to_world(*centre)


@pytest.mark.parametrize(
    ("frame", "columns"),
    [
        (lambda: FK5(equinox="J2020"), {"EQUINOX": 2020.0}),
        (lambda: FK5(equinox="J2020"), {"EPOCH": 2020.0, "without": ["EQUINOX", "RADESYS"]}),
        (lambda: FK4(equinox="B1900"), {"EQUINOX": 1900.0, "without": ["RADESYS"]}),
        (lambda: TETE(obstime="2019-05-06T12:00"), {"RADESYS": "GAPPT", "DATE-OBS": "2019-05-06"}),
        (lambda: "galactic", {"CTYPE2": "GLON", "CTYPE3": "GLAT"}),
        (lambda: "barycentricmeanecliptic", {"CTYPE2": "ELON", "CTYPE3": "ELAT"}),
    ],
)
def test_every_frame_lands_on_the_same_sky(frame, columns):
    gridded = bench.grid_files(saved(scan(**positions_in(frame()), **columns)), KERNEL)
    assert middle_of(gridded).separation(SkyCoord(150, 20, unit="deg")).arcsec < 2


def test_a_votables_coordinate_system_counts():
    places = positions_in(FK4())
    document = votable.from_table(
        Table({"ra": places["CRVAL2"], "dec": places["CRVAL3"], "flux": EAST})
    )
    document.coordinate_systems.append(
        votable.tree.CooSys(ID="old", equinox="B1950", system="eq_FK4")
    )
    document.to_xml("s.vot")
    middle = middle_of(bench.grid_files("s.vot", KERNEL))
    assert middle.icrs.separation(SkyCoord(150, 20, unit="deg")).arcsec < 2


@pytest.mark.parametrize("code", ["GLS", "TAN"])
def test_offsets_from_a_reference_position_are_applied(code):
    columns = {"CTYPE2": f"RA---{code}", "CTYPE3": f"DEC--{code}", "CRVAL2": 150.0, "CRVAL3": 20.0}
    gridded = bench.grid_files(saved(scan(**columns, CDELT2=EAST + 0.2, CDELT3=NORTH)), KERNEL)
    expected = SkyCoord(150, 20, unit="deg").spherical_offsets_by(0.2 * u.deg, 0 * u.deg)
    assert middle_of(gridded).separation(expected).arcsec < 2


def test_feed_offsets_are_applied_only_where_the_positions_lack_them(public_data):
    table = Table.read(public_data / "grid" / "gbt_az_then_ra.fits")[-8:]
    kernel = bench.Kernel.gauss1d(3 / 3600)
    as_given = middle_of(bench.grid_files(saved(table), kernel, where="FDNUM == 10"))
    first, second = table[::2], table[1::2]
    for name in ("FEEDXOFF", "FEEDEOFF"):
        second[name] -= first[name]
        first[name] = 0
    second["CRVAL2"], second["CRVAL3"] = first["CRVAL2"], first["CRVAL3"]
    applied = middle_of(bench.grid_files(saved(first, second), kernel, where="FDNUM == 10"))
    assert applied.separation(as_given).arcsec < 0.5


def test_a_feed_looks_at_the_telescopes_position_less_its_offset():
    on_meridian = {"AZIMUTH": 180.0, "ELEVATIO": 70.0, "FEEDXOFF": 0.0}
    name = saved(scan(**on_meridian, FEEDEOFF=0.0), scan(**on_meridian, FEEDEOFF=0.1), SITELAT=40.0)
    middle = middle_of(bench.grid_files(name, KERNEL, where="FEEDEOFF > 0"))
    assert middle.separation(SkyCoord(150, 19.9, unit="deg")).arcsec < 2


@pytest.mark.parametrize("is_tracked", [True, False])
def test_the_line_is_at_its_rest_frequency_in_the_frame_of_veldef(grid, is_tracked):
    scans = []
    for channels in (-2, 2):
        observed = REST + channels * 1e4
        vframe = LIGHT * (REST**2 - observed**2) / (REST**2 + observed**2)
        own = {"CRVAL1": observed} if is_tracked else {"data": np.roll(LINE, channels)}
        scans.append(scan(**{"data": LINE, "VFRAME": vframe} | own))
    spectrum, header, said = grid(saved(*scans))
    np.testing.assert_allclose(spectrum, LINE, atol=1e-3)
    assert (header["SPECSYS"], header["CRVAL3"], said) == ("LSRK", pytest.approx(REST, abs=1), "")


@pytest.mark.parametrize(
    ("specsys", "frame"), [("LSRK", "lsrk"), ("BARY", "icrs"), ("LSRD", "lsrd")]
)
def test_without_vframe_the_telescopes_motion_equals_astropys(grid, specsys, frame):
    when, site = Time("2019-05-06T07:08:09"), EarthLocation(148.26, -33.0)
    name = saved(
        scan(without=["VFRAME"]), SITELONG=148.26, SITELAT=-33.0, **{"DATE-OBS": when.isot}
    )
    _, header, _ = grid(name, "--specsys", specsys)
    with warnings.catch_warnings(action="ignore"):
        target = SkyCoord(150, 20, unit="deg")
        seen = SpectralCoord(REST * u.Hz, observer=site.get_gcrs(when), target=target)
        expected = seen.with_observer_stationary_relative_to(frame).value
    assert LIGHT * (header["CRVAL3"] / expected - 1) == pytest.approx(0, abs=10)


@pytest.mark.parametrize(
    ("ctype", "value", "step", "written"),
    [
        ("VELO", 0.0, 1e3, "VRAD"),
        ("WAVE-LOG", 0.21, 1e-6, "WAVE-LOG"),
        ("VOPT-F2W", 3e6, 1e3, "VOPT-F2W"),
        ("FELO-HEL", 3e6, 1e3, "VOPT-F2W"),
    ],
)
def test_an_axis_keeps_its_kind_and_a_shifted_row_is_aligned(grid, ctype, value, step, written):
    columns = {"CTYPE1": ctype, "CRVAL1": value, "CDELT1": step}
    shifted = scan(np.roll(LINE, -3), **columns | {"CRVAL1": value + 3 * step})[:9]
    spectrum, header, _ = grid(saved(scan(LINE, **columns), shifted))
    assert header["CTYPE3"] == written
    np.testing.assert_allclose(spectrum, LINE, atol=2e-3)


def test_a_template_gives_its_celestial_axes_and_nothing_else(grid):
    header = bench.plain_map((150.0, 20.0), (9, 9), 0.02).header()
    header.update(CTYPE1="RA---TAN-SIP", CTYPE2="DEC--TAN-SIP", A_ORDER=2, B_ORDER=2, A_2_0=1e-6)
    header.update(SPECSYS="BARYCENT", RESTFRQ=115e9, BMAJ=0.1, **{"DATE-OBS": "2001-01-01"})
    fits.writeto("h.fits", np.zeros((9, 9)), header)
    _, written, _ = grid(saved(scan(CTYPE1="VELO", CRVAL1=0.0)), "--header", "h.fits")
    assert (written["SPECSYS"], written["RESTFRQ"], WCS(written).naxis) == ("LSRK", REST, 3)
    assert not {"BMAJ", "DATE-OBS", "MJD-OBS"} & set(written)


PARKES = {"CTYPE1": "FREQ", "CTYPE2": "STOKES", "CRVAL2": -5.0, "CDELT2": -1.0, "CRPIX2": 1.0}
PARKES |= {"CTYPE3": "RA", "CTYPE4": "DEC", "SPECSYS": "TOPOCENT"}
TWO_HANDS = np.outer([1, 2], 1 + LINE)


@pytest.mark.parametrize("layout", ["Parkes", "TDIM column", "FAST"])
def test_polarisations_in_a_row_become_a_stokes_axis(grid, layout):
    moved = {"CRVAL3": 150 + EAST, "CRVAL4": 20 + NORTH, "without": PARKES.keys() - {"CRVAL3"}}
    if layout == "Parkes":
        table = scan(TWO_HANDS[None, None], **moved)
        table["FLAGGED"] = np.zeros(table["DATA"].shape, "u1")
        table["DATA"][::2, ..., 3], table["FLAGGED"][::2, ..., 3] = 1000, 1
        name = saved(table, **PARKES)
    elif layout == "TDIM column":
        name = saved(scan(TWO_HANDS.ravel(), **moved, TDIM1="(16,2,1,1)"), **PARKES)
    else:
        name = saved(scan(TWO_HANDS.T, CRVAL4=-5))
    spectra, header, _ = grid(name)
    np.testing.assert_allclose(spectra, TWO_HANDS, rtol=1e-5)
    assert [header[key] for key in ("CTYPE3", "CTYPE4", "CRVAL4", "CDELT4")] == [
        "FREQ",
        "STOKES",
        -5,
        -1,
    ]


def test_channels_are_cut_and_averaged_under_their_own_frequencies(grid):
    frequencies = 1e4 * (np.arange(16) - 8)
    spectrum, header, said = grid(saved(scan(frequencies)), "--channels", "3:14", "--average", 2)
    along = WCS(header).spectral.pixel_to_world(np.arange(5)).to_value("Hz")
    np.testing.assert_allclose(spectrum, along - REST, atol=0.1)
    assert "the last 1 channels" in said
    assert "0:16" in grid("s.fits", "--channels", "3:99")[2]


@given(st.floats(-3, 3), st.floats(0.6, 1.7), st.sampled_from([1, -1]))
def test_resampling_conserves_a_lines_flux_and_a_continuum(shift, width, direction):
    line = np.exp(-0.5 * ((np.arange(64) - 30) / 1.5) ** 2)
    edges = 32 + shift + direction * width * np.arange(-17, 18)
    found = resampled(np.array([line, np.ones(64)]), np.array([edges, edges]))
    assert width * np.nansum(found[0]) == pytest.approx(line.sum(), rel=3e-3)
    np.testing.assert_allclose(found[1][np.isfinite(found[1])], 1)


@pytest.mark.parametrize("kernel", ["gauss1d", "gjinc"])
def test_the_written_beam_is_that_of_a_gridded_source_whose_flux_is_kept(kernel):
    east, north = np.meshgrid(*[np.linspace(-0.3, 0.3, 121)] * 2)
    flux = 0.5 ** (4 * (east**2 + north**2) / 0.15**2)
    columns = {"ra": east.ravel() + 10, "dec": north.ravel(), "flux": flux.ravel()}
    Table(columns, units={"flux": "Jy/beam"}).write("s.fits")
    offsets = np.linspace(0, 0.15, 61)
    Table({"ra": 10 + offsets, "dec": 0 * offsets}).write("at.csv")
    gridded = bench.grid_files(
        "s.fits", bench.Kernel.of_width(kernel, 0.08), at="at.csv", beam_deg=0.15
    )
    half_width = np.interp(-gridded.values[0] / 2, -gridded.values, offsets)
    assert gridded.header["BMAJ"] == pytest.approx(2 * half_width, rel=0.01)
    assert gridded.values[0] == pytest.approx(1, rel=0.02)


def test_a_healpix_map_smooths_in_healpy_with_its_unit_and_frame():
    places = positions_in(FK4())
    columns = {"ra": places["CRVAL2"], "dec": places["CRVAL3"], "flux": np.ones(25)}
    Table(columns, units={"flux": "K"}, meta={"EQUINOX": 1950.0}).write("s.fits")
    bench.grid_files("s.fits", bench.Kernel.gauss1d(0.5), nside=128, out="h.fits")
    sky, cards = healpy.read_map("h.fits", h=True)
    seen = sky != healpy.UNSEEN
    middle = SkyCoord(
        *np.mean(healpy.pix2ang(128, np.flatnonzero(seen), lonlat=True), axis=1), unit="deg"
    )
    assert middle.separation(SkyCoord(150, 20, unit="deg")).deg < 0.15
    assert (dict(cards)["TUNIT1"], dict(cards)["COORDSYS"]) == ("K", "C")
    assert 0.5 < healpy.smoothing(sky, fwhm=0.01).max() < 1.5


def test_the_preview_of_a_full_sky_has_no_holes():
    from bench.apply.samples.preview import _projected

    image, _ = _projected(np.ones(12 * 16**2), bench.Targets.healpix(16), "icrs")
    assert np.isfinite(image).all()


@pytest.mark.parametrize("row", ["999,999,999", "0,0,5"])
def test_one_bad_row_does_not_cost_the_file(write, grid, row):
    rows = [f"{150 + east},{20 + north},1" for east, north in zip(EAST, NORTH, strict=True)]
    value, header, said = grid(write("s.csv", "\n".join(["ra,dec,value", *rows, row])))
    assert (value, "dropped 1 " in said, header["NAXIS1"] < 20) == (pytest.approx(1), True, True)


def test_a_vast_empty_cube_is_refused_with_its_cure(grid):
    table = scan()[:3]
    table["CRVAL2"] = [90, 150, 210]
    table["CRVAL3"] = [-40, 20, 0]
    assert '--by "CRVAL' in grid(saved(table))[2]


@settings(max_examples=8, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.integers(0, 999))
def test_neither_order_nor_company_changes_a_cube(seed):
    rng = np.random.default_rng(seed)
    table = vstack([scan(IFNUM=n % 2, VFRAME=rng.normal(0, 3e3)) for n in range(6)])
    table["DATA"] = rng.normal(size=(150, 16))
    table["CRVAL2"] += rng.normal(0, 0.1, 150)
    alone = bench.grid_files(saved(table), KERNEL, where="IFNUM == 1")
    mixed = table[rng.permutation(150)][list(rng.permutation(table.colnames))]
    names = [saved(mixed[70:], name="b.fits"), saved(mixed[:70], name="a.fits")]
    together = bench.grid_files(names, KERNEL, by="IFNUM")["IFNUM=1"]
    np.testing.assert_allclose(together.values, alone.values, atol=1e-8)
    assert WCS(together.header).wcs.compare(WCS(alone.header).wcs, tolerance=1e-10)


def test_sight_lines_stay_one_table_and_keep_their_names():
    Table({"name": ["a", "b"], "ra": [150.0, 150.02], "dec": [20.0, 20.0]}).write("at.csv")
    bench.grid_files(
        saved(scan(1, IFNUM=0), scan(9, IFNUM=1)), KERNEL, at="at.csv", by="IFNUM", out="o.ecsv"
    )
    out = Table.read("o.ecsv")
    assert (list(out["name"]), list(out["IFNUM"])) == (["a", "b"] * 2, [0, 0, 1, 1])
    np.testing.assert_allclose(out["DATA"][:, 0], [1, 1, 9, 9], rtol=1e-5)


def test_keywords_set_files_apart_as_columns_do(grid):
    files = [
        saved(scan(level), name=f"{code}.fits"[1:], CTYPE4="STOKES", CRVAL4=code, IFNUM=-code)
        for level, code in ((10.0, -5), (0.0, -7))
    ]
    spectrum, _, said = grid(*files)
    assert (spectrum[0], "cross hands" in said) == (pytest.approx(10), True)
    spectrum, _, _ = grid(*files, "--where", "IFNUM == 7")
    assert spectrum[0] == 0


@pytest.mark.parametrize(
    ("column", "bad"),
    [
        ("VFRAME", np.nan),
        ("CRVAL1", 0.0),
        ("CTYPE1", ""),
        ("CDELT1", 0.0),
        ("DATE-OBS", "0000-00-00T00:00:00"),
    ],
)
def test_a_row_without_a_spectral_axis_costs_only_itself(grid, column, bad):
    rows = scan(without=["VFRAME"] * (column == "DATE-OBS"), **{"DATE-OBS": "2020-01-01T00:00:00"})
    rows[column][0] = bad
    spectrum, header, said = grid(saved(rows, SITELONG=-79.8, SITELAT=38.4))
    assert f"dropped 1 of 25 rows (no usable {column}" in said
    assert (header["SPECSYS"], spectrum[8]) == ("LSRK", pytest.approx(1))


def test_a_table_of_offsets_in_place_and_frequency(grid):
    rows = Table({"SPECTRUM": np.tile(LINE, (25, 1)), "CDELT2": EAST, "CDELT3": NORTH})
    keywords = {"CTYPE1": "FREQ", "CRVAL1": 0.0, "CDELT1": 1e4, "CRPIX1": 9.0, "RESTFREQ": REST}
    keywords |= {"CTYPE2": "RA---GLS", "CRVAL2": 150.0, "CTYPE3": "DEC--GLS", "CRVAL3": 20.0}
    spectrum, header, _ = grid(saved(rows, BUNIT="mK (Ta*)", **keywords, **{"VELO-LSR": 1e4}))
    assert (spectrum.argmax(), header["BUNIT"]) == (8, "mK")
    assert LIGHT * (1 - header["CRVAL3"] / REST) == pytest.approx(1e4)


def test_each_column_has_its_own_unit(grid):
    rows = scan(CRVAL1=1420 * u.MHz, CDELT1=10 * u.kHz)
    rows["CRVAL2"], rows["CRVAL3"] = np.radians([rows["CRVAL2"], rows["CRVAL3"]])
    _, header, _ = grid(saved(rows, CUNIT2="rad", CUNIT3="rad"))
    assert (header["CDELT3"], header["CRVAL1"]) == pytest.approx((0.01, 150), rel=1e-3)


def test_feeds_are_judged_from_all_rows(grid):
    east, north = np.random.default_rng(0).uniform(-0.02, 0.02, (2, 2500))
    places = {"CRVAL2": 150 + east, "CRVAL3": 20 + north, "FEEDEOFF": 0 * east}
    feeds = [
        Table(places | {"DATA": level + 0 * east, "FEEDXOFF": offset + 0 * east})
        for level, offset in ((1, 0), (9, 0.3))
    ]
    site = {"AZIMUTH": 180.0, "ELEVATIO": 50.0, "SITELAT": 38.0}
    value, _, _ = grid(saved(*feeds, CTYPE2="RA", CTYPE3="DEC", **site))
    assert value == pytest.approx(1)
