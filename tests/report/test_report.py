import json
import re
from pathlib import Path

import pandas as pd
import pytest

from bench.io.write import outputs

HOSTILE = """
    import bench

    class Loud:
        '''<script>alert(1)</script> | $x^$'''
        def fit(self, positions, values, errors=None):
            raise bench.InputError("=cmd() <script>alert(2)</script> [a](b) | \\n c")
        def predict(self, positions): pass

    @bench.hookimpl
    def bench_interpolators():
        return {"=<script>$^$": Loud}
"""


def test_a_run_folder_holds_what_is_promised(tiny_suite, tiny_run, cli):
    done = cli("run", tiny_suite)
    assert done.status == 0
    assert "12/12 jobs" in done.err
    assert re.search(r"1 +polyfit", done.out)
    folder = Path("runs/tiny")
    header = (folder / "summary.csv").read_text().splitlines()[0]
    assert header == "track,group,method,metric,value,low,high,rank,fields,failed"
    jobs, summary = pd.read_csv(folder / "results.csv"), pd.read_csv(folder / "summary.csv")
    assert (
        ",".join(jobs.columns[:8]) == "track,dataset,field,method,status,message,seconds,memory_mb"
    )
    assert set(summary["group"]) == {"great10", "smooth", "all"}
    rows = summary.query("group == 'all' and method == 'idw'").set_index("metric")
    mean = jobs.query("method == 'idw'")["sigma2_sys"].mean()
    assert rows["low"]["sigma2_sys"] < mean < rows["high"]["sigma2_sys"]
    assert abs(rows["value"]["P"] * mean / 1e-3 - 1) < 1e-9
    assert json.loads((folder / "run.json").read_text())["format"] == 4

    page = (folder / "report.html").read_text()
    assert re.search(
        r"polyfit wins: its σ²<sub>sys</sub> is \d+% below that of idw, a significant lead", page
    )
    assert not re.search(r"""(src|href)="(?!data:|#)""", page)
    assert cli("report", folder, "--format", "md", "--out", "paper/r.md").status == 0
    links = re.findall(r"!\[.*\]\((.*)\)", Path("paper/r.md").read_text())
    assert len(links) >= 3
    assert all(Path("paper", link).read_bytes().startswith(b"\x89PNG") for link in links)


def test_too_few_fields_are_said_to_be(tiny_suite, tiny_run, cli):
    done = cli("run", tiny_suite, "--fields", 2, "--no-report")
    assert "too few for an interval" in " ".join(done.out.split())
    assert pd.read_csv("runs/tiny/summary.csv")["low"].isna().all()


def test_users_text_stays_text(tiny_suite, tiny_run, write, cli):
    tiny_run.rename("r")
    plugin = write("hostile.py", HOSTILE)
    done = cli(
        "run", tiny_suite, "--plugin", plugin, "-m", "=<script>$^$", "-m", "idw", "--out", "r"
    )
    assert done.status == 1
    cli("report", "r", "--format", "md")
    for name in ("report.html", "report.md"):
        page = Path("r", name).read_text()
        assert "&lt;script&gt;alert(2)" in page
        assert "<script>alert" not in page
        assert "<script>$" not in page
    assert r"\[a\](b) \| c" in page
    jobs = pd.read_csv("r/results.csv").query("status == 'error'")
    assert {text[:2] for text in [*jobs["method"], *jobs["message"]]} == {"'="}


def test_without_a_report_the_tables_are_written_and_no_stale_page_stays(tiny_suite, tiny_run, cli):
    (tiny_run / "summary.csv").unlink()
    outputs.write_bytes(tiny_run / "report.html", "of other results")
    done = cli("run", tiny_suite, "--no-report")
    assert (done.status, "bench report runs/tiny" in done.out) == (0, True)
    assert (tiny_run / "summary.csv").exists()
    assert not (tiny_run / "report.html").exists()


@pytest.mark.parametrize("sets", [[1], [1, 15]])
def test_the_terminal_says_how_several_datasets_are_averaged(write, cli, sets):
    suite = f'fields = 1\nmethods = ["idw"]\n[[datasets]]\nname = "great10"\nset = {sets}\n'
    done = cli("run", write("s.toml", suite), "--no-report", "--workers", 1)
    assert done.status == 0
    assert ("Each dataset counts alike" in done.out) == (len(sets) > 1)
