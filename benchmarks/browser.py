"""The section on the lab: how soon a run is on screen, and how smoothly a long replay plays."""

import shutil
from collections.abc import Iterator
from statistics import median, quantiles

from page import table
from playwright.sync_api import Page, sync_playwright
from runs import MissingFilesError, Scope, host

from cellsim.lab.server import Lab

LONG_RUN = "dense:256x512?max_iterations=144"
"""A run whose replay has more than 50,000 events."""

_TIME_OF_CHANGE = """async ([name, changed]) => {
    const lesson = menu.lessons.find((each) => each.name === name);
    showView(changed ? lesson.answer_view : lesson.view);
    const start = performance.now();
    await change(lessonSettings(lesson, changed ? lesson.change : {}));
    await new Promise((done) => requestAnimationFrame(() => setTimeout(done)));
    if (document.body.dataset.state !== "ready") throw new Error(byId("failure").textContent);
    return performance.now() - start;
}"""

_FRAME_TIMES = """async (frames) => {
    const times = [];
    byId("play").click();
    while (times.length <= frames && state.replay.isPlaying()) {
        times.push(await new Promise(requestAnimationFrame));
    }
    state.replay.pause();
    return times.slice(1).map((time, at) => time - times[at]);
}"""


def lab(scope: Scope) -> Iterator[str]:
    chromium = shutil.which("chromium")
    if chromium is None:
        raise MissingFilesError("`chromium` is not on the PATH")
    with Lab(port=0).in_background() as server, sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=chromium)
        page = browser.new_page(viewport={"width": 1280, "height": 720})
        page.set_default_timeout(300_000)
        page.goto(server.address)
        page.wait_for_selector("body[data-state=ready]")
        yield f"The browser is headless Chromium {browser.version} at 1280 x 720, beside the server. {host()}"
        yield from _lessons(page, 1 if scope is Scope.QUICK else 3)
        yield from _replay(page, 30 if scope is Scope.QUICK else 240)


def _lessons(page: Page, repeats: int) -> Iterator[str]:
    rows = []
    for name, title in page.evaluate("menu.lessons.map((lesson) => [lesson.name, lesson.title])"):
        row = [title]
        for changed in (False, True):
            times = [page.evaluate(_TIME_OF_CHANGE, [name, changed]) for _ in range(1 + repeats)]
            row.append(f"{median(times[1:]):,.0f}")
        rows.append(row)
    yield (
        "The time from a change until the run is painted, in milliseconds of wall time. The run is made anew "
        f"each time. Each figure is the median of {repeats}, after one run that warms the worker."
    )
    yield table(["Lesson", "Its first run", "After its change"], rows)


def _replay(page: Page, frames: int) -> Iterator[str]:
    page.evaluate("address => (showView('watch'), change(fromAddress(address).settings))", LONG_RUN)
    events = page.evaluate("state.run.timeline.events.length / 3")
    rows = []
    for factor in (1, 16):
        page.select_option("#speed", index=page.evaluate("factor => SPEEDS.indexOf(factor)", factor))
        page.fill("#position", str(int(page.get_attribute("#position", "max") or 0) // 2))
        times = page.evaluate(_FRAME_TIMES, frames)
        figures = (1000 * len(times) / sum(times), median(times), quantiles(times, n=20)[-1], max(times))
        rows.append([f"{factor} x the usual", *(f"{figure:.1f}" for figure in figures)])
    yield (
        f"The replay of `{page.text_content('#command')}` has {events:,} events. It is played from its "
        f"middle for up to {frames} frames. The browser draws at most 60 a second."
    )
    yield table(["Speed", "Frames a second", "Median frame, ms", "95th percentile", "Longest"], rows)
