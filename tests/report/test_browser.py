"""The page in a real browser, offline."""

import csv
import runpy
import shutil
from pathlib import Path

import numpy as np
import pytest
from playwright.sync_api import expect, sync_playwright

import bench

BROWSER = (
    shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
)
pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(BROWSER is None, reason="there is no Chromium on the PATH"),
]
HOSTILE = ["</script><img src=x onerror=alert(1)>", "=HYPERLINK(1)", "__proto__"]
write_run = runpy.run_path(str(Path(__file__).parents[1] / "results" / "conftest.py"))["write_run"]


@pytest.fixture
def visit():
    """Open a page. It must fetch nothing, and put nothing into the console."""
    events = []
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=BROWSER, args=["--disable-background-networking"]
        )

        def visit(path, width=1280, **options):
            size = {"width": width, "height": 800}
            page = browser.new_context(offline=True, viewport=size, **options).new_page()
            for kind in ("console", "pageerror", "request", "dialog"):
                page.on(kind, lambda event: events.append(getattr(event, "url", event)))
            page.goto(Path(path).resolve().as_uri())
            events.remove(page.url)
            return page

        yield visit
        browser.close()
    assert [event for event in events if not str(event).startswith(("data:", "blob:"))] == []


@pytest.fixture
def report():
    """Two datasets, on which the order differs, as it does by another metric and by each cost."""
    jitter = np.tile(np.linspace(0.99, 1.01, 6), 2)
    losses = [(0.1, 0.3), (0.2, 0.2), (0.4, 0.25), (0.5, 0.6)]
    methods = {
        name: {
            "sigma2_sys": np.repeat(own, 6) * jitter,
            "E_e": 1 / (1 + place),
            "seconds": [20, 0.005, 0.3, 2][place],
            "memory_mb": [100, 400, 300, 200][place],
        }
        for place, (name, own) in enumerate(zip(["plain", *HOSTILE], losses, strict=True))
    }
    write_run(Path("run"), methods, {"sigma2_sys": 1, "E_e": 2}, counts=[6, 6])
    return bench.write_report("run")


def column(page, number):
    rows = page.locator(".explorer > div:last-child tbody tr:not(:has(.faint))")
    return rows.locator(f"td:nth-child({number})").all_inner_texts()


def front(page):
    """How many points the line joins."""
    return (page.locator(".front path").get_attribute("d").count("L") + 2) // 2


def test_the_demo_loads_on_a_laptop_and_a_phone(visit):
    run = bench.run_suite("quick", fields=3)
    path = run.folder / "report.html"
    assert (run.failed, len(run.tracks)) == (0, 3)
    assert path.stat().st_size < 3e6
    for width, scheme in ((1280, "light"), (375, "dark")):
        page = visit(path, width, color_scheme=scheme)
        page.evaluate("for (const part of document.querySelectorAll('details')) part.open = true")
        expect(page.locator(".charts svg")).to_have_count(6)
        widths = page.evaluate("[...document.images].map(image => image.naturalWidth)")
        assert page.locator(".bad img").count() == 3 * 15
        assert min(widths) > 0
        assert page.evaluate("document.documentElement.scrollWidth") <= width


def test_every_choice_shows_the_referees_ranks(visit, report):
    page = visit(report)
    summary = bench.load_run("run").summary.sort_values("value")
    for dataset in ("all", "d0", "d1"):
        page.get_by_label("Dataset").select_option(label=dataset)
        for metric in ("score", "E_e"):
            page.get_by_label("Metric").select_option(metric)
            expected = summary.query("group == @dataset and metric == @metric")
            assert column(page, 2) == list(expected["method"])
            assert column(page, 1) == list(map(str, expected["rank"]))
    page.get_by_label("__proto__").uncheck()
    assert column(page, 1) == ["2", "3", "4"]
    page.get_by_role("button", name="Memory").first.click()
    page.get_by_label("__proto__").check()
    assert column(page, 2) == ["plain", *HOSTILE[::-1]], "it stays sorted"
    page.get_by_label("__proto__").uncheck()
    expect(page.locator("svg[aria-label=standings] circle")).to_have_count(3)
    page.get_by_role("button", name="none").click()
    assert column(page, 1) == []
    page.get_by_role("button", name="all", exact=True).click()
    assert len(column(page, 1)) == 4


