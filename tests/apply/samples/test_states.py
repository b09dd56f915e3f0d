"""Rows that measure different things are never averaged, and a refusal's advice works."""

import shlex

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table, vstack
from astropy.wcs import WCS

import bench

from .sdfits_scans import EAST, KERNEL, LIGHT, LINE, NORTH, REST, saved, scan, spectrum_of

pytestmark = [
    pytest.mark.filterwarnings("ignore::bench.DataWarning"),
    pytest.mark.usefixtures("undrawn"),
]
COMMAND = ["grid", "s.fits", "--fwhm", "4arcmin", "--out", "c.fits"]
NO_AXIS = ("CTYPE1", "CRVAL1", "CDELT1", "CRPIX1", "VELDEF", "VFRAME", "RESTFREQ")


@pytest.mark.parametrize(
    ("column", "wanted", "others"),
    [
        ("STOKES", ["I"], ["Q", "U", "V"]),
        ("Stokes", [1], [2, 3, 4]),
        ("Stokes_Param", ["i"], ["q", "u", "v"]),
        ("PRODUCT", ["I"], ["V"]),
        ("POL", ["H", "V"], ["HV"]),
        ("RFI", ["N"], ["Y"]),
        ("rfi", ["no", "no"], ["yes"]),
        ("POL", ["xx", "yy"], ["xy", "yx"]),
        ("polarization", ["RR", "LL"], ["RL"]),
        ("POL", [-5, -6], [-7, -8]),
        ("CRVAL4", [1], [2, 3, 4]),
        ("CAL", ["F"], ["T"]),
        ("CAL", [False], [True]),
        ("SIG", ["T"], ["F"]),
        ("CALPOSITION", ["Observing"], ["Vane"]),
        ("rfi_flag", [False], [True]),
        ("RFI", [0], [2]),
        ("is_bad", [0], [1]),
        ("mask", [False, False], [True]),
        ("good", [True], [False]),
    ],
)
@pytest.mark.parametrize("without", [(), ("CTYPE1", "CTYPE2", "CTYPE3")])
def test_rows_that_do_not_see_the_sky_alone_are_dropped(grid, column, wanted, others, without):
    rows = [scan(8.0 if v in wanted else 500, without, **{column: v}) for v in wanted + others]
    spectrum, _, said = grid(saved(*rows))
    assert (spectrum == pytest.approx(8), f"dropped {25 * len(others)} of" in said) == (True, True)


@pytest.mark.parametrize(
    ("column", "labels", "without"),
    [
        ("STOKES", [0, 1, 2, 3], ()),
        ("POL", ["first", "second"], ()),
        ("PLNUM", [0, 1, 2, 3], ()),
        ("IFNUM", [0, 1], NO_AXIS),
        ("freq_GHz", [1.4, 5.0], NO_AXIS),
        ("receiver", ["L", "C"], ()),
        ("VLSR", [-10.0, 10.0], ()),
        ("VHELIO", [0.0, 5000.0], ()),
    ],
)
def test_any_other_state_is_refused_and_can_be_parted(cli, advice, column, labels, without):
    saved(*(scan(n + 1.0, without, **{column: label}) for n, label in enumerate(labels)))
    flags = advice(cli(*COMMAND))
    assert cli(*COMMAND, *flags[0]).status == 0
    for number, label in enumerate(labels):
        name = f"c_{column}={label:g}" if isinstance(label, float) else f"c_{column}={label}"
        assert spectrum_of(f"{name}.fits")[0] == pytest.approx(number + 1)
    assert cli(*COMMAND, *flags[-1]).status == 0
    assert spectrum_of("c.fits")[0] == pytest.approx((len(labels) + 1) / 2)


@pytest.mark.parametrize("column", ["VLSR", "OBSMODE", "SCAN", "observer", "IFNUM"])
def test_rows_that_only_repeat_each_other_are_averaged_quietly(grid, column):
    rows = [scan(**{column: number / 10}) for number in range(2)]
    for seed, table in enumerate(rows):
        table["DATA"] += np.random.default_rng(seed).normal(0, 0.01, (25, 16)).astype("f4")
    spectrum, _, said = grid(saved(*rows))
    assert (spectrum == pytest.approx(1, abs=0.02), said) == (True, "")


