import re

import pytest

from cellsim.analysis.bottleneck import find_bottleneck
from cellsim.analysis.recorder import Recorder
from cellsim.analysis.report import Table, write_report
from cellsim.analysis.runs import segment_packets
from solvers import solve
from solvers.methods import METHODS
from tests.analysis.programs import relay
from tests.browser import chromium

NAME = "=$title${x}</script><b>&amp;\"'<!--"


@pytest.fixture(scope="module")
def browser():
    with chromium() as launched:
        yield launched.new_page(viewport={"width": 1280, "height": 900}, offline=True)


@pytest.fixture
def show(browser):
    """Opens a file. The test fails if the page asks for anything else, or reports an error."""
    problems, opened = [], []
    handlers = {
        "request": lambda request: request.url in opened or problems.append(request.url),
        "console": lambda message: problems.append(message.text),
        "pageerror": lambda error: problems.append(str(error)),
    }
    for event, handler in handlers.items():
        browser.on(event, handler)

    def open_file(path):
        opened.append(path.as_uri())
        browser.goto(path.as_uri())
        return browser

    yield open_file
    for event, handler in handlers.items():
        browser.remove_listener(event, handler)
    assert problems == []


def report_of(tmp_path, window=None, tables=(), **how):
    recorder = Recorder(window)
    run, machine = relay([recorder], **how)
    timeline, path = recorder.timeline(), tmp_path / "report.html"
    write_report(
        path, title=NAME, summary=[(NAME, NAME)], tables=tables, run=run, machine=machine, timeline=timeline
    )
    return path, run, machine, timeline


def shown_range(page):
    return tuple(int(n.replace(",", "")) for n in re.findall(r"[\d,]+", page.inner_text("#range"))[:2])


def point_at(page, cycle, y):
    """Move the mouse to a cycle of the timeline, `y` pixels from its top. The names take 58 pixels."""
    page.locator("canvas").scroll_into_view_if_needed()
    # The scroll event, which hides the tooltip, comes with the next frame.
    page.evaluate("new Promise(done => requestAnimationFrame(() => requestAnimationFrame(done)))")
    box, (start, end) = page.locator("canvas").bounding_box(), shown_range(page)
    place = box["x"] + 58 + (box["width"] - 58) * (cycle - start) / (end - start), box["y"] + y
    page.mouse.move(*place)
    return place


def test_the_page_gives_the_figures_of_the_run(tmp_path, show):
    path, run, machine, _ = report_of(tmp_path)
    page = show(path)
    assert page.inner_text("p.bottleneck") == find_bottleneck(run, machine).sentence
    shares = (
        page.locator("#stalls > .scroll tr", has_text="dma_wait")
        .locator("td[style*=right]")
        .all_inner_texts()
    )
    solving = run.cycles - run.startup_cycles
    assert shares == [
        "-",
        *(f"{100 * run.units[f'spe{n}'].cycles['dma_wait'] / solving:.1f}" for n in (0, 1)),
    ]
    assert page.locator("#stores [title^='work: 2,048 bytes']").count() == 2


def test_the_timeline_zooms_pans_and_gives_details(tmp_path, show):
    path, _, _, timeline = report_of(tmp_path)
    page = show(path)
    kernel = next(span for span in timeline.spans if span.kind == "kernel")
    assert kernel.unit == "ppe0" and shown_range(page) == (0, timeline.cycles)
    picture = "document.querySelector('canvas').toDataURL()"
    before = page.evaluate(picture)
    x, y = point_at(page, (kernel.start + kernel.end) / 2, 55)
    details = page.inner_text("#tooltip")
    assert "ppe0: scale_and_add" in details and f"{kernel.start:,} to {kernel.end:,}" in details

    page.mouse.wheel(0, -400)
    page.wait_for_function(
        "range => !document.getElementById('range').value.includes(range)", arg=f"{timeline.cycles:,}"
    )
    start, end = shown_range(page)
    assert end - start < timeline.cycles / 2 and page.evaluate(picture) != before
    assert page.inner_text("#tooltip") == details

    page.mouse.move(x + 400, y)
    page.mouse.down()
    page.mouse.move(x + 100, y)
    page.mouse.up()
    moved = shown_range(page)
    assert moved[0] > start and moved[1] - moved[0] == pytest.approx(end - start, abs=1)
    page.click("#zoom-all")
    assert page.evaluate(picture) == before


