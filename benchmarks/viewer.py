"""The viewer on as many whole nights as SHHS has, timed up to the painted page in Chromium."""

import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from statistics import median
from typing import Any

import rqagpu
from benchmarks.cohort import SHHS_NIGHTS
from benchmarks.figures import Figure
from benchmarks.report import NIGHTS, repeat_rows
from devtools import browser
from rqagpu.store import open_store
from rqagpu.viewer.widgets import clock

_SHOWS = """([name, words]) => [...(window.Bokeh?.documents[0]?.all_models ?? [])].some(
    (model) => model.css_classes?.includes(name) && model.text.includes(words))"""


def measure(quick: bool, data: Path | None) -> list[Figure]:
    if browser.chromium() is None:
        raise SystemExit("The viewer's benchmark needs chromium on the PATH.")
    count, hours = (100, 0.25) if quick else (SHHS_NIGHTS, 8)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        source = rqagpu.simulate(folder / "source", nights=NIGHTS, hours=hours)
        few, many = folder / "few.zarr", folder / "many.zarr"
        rqagpu.run(source, few, cohort="shhs1", workers=0, progress=False)
        repeat_rows(few, many, count)
        return time_views(many, f"{count:,} synthetic nights of {hours:g} h", 1 if quick else 5)


def time_views(store: Path, what: str, repeats: int) -> list[Figure]:
    dataset = open_store(store, dask=False)
    ids = dataset["recording"].values[dataset["status"].values == "done"]
    searched, nights, seconds = [], [], []
    with browser.tab() as page:
        start = time.perf_counter()
        with browser.viewer(store, "--no-browser") as address:
            started = time.perf_counter() - start
            opened = _timed(page, lambda: page.goto(address), "cohort", " nights, ")
            for name in ids[:: -len(ids) // repeats][:repeats]:
                page.get_by_text("Cohort", exact=True).click()
                page.get_by_placeholder("Search").fill(name)
                page.locator(".cohort").get_by_text("1 of").wait_for()
                searched.append(time.perf_counter() - start)
                cell = page.locator(".slick-cell").get_by_text(name)
                cell.hover()
                nights.append(_timed(page, lambda: _click(page), "night", name))
                field = page.get_by_placeholder("Go to")
                for second in (100, 400, 700):
                    value = float(dataset["recurrence"].sel(recording=name)[0, second])
                    field.fill(str(second))
                    words = f"{clock(second)} · %R {value:.2f}"
                    seconds.append(
                        _timed(page, lambda: page.keyboard.press("Enter"), "second", words)
                    )
    return [
        Figure(f"{what}: from the command to its address", started, "s"),
        Figure(f"{what}: from the command to the cohort", started + opened, "s", at_most=5),
        # In between, the viewer loads what every night needs.
        Figure(f"{what}: from the command to the answer to a search", searched[0], "s"),
        Figure(f"{what}: the first night", nights[0], "s", at_most=2),
        Figure(f"{what}: a night, median", median(nights), "s", at_most=2),
        Figure(f"{what}: a second and its epoch, median", median(seconds), "s", at_most=0.3),
    ]


def _click(page: Any) -> None:
    page.mouse.down()
    page.mouse.up()


def _timed(page: Any, act: Callable[[], object], name: str, words: str) -> float:
    """Seconds until the text of that name has the words, which are sent last, and all is drawn."""
    start = time.perf_counter()
    act()
    page.wait_for_function(_SHOWS, arg=[name, words])
    page.locator(f".{name} >> visible=true").wait_for()
    browser.painted(page)
    return time.perf_counter() - start
