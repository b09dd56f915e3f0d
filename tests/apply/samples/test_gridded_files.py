"""What `bench grid` writes, as other tools read it."""

import healpy
import numpy as np
import pytest
from astropy import units as u
from astropy.coordinates import FK4, SkyCoord
from astropy.io import fits
from astropy.table import Table
from astropy.wcs import WCS
from spectral_cube import SpectralCube

import bench

from .sdfits_scans import EAST, KERNEL, LIGHT, LINE, NORTH, REST, positions_in, saved, scan

pytestmark = [
    pytest.mark.filterwarnings("ignore::bench.DataWarning", "ignore::astropy.wcs.FITSFixedWarning"),
    pytest.mark.usefixtures("undrawn"),
]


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


def test_a_template_gives_its_celestial_axes_and_nothing_else(grid):
    header = bench.plain_map((150.0, 20.0), (9, 9), 0.02).header()
    header.update(CTYPE1="RA---TAN-SIP", CTYPE2="DEC--TAN-SIP", A_ORDER=2, B_ORDER=2, A_2_0=1e-6)
    header.update(SPECSYS="BARYCENT", RESTFRQ=115e9, BMAJ=0.1, **{"DATE-OBS": "2001-01-01"})
    fits.writeto("h.fits", np.zeros((9, 9)), header)
    _, written, _ = grid(saved(scan(CTYPE1="VELO", CRVAL1=0.0)), "--header", "h.fits")
    assert (written["SPECSYS"], written["RESTFRQ"], WCS(written).naxis) == ("LSRK", REST, 3)
    assert not {"BMAJ", "DATE-OBS", "MJD-OBS"} & set(written)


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


def test_sight_lines_stay_one_table_and_keep_their_names():
    Table({"name": ["a", "b"], "ra": [150.0, 150.02], "dec": [20.0, 20.0]}).write("at.csv")
    bench.grid_files(
        saved(scan(1, IFNUM=0), scan(9, IFNUM=1)), KERNEL, at="at.csv", by="IFNUM", out="o.ecsv"
    )
    out = Table.read("o.ecsv")
    assert (list(out["name"]), list(out["IFNUM"])) == (["a", "b"] * 2, [0, 0, 1, 1])
    np.testing.assert_allclose(out["DATA"][:, 0], [1, 1, 9, 9], rtol=1e-5)


@pytest.mark.parametrize("beam", [0.15, 0.15 * u.deg, 9 * u.arcmin, 540 * u.arcsec])
def test_a_column_of_beams_is_read_in_its_own_unit(grid, beam):
    _, header, _ = grid(saved(scan(BMAJ=beam)))
    assert 60 * header["BMAJ"] == pytest.approx(np.hypot(9, 4))


def test_a_beam_whose_unit_is_no_angle_is_not_taken_for_degrees(grid):
    _, header, said = grid(saved(scan(BMAJ=9 * u.pix)))
    assert "BMAJ" not in header
    assert said.count("BMAJ is in 'pix', no known angle") == 1


@pytest.mark.parametrize("name", ["weight", "ra", "DEC"])
def test_no_name_of_the_values_costs_a_column_of_the_sight_lines(name):
    Table({"p": 150 + EAST, "q": 20 + NORTH, name: np.full(25, 7.0)}).write("s.csv")
    Table({"ra": [150.0], "dec": [20.0]}).write("at.csv")
    columns = {"lon": "p", "lat": "q", "values": name, "weight": "none"}
    bench.grid_files("s.csv", KERNEL, at="at.csv", out="o.fits", **columns)
    (row,) = Table.read("o.fits")
    assert row.colnames == ["ra", "dec", "value", "weight", "noise"]
    assert list(row[:3]) == pytest.approx([150, 20, 7])


@pytest.mark.parametrize(("other_unit", "is_refused"), [("Jy", True), ("Ta", False), ("", False)])
def test_planes_in_different_units_are_refused(grid, other_unit, is_refused):
    rows = Table({"ra": 150 + EAST, "dec": 20 + NORTH, "a": EAST, "b": NORTH})
    *_, said = grid(saved(rows, TUNIT3="K", TUNIT4=other_unit), "--values", "a,b")
    assert ("are in Jy and in K" in said) == is_refused
    for flags in (["--values", "a"], ["--values", "a,b", "--accept", "mixing"]):
        assert grid("s.fits", *flags)[1]["BUNIT"] == "K"
