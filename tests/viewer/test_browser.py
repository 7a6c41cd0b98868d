"""The viewer in real Chromium."""

import os
import re
from importlib.util import find_spec

import pytest

from devtools import browser
from rqagpu.readers.marks import read_marks
from tests.viewer.nights import FAULT, ODD_ID, analyse, contents

AXIS = 'Bokeh.documents[0].get_model_by_name("recurrence").x_range'
SPAN_IS_UNDER = f"(most) => {AXIS}.end - {AXIS}.start < most"


@pytest.mark.slow
def test_a_fault_is_found_and_marked_and_the_marker_is_clean_again(own):
    if browser.chromium() is None or find_spec("playwright") is None:
        lacking = pytest.fail if os.environ.get("CI") else pytest.skip
        lacking("needs chromium on the PATH, and Playwright")
    marker = analyse(own).night_mean.sel(measure="r", channel="EEG").to_series()
    before, path, errors, requests = contents(own / "s.zarr"), own / "marks.csv", [], []

    with (
        browser.viewer(own / "s.zarr", "--no-browser", "--marks", path) as address,
        browser.tab() as page,
    ):
        page.on("pageerror", lambda error: errors.append(error))
        page.on("request", lambda request: requests.append(request.url))
        assert page.goto(address.partition("?")[0]).status == 403
        page.goto(address)
        page.locator(".slick-cell").get_by_text(ODD_ID, exact=True).wait_for()
        # One row in the place of another, which Bokeh by itself does not draw.
        for name in ("clean", "faulty", ""):
            page.get_by_placeholder("Search").fill(name)
            page.locator(".cohort").get_by_text(re.compile("^1 of" if name else "^3 n")).wait_for()
            page.locator(".slick-cell").get_by_text(name or "clean").wait_for()
        # Two clicks sort downwards, and the night of the highest %R is then the first.
        for _ in range(2):
            page.locator(".slick-header-column").get_by_text("Mean %R").click()
        cells = page.locator(".slick-row .l0")
        assert cells.first.inner_text() == "faulty"
        cells.first.click()
        page.locator(".night").get_by_text(f"Mean %R {marker['faulty']:.2f}").wait_for()

        page.keyboard.press("h")
        page.wait_for_function(SPAN_IS_UNDER, arg=31)
        start, stop = page.evaluate(f"[{AXIS}.start, {AXIS}.end]")
        assert FAULT[0] <= start < stop <= FAULT[1]
        page.keyboard.press("Escape")
        page.wait_for_function(f"{AXIS}.start == 0")
        browser.drag(page, "recurrence", 280, 380)
        page.wait_for_function(SPAN_IS_UNDER, arg=110)
        page.mouse.click(*browser.place(page, "eeg", 333.5))
        page.locator(".second").get_by_text("0:05:33").wait_for()

        page.get_by_text("Drag to mark").click()
        page.get_by_placeholder("such as").press_sequentially("sweat <hr>")
        browser.drag(page, "eeg", FAULT[0] + 0.5, FAULT[1] - 0.5)
        page.locator(".message").get_by_text("0:05:00 to 0:06:00 (sweat <hr>)").wait_for()
        assert contents(own / "s.zarr") == before

        after = analyse(own, marks=path).night_mean.sel(measure="r", channel="EEG").to_series()
        page.get_by_text("Reload", exact=True).click()
        page.locator(".night").get_by_text(f"Mean %R {after['faulty']:.2f}").wait_for()
        page.locator(".second").get_by_text("flagged marked").wait_for()

    (mark,) = read_marks(path)
    assert (mark.recording, mark.start, mark.duration) == ("faulty", 300, 60)
    assert marker["faulty"] > marker["clean"] + 1
    assert after["faulty"] == pytest.approx(marker["clean"], abs=0.05)
    assert errors == []
    assert all(url.startswith((address.partition("?")[0], "data:", "blob:")) for url in requests)
