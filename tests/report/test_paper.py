"""LaTeX, vector figures, a choice of methods and short names."""

import shutil
import subprocess
from pathlib import Path
from xml.etree import ElementTree

import pytest

import bench
from bench.report import canvas, latex

NASTY = r"_p=[a]*\input{x}%#$^&~<b>|--é雪\end{document}"
needs_latex = pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is absent")


def compiled_text(path):
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", path.name]
    done = subprocess.run(command, cwd=path.parent, capture_output=True, encoding="latin-1")
    assert done.returncode == 0, done.stdout[-2000:]
    return path.with_suffix(".log").read_text(errors="replace")


@pytest.mark.parametrize(("name", "start"), [("fig.pdf", b"%PDF"), ("fig.PNG", b"\x89PNG")])
def test_a_figures_name_gets_a_figure(tiny_run, cli, name, start):
    assert cli("report", tiny_run, "--out", name).status == 0
    assert Path(name).read_bytes().startswith(start)


@pytest.mark.parametrize(
    "flags",
    [
        ["--out", "fig.eps"],
        ["--out", "fig.pdf", "--format", "html"],
        ["-m", "idv"],
        ["--name", "idw=polyfit"],
        ["--name", "idw=null"],
        ["--figures", "gif"],
    ],
)
def test_what_cannot_be_written_is_refused(tiny_run, cli, flags):
    assert cli("report", tiny_run, *flags).status == 2
    assert not list(Path().glob("fig.*"))


@pytest.mark.slow
def test_chosen_methods_appear_under_their_names(tiny_run, cli):
    flags = ["-m", "idw", "--name", f"idw={NASTY}", "--figures", "svg", "--out", "p/r.tex"]
    assert cli("report", tiny_run, *flags).status == 0
    table = Path("p/r-tables/psf-leaderboard.tex").read_text("ascii")
    assert f"1 & {latex.escaped(NASTY)} &" in table
    assert "polyfit" not in table
    assert "Left out of this report: polyfit" in Path("p/r.tex").read_text()
    assert ElementTree.parse("p/r-figures/psf-leaderboard.svg").getroot().tag.endswith("svg")


@pytest.mark.slow
@needs_latex
def test_nothing_in_a_log_or_a_name_becomes_markup(toy, race_once):
    body = f"print({NASTY!r}, '</pre><script>')\nassert not self.is_real, {NASTY!r}\nreturn 1"
    run = race_once(toy(body), methods=["toy", "idw"])
    names = {"idw": NASTY, "toy": "*[1cm]"}
    path = bench.write_report(run.folder, out="my paper/a b#.tex", names=names)
    path = path.rename(path.with_name("main.tex"))
    assert "Overfull" not in compiled_text(path)
    assert r"\input{x}" not in path.read_text("ascii")
    for format in ("html", "md"):
        page = bench.write_report(run.folder, format=format, names=names).read_text()
        assert "&lt;/pre&gt;&lt;script&gt;" in page
        assert "<b>" not in page


@pytest.mark.slow
@needs_latex
def test_every_sign_compiles(write):
    signs = "".join(map(chr, [*range(0x500), *range(0x2000, 0x2300)]))
    body = "\n\n".join(latex.escaped(signs[i : i + 20]) for i in range(0, len(signs), 20))
    source = f"\\documentclass{{article}}\\begin{{document}}{body}\\end{{document}}"
    assert "Missing character" not in compiled_text(write("signs.tex", source))


@pytest.mark.parametrize("count", [3, 30, 60])
def test_the_legend_lists_all_methods_and_leaves_the_panel_its_room(count):
    with canvas.styled():
        figure, axes = canvas.panels(1, 1)
        for number in range(count):
            axes[0, 0].plot([0, 1], label=canvas.short(f"_kriging:neighbours={number},nugget=0.1"))
        canvas.legend(figure)
        figure.draw_without_rendering()
    (legend,) = figure.legends
    panel = axes[0, 0].get_window_extent()
    assert len(legend.get_texts()) == count
    assert not legend.get_window_extent().overlaps(panel)
    assert panel.height > 2.2 * figure.dpi


@pytest.mark.parametrize("name", ["ks", "lenspack"])
def test_a_long_label_above_a_panel_is_broken_between_its_words(name):
    lines = canvas.title(f"{name}:smoothing_arcmin=1.015", 24).splitlines()
    assert lines == [f"{name}:", "smoothing_arcmin=1.015"]


def test_a_label_that_fills_three_lines_is_shown_whole():
    label = "rbf:kernel=gaussian,epsilon=1,smoothing=0.1"
    assert "".join(canvas.title(label, 18).split()) == label


def test_a_subscript_keeps_the_space_after_it():
    assert latex.typeset("its σ²_sys is").endswith(r"\textsubscript{sys} is")