def test_names_stay_text_everywhere(tmp_path, show):
    table = Table(NAME, (NAME, "value"), [(NAME, 0.25), ("a\x1b\udcff", None)])
    path, _, _, timeline = report_of(tmp_path, tables=[table], name=NAME)
    page = show(path)
    assert page.locator("b").count() == 0 and page.locator("script").count() == 2
    for place in ("h1", "dt", "dd", "#solution h3", "#solution th"):
        assert page.locator(place).first.text_content() == NAME
    assert page.locator("#solution td").all_inner_texts() == [NAME, "0.25", r"a\x1b\udcff", ""]
    assert NAME in page.locator("#stores td").all_text_contents()
    phase = next(span for span in timeline.spans if (span.unit, span.name) == ("spe0", NAME))
    top = page.evaluate("layOut(data.timeline).bands.get('spe0').top")
    point_at(page, (phase.start + phase.end) / 2, top + 10)
    assert page.inner_text("#tooltip").startswith(f"spe0: {NAME}")


def test_a_long_table_comes_in_pages_and_can_be_searched(tmp_path, show):
    rows = [(f"x{number}", number) for number in range(3000)]
    write_report(tmp_path / "r.html", title="long", tables=[Table("Values", ("name", "value"), rows)])
    page = show(tmp_path / "r.html")
    assert page.locator("h2").all_inner_texts() == ["Solution"] and page.locator("tbody tr").count() == 12
    page.get_by_text("Show more").click()
    assert page.locator("tbody tr").count() == 120
    page.fill("input", "X2999")
    assert page.locator("td").all_inner_texts() == ["x2999", "2,999"]


@pytest.mark.parametrize(
    ("spes", "settings", "top", "bottom"),
    [
        (0, {}, ["ppe"], ["memory"]),
        (3, {"chip.spes": 3, "chip.placement": "7,0,1"}, ["ppe", "spe2", "spe0"], ["memory", "spe1"]),
        (
            16,
            {"chip.spes": 16},
            ["ppe", *(f"spe{n}" for n in range(1, 16, 2))],
            ["memory", *(f"spe{n}" for n in range(0, 16, 2))],
        ),
    ],
)
def test_units_are_drawn_at_their_places_on_the_ring(tmp_path, show, spes, settings, top, bottom):
    page = show(report_of(tmp_path, spes=spes, settings=settings, rounds=1)[0])
    boxes = page.eval_on_selector_all(
        ".stop:not(.quiet)",
        "stops => stops.map(s => [s.getBBox().y > 100, s.getBBox().x, s.dataset.stop])",
    )
    assert [name for *_, name in sorted(boxes)] == top + bottom
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")


def test_packets_cross_the_segments_of_their_shorter_way():
    # The stops are memory, spe0, ..., spe1, ppe. Each SPE gets and puts 48 lines, and sends 3 signals.
    up, down = segment_packets(*relay())
    assert up == [48 + 3, *[0] * 9, 48 + 3, 48 + 3]
    assert down == [48 + 3, *[0] * 9, 48 + 3, 48 + 3 + 16]


def test_a_window_that_misses_the_run_is_explained(tmp_path, show):
    assert "before the window begins" in show(report_of(tmp_path, "1G:")[0]).inner_text("#timeline")


@pytest.mark.parametrize(
    "options", [*({"method": name} for name in METHODS), {"precision": "exact"}], ids=str
)
def test_each_kind_of_solve_has_a_report(tmp_path, examples, show, options):
    result = solve(examples / "foundry.mps", report=tmp_path / "r.html", **options)
    page = show(tmp_path / "r.html")
    assert f"{result.x['steel']:.10g}" in page.inner_text("#solution")
    parts = [page.locator(part).count() for part in ("#stalls", "canvas", "#chip svg")]
    assert parts == [int(result.cycles is not None)] * 3
    assert page.locator("#stores .bar").count() == sum(name.startswith("spe") for name in result.units)
