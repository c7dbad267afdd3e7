import io
import json
import shlex
import sys
from urllib.parse import urlencode
from xml.etree import ElementTree

import pytest

from cellsim.analysis.records import solving_cycles
from cellsim.analysis.replay import ReplayRecorder
from cellsim.experiments.subjects.lookup import subject_of
from tests.browser import chromium

NAME = "<b>x&amp;"
MARKED_UP = (
    f"NAME\nROWS\n N c\n L <i>r\nCOLUMNS\n {NAME} c -1 <i>r 1\n y c -1 <i>r 2\nRHS\n b <i>r 4\nENDATA\n"
)


@pytest.fixture(scope="module")
def browser():
    with chromium() as launched:
        yield launched


@pytest.fixture
def page(browser):
    """The test fails if the console has anything to say."""
    opened = browser.new_page(viewport={"width": 1280, "height": 720})
    opened.set_default_timeout(90_000)
    problems = []
    opened.on("console", lambda message: problems.append(message.text))
    opened.on("pageerror", lambda error: problems.append(str(error)))
    yield opened
    opened.close()
    assert problems == []


def settle(page, state="ready"):
    page.wait_for_selector("body[data-state]:not([data-state=running])")
    assert page.get_attribute("body", "data-state") == state, page.text_content("#failure")


def visit(page, lab, address):
    page.goto(f"{lab.address}#{address}")
    settle(page)


def cycle_shown(page):
    return int(page.input_value("#position"))


@pytest.fixture
def run_command(cellsim, monkeypatch):
    """Runs the command that a page shows, with more words, and gives its output."""

    def run(page, *more):
        first, *lines = page.text_content("#command").split("\n")
        monkeypatch.setattr(sys, "stdin", io.StringIO("\n".join(lines[:-1])))
        return cellsim(*shlex.split(first.partition("<<")[0])[1:], *more)[1]

    return run


def test_a_control_changes_the_run_and_its_numbers_are_those_of_the_command(page, lab, run_command):
    visit(page, lab, "triad?size=8192&spes=2")
    before = page.inner_text("#cycles")
    page.press("#option-spes", "ArrowRight")
    settle(page)
    assert page.evaluate("document.activeElement.id") == "option-spes"
    page.fill('[id="option-memory.bandwidth"]', "6.4")
    page.keyboard.press("Enter")
    settle(page)
    assert page.url.endswith("#triad?memory.bandwidth=6.4&size=8192&spes=3")
    record = json.loads(run_command(page, "--json"))
    assert record["config"]["spes"] == 3 and record["config"]["parameters"]["memory.bandwidth"] == 6.4
    assert page.inner_text("#cycles") == f"{solving_cycles(record):,} cycles" != before
    assert page.inner_text("#bottleneck") == record["bottleneck"]["sentence"]
    assert page.evaluate("[...document.querySelectorAll('html, main')].every(e => e.scrollHeight <= 720)")


def test_the_replay_plays_steps_and_shows_the_events_of_the_run(page, lab):
    visit(page, lab, "triad?size=8192&spes=1")
    page.keyboard.press("k")
    page.wait_for_function("() => document.getElementById('position').value > 0")
    page.click("#play")
    recorder = ReplayRecorder()
    triad = subject_of("triad")
    triad.run(triad.configure(size=8192, spes=1), [recorder])
    timeline = recorder.timeline()

    # As the third block's work begins, the second drains and the fourth comes.
    third = [span for span in timeline.spans if span.kind == "kernel"][2]
    page.fill("#position", str(third.start + 10))
    states = page.eval_on_selector_all("[data-buffer]", "bars => bars.map(bar => bar.dataset.state)")
    assert states == ["filling", "draining", "in use"]
    assert page.text_content("[data-activity=spe0]") == third.name
    moving = sum(each.start <= third.start + 10 < each.end for each in timeline.transfers)
    assert page.locator("#transfers circle[display=inline]").count() == moving > 0

    page.click("#step")
    moments = [moment for event in timeline.events for moment in (event.start, event.end)]
    assert cycle_shown(page) == min(moment for moment in moments if moment > third.start + 10)
    page.click("#zoom-all")
    box = page.locator("canvas").bounding_box()
    page.mouse.move(box["x"] + 100, box["y"] + 40)
    page.mouse.down()
    page.mouse.move(box["x"] + (58 + box["width"]) / 2, box["y"] + 40)
    page.mouse.up()
    assert cycle_shown(page) == pytest.approx(timeline.cycles / 2, rel=0.01)


