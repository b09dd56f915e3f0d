"""What a report says of each method and dataset, and the table across runs."""

import base64
import html
import io
import re
import shlex
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from PIL import Image

import bench
from bench.report.triptychs import triptych
from bench.tracks.views import View

pytestmark = pytest.mark.usefixtures("undrawn")


def test_the_worst_fields_are_pictured_and_their_lines_repeat_them(tiny_run, cli):
    page = bench.write_report(tiny_run, names={"idw": "IDW"}).read_text()
    card = page.partition("<strong>IDW</strong><small>")[2].partition("</details>")[0]
    jobs = bench.load_run(tiny_run).jobs.query("method == 'idw'").nlargest(3, "score")
    commands = [shlex.split(html.unescape(line)) for line in re.findall("<pre>(.*)</pre>", card)]
    assert [int(words[-1]) for words in commands] == list(jobs["field"])
    assert cli(*commands[0][1:]).status == 0
    assert len(set(re.findall('base64,(.*?)"', card))) == 3
    assert base64.b64decode(re.findall('base64,(.*?)"', card)[0]).startswith(b"\x89PNG")
    for words in ("power=2.0", "BSD-3-Clause", "MB at most"):
        assert words in card
    for words in ("set=5", "GREAT10-like star catalogues", "@article{gentile2013"):
        assert words in page
    assert str(Path.cwd()) not in bench.write_report(tiny_run.resolve()).read_text()


def test_truth_answer_and_residual_share_one_scale():
    truth = np.tile(np.linspace(9, 11, 25), (25, 1))
    answer = 10 + (truth - 10) / 2
    answer[0] = np.nan
    drawn = triptych(View.unpacked(View("x", truth, answer).packed()))
    first, second, third = np.hsplit(
        np.delete(np.array(Image.open(io.BytesIO(drawn.png))), [25, 51], 1), 3
    )
    shades = [panel[0, [0, 12, 24]].astype(int) - 15 for panel in (first, second, third)]
    np.testing.assert_allclose(shades, [[-15, 0, 15], [-7.5, 0, 7.5], [7.5, 0, -7.5]], atol=0.5)
    assert set(second[-1]) == {31}, "a blank is grey, and y goes upwards"
    assert "±1.00" in drawn.scale


def test_a_view_keeps_point_sources_and_small_differences_of_large_values():
    sky = np.zeros((256, 256))
    sky[100, 100] = 900
    assert "±25.0" in triptych(View.unpacked(View("x", sky, 0 * sky).packed())).scale
    dates = 2460000.5 + np.linspace(0, 0.02, 9)
    view = View.unpacked(View("x", dates, dates + 1e-3).packed())
    np.testing.assert_allclose(view.answer - view.truth, 1e-3, rtol=1e-4)


def test_every_built_in_paper_has_its_bibtex():
    entries = (Path(bench.__file__).parent / "report" / "papers.bib").read_text("utf-8")
    found = bench.list_plugins()
    papers = {
        each["about"].get("paper")
        for kind in ("tracks", "methods", "datasets")
        for each in found[kind]
    }
    assert papers - {None} == set(re.findall(r"^% (.*)\n@", entries, re.MULTILINE))


@pytest.fixture
def real_run(stars):
    stars.write("stars.fits")
    return bench.cross_validate("stars.fits", methods=["idw"], folds=6, out="real", report=False)


@pytest.mark.slow
def test_folds_are_called_folds(real_run):
    page = bench.write_report("real", format="md").read_text()
    assert "Over all 6 folds, idw is the only method, and is" in page
    assert "Each figure is a mean over folds" in page


@pytest.mark.slow
def test_runs_on_different_data_make_one_table(tiny_run, real_run, cli):
    assert "`bench table`" in cli("report", tiny_run, "real").err
    flags = [tiny_run, "real", "--columns", "score,seconds", "--name", "idw=I_D"]
    for extension in ("csv", "md", "tex"):
        assert cli("table", *flags, "--out", f"t.{extension}").status == 0
    table = pd.read_csv("t.csv").replace("I_D", "idw").set_index(["group", "method", "metric"])
    both = pd.concat([bench.load_run(tiny_run).summary, real_run.summary])
    expected = both.set_index(table.index.names).loc[table.index]
    assert len(table) == 6
    pd.testing.assert_frame_equal(table, expected, check_dtype=False)
    assert re.search(r"\| polyfit \| .* ms\** \| – \| – \|", Path("t.md").read_text())
    assert "stars.fits" in cli("table", tiny_run, "real").out
    assert "MSE on stars.fits" in Path("t.md").read_text()
    for flag in ("--columns", "--dataset", "-m"):
        assert "unknown" in cli("table", tiny_run, "real", flag, "nothing").err
    if shutil.which("pdflatex"):
        body = r"\usepackage{booktabs}\begin{document}\input{t.tex}\end{document}"
        Path("paper.tex").write_text(r"\documentclass{article}" + body)
        subprocess.run(["pdflatex", "-halt-on-error", "paper.tex"], check=True, capture_output=True)