@pytest.mark.parametrize(
    ("column", "marks"),
    [("mask", [1, 1, 0]), ("qa_flag", [0, 0, 7]), ("rfi", ["clear", "clear", "radar"])],
)
def test_a_flag_whose_sense_is_in_doubt_is_refused(cli, advice, column, marks):
    saved(*(scan(data, **{column: mark}) for data, mark in zip([1, 1, 9], marks, strict=True)))
    assert cli(*COMMAND, *advice(cli(*COMMAND))[0]).status == 0
    assert spectrum_of("c.fits")[0] == pytest.approx(1)


@pytest.mark.parametrize("noisy", [{"TSYS": 40.0}, {"EXPOSURE": 0.25}])
def test_noisier_rows_weigh_less(grid, noisy):
    saved(scan(1.0), scan(6.0, **noisy))
    assert grid("s.fits")[0] == pytest.approx(2)
    assert grid("s.fits", "--weight", "none")[0] == pytest.approx(3.5)


def test_many_rows_without_a_system_temperature_are_not_dropped(cli, advice):
    saved(scan(1.0), scan(2.0, TSYS=40.0), scan(6.0, TSYS=0.0))
    cli(*COMMAND, *advice(cli(*COMMAND))[0])
    assert spectrum_of("c.fits")[0] == pytest.approx(3)


@pytest.mark.parametrize(("unit", "per_mhz"), [(None, 1), ("Hz", 1e6)])
def test_fasts_tunings_come_onto_one_axis(grid, unit, per_mhz):
    for name, first in (("a.fits", 0), ("b.fits", 4)):
        table = Table({"OBJ_RA": 150 + EAST, "OBJ_DEC": 20 + NORTH})
        table["DATA"] = np.tile(np.roll(5 * LINE, -first), (25, 1))
        table["FREQ"], table["CHAN_BW"] = per_mhz * (1420 + 0.01 * first), per_mhz * 0.01
        table["FREQ"].unit = table["CHAN_BW"].unit = unit
        table.write(name)
    spectrum, header, _ = grid("a.fits", "b.fits")
    line = WCS(header).spectral.pixel_to_world(np.nanargmax(spectrum))
    assert (np.nanmax(spectrum), line.to_value("MHz")) == pytest.approx((5, 1420.08), abs=1e-4)


@pytest.mark.parametrize(
    ("veldef", "frame"),
    [
        ("RADI-COB", "CMBDIPOL"),
        ("OPTI-LGR", "LOCALGRP"),
        ("RADILSRD", "LSRD"),
        ("OPTICAL-HEL", "HELIOCEN"),
        ("RADIO-LSR", "LSRK"),
        ("RADI-M31", "M31"),
    ],
)
def test_every_tracked_frame_is_reached_and_named(grid, veldef, frame):
    _, header, said = grid(saved(scan(VELDEF=veldef, VFRAME=3e4)))
    assert (header["SPECSYS"], "not known" in said) == (frame, frame == "M31")
    assert header["CRVAL3"] == pytest.approx(REST * (1 + 3e4 / LIGHT), abs=50)


@pytest.mark.parametrize(("unit", "per_beam"), [("Jy", "Jy"), ("JY/BM", "Jy"), ("mJy", "mJy")])
def test_a_source_keeps_its_flux_density(unit, per_beam):
    ra, dec = np.indices((61, 61)).reshape(2, -1) / 60 - 0.5
    table = Table({"ra": 150 + ra, "dec": dec, "flux": 0.5 ** (4 * (ra**2 + dec**2) / 0.15**2)})
    table["flux"].unit = unit
    table.write("s.ecsv")
    gridded = bench.grid_files("s.ecsv", KERNEL, beam_deg=0.15, pixel_deg=0.005)
    assert np.nanmax(gridded.values) == pytest.approx(1, abs=0.02)
    assert gridded.header["BUNIT"] == f"{per_beam}/beam"