def test_the_front_follows_the_cost_and_a_point_tells_its_numbers(visit, report):
    page = visit(report)
    assert front(page) == 2
    page.get_by_label("Against", exact=True).select_option("memory_mb")
    assert front(page) == 1
    chart = page.locator("svg[aria-label='accuracy against cost']")
    chart.locator("circle").nth(1).hover(force=True)
    for words in (HOSTILE[0], "Rank: 2", "Score: 0.200", "Time: 5.00 ms", "400"):
        expect(chart.locator("[aria-label=tip]")).to_contain_text(words)


def test_a_name_that_would_cover_a_point_is_left_out(visit):
    jitter = np.linspace(0.99, 1.01, 6)
    methods = {f"near-equal-{n}": {"sigma2_sys": 0.1 * jitter, "seconds": 1 + n} for n in range(8)}
    methods["poor"] = {"sigma2_sys": 0.9 * jitter, "seconds": 1}
    write_run(Path("run"), methods, {"sigma2_sys": 1}, counts=[6])
    page = visit(bench.write_report("run"))
    names = page.locator("svg[aria-label='accuracy against cost'] [aria-label=text] text")
    assert sorted(names.all_text_contents()) == ["near-equal-7", "poor"]


def test_all_works_by_keyboard(visit, report):
    page = visit(report)

    def tab_to(text):
        active = "document.activeElement"
        name = f"{active}.ariaLabel ?? ({active}.labels?.[0] ?? {active}).textContent"
        for _ in range(60):
            page.keyboard.press("Tab")
            if page.evaluate(name) == text:
                return page.keyboard
        raise AssertionError(f"{text} cannot be reached")

    tab_to("Dataset").press("End")
    assert column(page, 2)[0] == HOSTILE[0]
    tab_to("Metric").press("End")
    assert column(page, 2)[0] == "__proto__"
    tab_to("Against").press("ArrowDown")
    expect(page.locator(".charts")).to_contain_text("Memory")
    tab_to(HOSTILE[1]).press("Space")
    assert HOSTILE[1] not in column(page, 2)
    tab_to("all").press("Enter")
    keyboard = tab_to("Time")
    keyboard.press("Enter")
    assert column(page, 2) == [*HOSTILE, "plain"]
    keyboard.press("Space")
    assert column(page, 2) == ["plain", *HOSTILE[::-1]]
    with page.expect_download() as download:
        tab_to("Save as CSV").press("Enter")
    rows = list(csv.DictReader(download.value.path().open()))
    assert [row["method"] for row in rows] == [
        "__proto__",
        "'=HYPERLINK(1)",
        HOSTILE[0],
        "plain",
        "null",
    ]
    assert float(rows[1]["score_low"]) < float(rows[1]["score"]) == 0.25
    tab_to("The methods, and where each does worst").press("Enter")
    tab_to("plain").press("Enter")
    expect(page.get_by_text("bench debug run -m plain --dataset d1").first).to_be_visible()


def test_a_fixed_table_is_sorted_and_saved_too(visit, report):
    page = visit(report)
    page.get_by_text("Leaderboards by group").click()
    table = page.locator("figure[data-name=psf-leaderboard-d0]")
    table.get_by_role("button", name="Time").click()
    assert table.locator("td:nth-child(2)").all_inner_texts()[:4] == [*HOSTILE, "plain"]
    with page.expect_download() as download:
        table.get_by_role("button", name="Save as CSV").click()
    assert list(csv.reader(download.value.path().open()))[2][:4] == [
        "3",
        "'=HYPERLINK(1)",
        "",
        "0.4",
    ]


def test_it_is_readable_without_scripts_and_in_print(visit, report):
    page = visit(report, java_script_enabled=False)
    expect(page.locator(".static table")).to_be_visible()
    expect(page.locator(".static")).to_contain_text(HOSTILE[0])
    page = visit(report, color_scheme="dark")
    page.emulate_media(media="print")
    expect(page.locator(".controls")).to_be_hidden()
    expect(page.locator(".scroll").first).to_have_css("overflow-x", "visible")
    expect(page.locator(".charts svg").first).to_be_visible()
    expect(page.locator("body")).to_have_css("background-color", "rgb(255, 255, 255)")
