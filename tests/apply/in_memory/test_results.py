"""A result can be shown, drawn and written from a notebook."""

from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from numpy.testing import assert_allclose

import bench
from bench_reconstructors import Wiener

from .inputs import KERNEL

pytestmark = [
    pytest.mark.usefixtures("undrawn"),
    pytest.mark.filterwarnings("ignore::bench.DataWarning"),
]


def results_of(folder):
    def spoilt(name, column):
        table = Table.read(folder / f"{name}.fits")
        table[column][1] = np.nan
        return table

    galaxies, samples = spoilt("galaxies", "g1"), spoilt("samples", "value")
    stamps = spoilt("stamps", "vignet")
    return {
        "flat": lambda: bench.mass_map(galaxies, method="ks"),
        "healpix": lambda: bench.mass_map(galaxies, method="ks", nside=4096, workers=1),
        "map": lambda: bench.grid_files(samples, KERNEL),
        "healpix map": lambda: bench.grid_files(samples, KERNEL, nside=512),
        "sight lines": lambda: bench.grid_files(samples, KERNEL, at=folder / "lines.fits"),
        "interpolated": lambda: bench.interpolate(
            spoilt("stars", "e1"), stamps["x", "y"], method="idw"
        ),
        "fitted": lambda: bench.fit_stars(stamps, profile="moffat"),
        "drawn": lambda: bench.model_psf(stamps, method="idw", components=0),
        "rendered": lambda: bench.render_psfs(spoilt("stars", "e1")),
    }


@pytest.mark.parametrize(
    "name",
    [
        "flat",
        "healpix",
        "map",
        "healpix map",
        "sight lines",
        "interpolated",
        "fitted",
        "drawn",
        "rendered",
    ],
)
def test_a_result_has_its_warnings_and_can_be_drawn_and_written(name, folder):
    from matplotlib.figure import Figure

    with pytest.warns(bench.DataWarning) as caught:
        result = results_of(folder)[name]()
    said = list(dict.fromkeys(str(warning.message) for warning in caught))
    assert result.notes[: len(said)] == said
    shown = getattr(result, "_repr_html_", result.__repr__)()
    assert said[0][-20:] in shown

    axis = Figure().add_subplot()
    assert result.plot(axis) is axis
    (drawn,) = [*axis.images, *axis.collections]
    assert np.ptp(np.ma.masked_invalid(drawn.get_array()).compressed()) > 0

    result.write("out.fits")
    with fits.open("out.fits") as hdus:
        assert said[0][:20] in "".join(str(hdu.header.get("HISTORY", "")) for hdu in hdus)
    Path("mine.fits").write_text("precious")
    with pytest.raises((bench.InputError, OSError)):
        result.write("mine.fits")
    assert Path("mine.fits").read_text() == "precious"


def test_a_warning_is_shown_at_the_users_own_line():
    x, y, value = np.random.default_rng(0).random((3, 40))
    value[0] = np.nan
    with pytest.warns(bench.DataWarning) as caught:
        bench.read_stars({"x": x, "y": y, "e1": value}, values="e1")
    assert [warning.filename for warning in caught] == [__file__]


@pytest.mark.slow
def test_a_ranking_in_memory_does_not_replace_the_one_before():
    x, y, first, second = np.random.default_rng(0).random((4, 40))
    options = {"values": "v", "methods": ["idw"], "folds": 2, "report": False, "workers": 1}
    found = [bench.rank_stars({"x": x, "y": y, "v": v}, **options) for v in (first, second)]
    for each in found:
        assert bench.load_run(each.run.folder).summary.equals(each.run.summary)
    assert not found[0].run.summary["value"].equals(found[1].run.summary["value"])


def test_the_field_is_what_was_solved(folder):
    mass = bench.mass_map(folder / "galaxies.fits", method="wiener")
    assert mass.header["PRIORAMP"] != 1
    assert_allclose(Wiener().reconstruct(mass.field).kappa, mass.images["KAPPA_E"])
    assert any("highest peak in pure noise" in note for note in mass.notes)


def test_a_users_text_stays_text_in_a_notebook(folder):
    table = Table.read(folder / "samples.fits")
    table.rename_column("value", "<img src=x>")
    assert "<img src=x>" not in bench.grid_files(table, KERNEL)._repr_html_()


def test_a_run_shows_and_draws_its_leaderboard(tiny_run):
    from matplotlib.figure import Figure

    run = bench.load_run(tiny_run)
    summary = run.summary.query("group == 'all' and metric == 'score'").sort_values("value")
    assert_allclose(run.leaderboard["score"], summary["value"])
    axis = run.plot(Figure().add_subplot())
    assert [label.get_text() for label in axis.get_yticklabels()] == list(summary["method"])
    assert all(method in run._repr_html_() for method in summary["method"])


@pytest.mark.parametrize("name", ["result.png", "result.csv"])
def test_pixels_are_not_written_under_the_name_of_another_format(name, folder):
    gridded = bench.grid_files(folder / "samples.fits", KERNEL)
    for result in (gridded, bench.render_psfs(folder / "stars.fits")):
        with pytest.raises(bench.InputError, match="must end in"):
            result.write(name)
    assert not Path(name).exists()
