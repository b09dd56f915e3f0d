"""A cube's axes: frames of rest, resampling, channels and polarisations."""

import warnings

import numpy as np
import pytest
from astropy import units as u
from astropy.coordinates import EarthLocation, SkyCoord, SpectralCoord
from astropy.table import Table
from astropy.time import Time
from astropy.wcs import WCS
from hypothesis import given
from hypothesis import strategies as st

from bench.science.grid.spectra import resampled

from .sdfits_scans import (
    EAST,
    LIGHT,
    LINE,
    NORTH,
    REST,
    saved,
    scan,
)

pytestmark = [
    pytest.mark.filterwarnings("ignore::bench.DataWarning", "ignore::astropy.wcs.FITSFixedWarning"),
    pytest.mark.usefixtures("undrawn"),
]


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


@pytest.mark.parametrize(("rest_unit", "velocity_unit"), [("MHz", "m/s"), ("Hz", "km/s")])
def test_offsets_in_frequency_heed_the_units_of_their_zero(grid, rest_unit, velocity_unit):
    zero = {"RESTFREQ": (REST * u.Hz).to(rest_unit)}
    zero["VELO-LSR"] = (1e4 * u.m / u.s).to(velocity_unit)
    _, header, _ = grid(saved(scan(CTYPE1="FREQ", CRVAL1=0.1, without=["VFRAME"], **zero)))
    assert LIGHT * (1 - header["CRVAL3"] / REST) == pytest.approx(1e4, abs=1)
