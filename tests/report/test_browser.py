import shutil

import pytest
from playwright.sync_api import sync_playwright

import bench

BROWSER = (
    shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
)


@pytest.mark.slow
@pytest.mark.skipif(BROWSER is None, reason="there is no Chromium on the PATH")
def test_the_report_loads_offline_on_a_laptop_and_a_phone():
    run = bench.run_suite("quick", fields=1)
    path = (run.folder / "report.html").resolve()
    assert (run.failed, len(run.tracks)) == (0, 3)
    assert path.stat().st_size < 5e6
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=BROWSER, args=["--disable-background-networking"]
        )
        for width in (1280, 375):
            page = browser.new_context(
                offline=True, viewport={"width": width, "height": 800}
            ).new_page()
            events = []
            for kind in ("console", "pageerror", "request"):
                page.on(
                    kind, lambda event, events=events: events.append(getattr(event, "url", event))
                )
            page.goto(path.as_uri())
            assert [event for event in events if not str(event).startswith("data:")] == [
                path.as_uri()
            ]
            widths = page.evaluate("[...document.images].map(image => image.naturalWidth)")
            assert len(widths) > 10
            assert min(widths) > 0
            assert page.evaluate("document.documentElement.scrollWidth") <= width
        browser.close()