def tables(*scans):
    hdus = [fits.BinTableHDU(each, name="SINGLE DISH") for each in scans]
    fits.HDUList([fits.PrimaryHDU(), *hdus]).writeto("s.fits")


@pytest.mark.parametrize("second_ifs", [[1], [0], [0, 1]])
def test_the_advice_on_two_setups_was_tried(cli, second_ifs):
    tables(scan(IFNUM=0), vstack([scan(np.full(8, 9), IFNUM=number) for number in second_ifs]))
    *_, cure = cli(*COMMAND).err.partition("; ")
    if second_ifs == [1]:
        assert ("--by IFNUM" in cure, cli(*COMMAND, "--by", "IFNUM").status) == (True, 0)
        return
    for source, value in zip(
        shlex.split(cure.partition(": ")[2].replace(",", "")), (1, 9), strict=True
    ):
        assert cli("grid", source, *COMMAND[2:]).status == 0
        assert spectrum_of("c.fits")[0] == pytest.approx(value)


def test_a_lost_group_gives_exit_1_and_the_others_their_maps(cli):
    tables(scan(IFNUM=0), vstack([scan(np.full(8, 9), IFNUM=number) for number in (0, 1)]))
    done = cli(*COMMAND, "--by", "IFNUM")
    assert (done.status, "a group has no result" in done.err) == (1, True)
    assert spectrum_of("c_IFNUM=1.fits")[0] == pytest.approx(9)


@pytest.mark.parametrize(
    "other",
    [{"RESTFREQ": 1.6e9}, {"CRVAL1": 1.5e9}, {"CTYPE1": "VRAD-LSR"}, {"TEMPSCAL": "TMB"}],
    ids=str,
)
def test_so_was_that_on_lines_bands_and_scales(cli, advice, other):
    both = [scan(**{"CTYPE1": "FREQ-LSR", "TEMPSCAL": "TA*"} | each) for each in ({}, other)]
    saved(*both, BUNIT="K")
    assert cli(*COMMAND, *advice(cli(*COMMAND))[0]).status == 0


@pytest.mark.parametrize(
    ("shape", "offset"), [((1, 1, 16), 0.0), ((16,), 0.0), ((1, 1, 1, 16), 0.01)]
)
def test_spectra_that_are_images_make_a_cube(grid, shape, offset):
    for number, (east, north) in enumerate(zip(EAST, NORTH, strict=True)):
        cards = {"CTYPE1": "FREQ", "CRVAL1": REST, "CDELT1": 1e4, "CRPIX1": 9, "BUNIT": "K"}
        cards |= {"CTYPE2": "RA---SIN", "CRVAL2": 150 + east, "CTYPE3": "DEC--SIN"}
        cards |= {"CRVAL3": 20 + north - offset} | (
            {"CDELT3": offset, "CRPIX3": 0} if offset else {}
        )
        fits.writeto(f"{number}.fits", (LINE * (5 + 4 * north)).reshape(shape), fits.Header(cards))
    spectrum, header, _ = grid(*(f"{number}.fits" for number in range(25)))
    assert (spectrum == pytest.approx(5 * LINE, abs=0.15), header["BUNIT"]) == (True, "K")


@pytest.mark.parametrize(
    "rows",
    [
        [{"data": level, "part": name} for level, name in zip([8, 0, 0, 0], "abcd", strict=True)],
        [{"VFRAME": speed, "without": ["VELDEF"]} for speed in (0.0, 2e4)],
        [{"data": 5.0}, {"data": 0.0}],
    ],
    ids=["one label of many", "a velocity without its frame", "blank rows"],
)
def test_rows_that_differ_under_no_known_name_are_refused(cli, advice, rows):
    scans = [scan(**each) for each in rows]
    for table in scans:
        table["DATA"] *= np.random.default_rng(0).normal(1, 0.002, (25, 16)).astype("f4")
    saved(*scans)
    assert cli(*COMMAND, *advice(cli(*COMMAND))[0]).status == 0


def test_a_tuning_that_only_jitters_is_one(grid):
    saved(scan(1.0, NO_AXIS, freq_GHz=1.42 + 1e-9 * np.arange(25)))
    assert grid("s.fits")[0] == pytest.approx(1)
