"""The API pages of the site say what the code does."""

import html
import inspect
import pkgutil
import re
import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = pytest.mark.slow
ROOT = Path(__file__).parents[1]
HEADING_OR_DEFAULT = re.compile(
    r'<h[23] id="(?P<path>[\w.]+)" class="doc doc-heading"'
    r"|<b><code>(?P<name>\w+)</code></b>[^\N{EN DASH}]*?default:\s*<code>(?P<value>.*?)</code>"
)


@pytest.fixture(scope="module")
def pages(tmp_path_factory):
    site = tmp_path_factory.mktemp("site")
    build = [sys.executable, "-m", "mkdocs", "build", "--quiet", "--site-dir", site]
    subprocess.run(build, cwd=ROOT, check=True)
    return "".join(page.read_text("utf-8") for page in site.glob("api/*.html"))


def test_every_default_that_is_shown_is_the_true_one(pages):
    compared = 0
    for found in HEADING_OR_DEFAULT.finditer(pages):
        if found["path"]:
            path = found["path"]
        elif found["value"] != "...":
            parameter = inspect.signature(pkgutil.resolve_name(path)).parameters[found["name"]]
            true = getattr(parameter.default, "__name__", repr(parameter.default))
            assert html.unescape(found["value"]) == true, path
            compared += 1
    assert compared > 200


def test_no_table_is_run_together_into_a_paragraph(pages):
    assert "thin_plate_spline or thin_plate" in pages
    assert not re.search(r"<p>[^<]*=====", pages)
