"""A lesson's answer is computed from its runs. These tests fail if the model makes its words untrue."""

from functools import cache

import pytest

from cellsim.lab.jobs import Form, Settings
from cellsim.lab.lesson import Figures
from cellsim.lab.server import load_catalogues

CATALOGUES = load_catalogues()
LESSONS = {lesson.name: lesson for catalogue in CATALOGUES for lesson in catalogue.lessons}
ANSWERS = {
    "buffers": "More than twice as fast",
    "scaling": "Hardly faster than four",
    "precision": "More than three times as long",
    "signals": "More than three times as fast",
    "asynplex": "More than one in five",
    "simplex": "The same path, with no real gain",
}


@cache
def run(name, text=None, **changes):
    lesson = LESSONS[name]
    options = {**lesson.options, **changes}
    job = Form(CATALOGUES, Settings(lesson.subject, options, text or lesson.text)).job()
    return Figures(job.subject.run(job.config).record)


def both(name):
    return run(name), run(name, **LESSONS[name].change)


@pytest.mark.parametrize("name", LESSONS)
def test_the_answer_is_the_one_that_the_lesson_was_written_for(name):
    answer = LESSONS[name].answer(*(figures.record for figures in both(name)))
    assert LESSONS[name].choices[answer["choice"]] == ANSWERS[name]


def test_buffers_hide_the_wait_and_two_suffice_when_the_kernel_is_the_longer():
    one, three = both("buffers")
    assert one.share("dma_wait") > 0.5 > 0.2 > three.share("dma_wait")
    in_kernels = [figures.record["bottleneck"]["bounds"]["arithmetic"] for figures in (one, three)]
    assert in_kernels[0] == pytest.approx(in_kernels[1], rel=0.01)
    assert run("buffers", buffers="2").cycles > 1.1 * three.cycles
    longer = [run("buffers", buffers=count, work="8").cycles for count in "23"]
    assert longer[0] == pytest.approx(longer[1], rel=0.02)


def test_memory_stops_the_scaling_unless_there_is_more_work():
    four, eight = both("scaling")
    assert four.memory_busy > 0.75 and eight.share("dma_wait") > 1.5 * four.share("dma_wait")
    assert run("scaling", work="16", spes="1").cycles > 7 * run("scaling", work="16", spes="8").cycles


def test_the_stall_is_the_cost_of_doubles_and_the_qs22_has_none():
    single, double = both("precision")
    later = run("precision", precision="double", machine="qs22")
    assert (
        single.share("double_stall") == later.share("double_stall") == 0
        and double.share("double_stall") > 0.4
    )


def test_the_spes_wait_for_mailboxes_only_while_the_ppe_serves_them():
    mailboxes, signals = both("signals")
    assert mailboxes.share("mailbox_wait") > 0.6 and signals.share("signal_wait") > signals.share(
        "mailbox_wait"
    )
    assert signals.record["units"]["ppe0"]["cycles"]["mailbox_wait"] > 0.8 * signals.cycles


def test_one_process_wastes_nothing_and_six_gain_far_less_than_sixfold():
    one, six = both("asynplex")
    assert one.record["counts"]["candidates_unattractive"] == 0
    assert 1.1 < one.cycles / six.cycles < 4


def test_another_profit_leads_to_another_corner():
    richer = run("simplex", text=LESSONS["simplex"].text.replace("3 bread + 2 cakes", "3 bread + 4 cakes"))
    assert (run("simplex").record["x"], richer.record["x"]) == (
        {"bread": 7, "cakes": 5},
        {"bread": 4, "cakes": 8},
    )
