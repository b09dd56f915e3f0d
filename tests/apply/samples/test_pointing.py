"""Where on the sky a row lands: frames, offsets and feeds."""

import numpy as np
import pytest
from astropy import units as u
from astropy.coordinates import FK4, FK5, TETE, SkyCoord
from astropy.io import votable
from astropy.table import Table

import bench

from .sdfits_scans import EAST, KERNEL, NORTH, middle_of, positions_in, saved, scan

pytestmark = [
    pytest.mark.filterwarnings("ignore::bench.DataWarning", "ignore::astropy.wcs.FITSFixedWarning"),
    pytest.mark.usefixtures("undrawn"),
]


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


@pytest.mark.parametrize("row", ["999,999,999", "0,0,5"])
def test_one_bad_row_does_not_cost_the_file(write, grid, row):
    rows = [f"{150 + east},{20 + north},1" for east, north in zip(EAST, NORTH, strict=True)]
    value, header, said = grid(write("s.csv", "\n".join(["ra,dec,value", *rows, row])))
    assert (value, "dropped 1 " in said, header["NAXIS1"] < 20) == (pytest.approx(1), True, True)


def test_a_vast_empty_cube_is_refused_with_its_cure(grid):
    table = scan()[:3]
    table["CRVAL2"] = [90, 150, 210]
    table["CRVAL3"] = [-40, 20, 0]
    assert "--by 'CRVAL" in grid(saved(table))[2]


@pytest.mark.parametrize("stated_by", ["CUNITn", "--unit", "the reference columns"])
def test_offsets_without_a_unit_have_that_of_their_reference_position(stated_by):
    degrees = {"CRVAL2": 150.0, "CRVAL3": 20.0, "CDELT2": EAST, "CDELT3": NORTH + 0.2}
    rows = scan(**{name: np.radians(angle) for name, angle in degrees.items()})
    keywords = {"CUNIT2": "rad", "CUNIT3": "rad"} if stated_by == "CUNITn" else {}
    if stated_by == "the reference columns":
        rows["CRVAL2"].unit = rows["CRVAL3"].unit = "rad"
    unit = "rad" if stated_by == "--unit" else None
    gridded = bench.grid_files(saved(rows, **keywords), KERNEL, unit=unit)
    assert middle_of(gridded).separation(SkyCoord(150, 20.2, unit="deg")).arcsec < 2