def test_a_pinned_run_is_compared_and_the_address_brings_both_back(page, lab):
    visit(page, lab, "triad?size=8192&spes=1&chip.spes=3")
    pinned = page.inner_text("#cycles")
    sentences = [page.inner_text("#bottleneck")]
    page.click("#pin")
    page.fill("#option-spes", "2")
    settle(page)
    sentences.append(page.inner_text("#bottleneck"))
    page.click("#tab-compare")
    comparison = page.text_content("#together")
    assert (
        f"Pinned (SPEs 1): {pinned}" in comparison and f"(SPEs 2): {page.inner_text('#cycles')}" in comparison
    )
    lines = " ".join(page.locator("#together text").all_text_contents())
    assert all(sentence in lines for sentence in sentences)
    assert page.locator("#scaling circle").count() == 2
    page.click("#fill")
    settle(page)
    assert page.locator("#scaling circle").count() == 3
    with page.expect_download() as download:
        page.click("#together >> text=Save SVG")
    assert pinned in "".join(ElementTree.parse(download.value.path()).getroot().itertext())
    page.reload()
    settle(page)
    assert page.text_content("#together") == comparison


def test_a_lesson_asks_and_answers_and_its_tableaux_are_those_of_the_command(page, lab, run_command):
    visit(page, lab, "?lab.lesson=simplex")
    page.click("text=They take another path")
    settle(page)
    assert page.inner_text(".verdict") == "Not quite. The answer is: the same path, with no real gain."
    assert page.inner_text("#cycles") in page.inner_text("#lesson")
    printed = run_command(page, "--tableau").split("Tableau ")[1:]
    assert len(printed) == 4
    for text in printed:
        assert page.inner_text(".sentence") in " ".join(text.split())
        rows = [row.split() for row in page.locator(".tableau tbody tr").all_inner_texts()]
        for cells, line in zip(rows, text.splitlines()[3:9], strict=True):
            assert " ".join(cells).removesuffix(" \u2013") in " ".join(
                line.replace("[", "").replace("]", "").split()
            )
        page.press("button:text('Next pivot')", "Enter")
    assert page.locator(".region circle").count() == 4


def test_names_stay_text(page, lab):
    visit(page, lab, "-?" + urlencode({"spes": 1, "lab.text": MARKED_UP, "lab.view": "simplex"}))
    assert NAME in page.locator(".tableau th").all_inner_texts() and NAME in page.text_content(".region")
    assert page.locator("b, .tableau i").count() == 0


def test_a_long_run_is_cancelled_and_a_failure_is_shown(page, lab, troubled):
    visit(page, lab, "")
    assert page.input_value("#subject") == troubled
    page.select_option("#option-fate", "crawl")
    page.wait_for_selector("#progress:has-text('at cycle')")
    page.click("#cancel")
    settle(page, "failed")
    assert "cancelled" in page.inner_text("#failure")
    page.select_option("#option-fate", "fail")
    settle(page, "failed")
    assert "<b>no such thing</b>" in page.inner_text("#failure")
    page.select_option("#option-fate", "finish")
    settle(page)
    assert page.is_hidden("#failure")


def test_a_saved_report_replays_and_steps_without_the_server(page, lab, run_command, tmp_path):
    visit(page, lab, "example:workshop?method=asynplex&spes=3&lab.view=simplex")
    page.click("button:text('Next pivot')")
    second = page.inner_text(".tableau")
    run_command(page, "--report", tmp_path / "run.html")
    page.context.set_offline(True)
    page.goto((tmp_path / "run.html").as_uri())
    page.click("button:text('Next pivot')")
    assert page.inner_text(".tableau") == second
    offer = page.evaluate(
        "unpack(data.timeline.chip.messages).find(each => each.kind.name === 'Offer').start"
    )
    page.fill("#position", str(offer))
    assert "Offer" in page.locator("#messages > [display=inline]").all_text_contents()
    page.click("#play")
    page.wait_for_function("start => document.getElementById('position').value > start", arg=offer)
