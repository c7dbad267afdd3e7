"""The lessons on workloads. tests/lab/test_lessons.py holds each to its runs."""

from cellsim.lab.lesson import Figures, Lesson, by_speed_up


def _explain_buffers(one: Figures, three: Figures) -> str:
    return (
        f"It is {one.cycles / three.cycles:.2f} times as fast. While the kernel works on one buffer, the "
        f"next fills and the last drains, so the SPE's wait for DMA falls from {one.share('dma_wait'):.0%} "
        f"of its time to {three.share('dma_wait'):.0%}. The kernel itself takes as long as before."
    )


def _explain_scaling(four: Figures, eight: Figures) -> str:
    return (
        f"The speed-up is {four.cycles / eight.cycles:.2f}. All SPEs share one memory channel, which four of "
        f"them already keep busy for {four.memory_busy:.0%} of the run. Eight only queue for longer: each "
        f"waits for DMA {eight.share('dma_wait'):.0%} of the time, up from {four.share('dma_wait'):.0%}."
    )


def _explain_precision(single: Figures, double: Figures) -> str:
    return (
        f"It takes {double.cycles / single.cycles:.1f} times as long. Half as many numbers fit a vector, and "
        "the original Cell also stalls after each double-precision instruction. That stall, double_stall, "
        f"takes {double.share('double_stall'):.0%} of the SPEs' time."
    )


LESSONS = (
    Lesson(
        name="buffers",
        title="Why three buffers?",
        subject="triad",
        options={
            "spes": "1",
            "buffers": "1",
            "size": "3072",
            "block": "96",
            "work": "2",
            "precision": "single",
        },
        change={"buffers": "3"},
        moment=0.2,
        introduction=(
            "An SPE can compute only on its own local store. Press Play: with one buffer it gets a block, "
            "works on it and puts it back, one thing at a time."
        ),
        question="How fast will it be with three buffers?",
        choices=("About as fast as now", "Up to twice as fast", "More than twice as fast"),
        judge=by_speed_up(1.2, 2),
        explain=_explain_buffers,
        further=(
            "Watch the three buffers take turns. Then try two, which are slower: a get must wait for the put "
            "from the same buffer. With Work at 8 the kernel hides both, and two are enough."
        ),
    ),
    Lesson(
        name="scaling",
        title="Why scaling stops",
        subject="triad",
        options={"spes": "4", "size": "131072", "work": "2"},
        change={"spes": "8"},
        moment=0.3,
        introduction=(
            "Four SPEs stream long vectors from main memory, and do little arithmetic on each element. "
            "Press Play, and see where their transfers all go."
        ),
        question="How fast will eight SPEs be?",
        choices=("Hardly faster than four", "About half as fast again", "Nearly twice as fast"),
        judge=by_speed_up(1.25, 1.75),
        explain=_explain_scaling,
        further="Fill in the curve. Then raise Work to 16 and fill it in again, to see it scale.",
    ),
    Lesson(
        name="precision",
        title="Single against double",
        subject="matmul",
        options={"spes": "4", "size": "256", "precision": "single"},
        change={"precision": "double"},
        moment=0.2,
        introduction=(
            "Four SPEs multiply matrices in single precision. A vector register holds four such numbers, "
            "or two doubles."
        ),
        question="How long will double precision take?",
        choices=("More than three times as long", "About twice as long", "About as long"),
        judge=by_speed_up(1 / 3, 1 / 1.4),
        explain=_explain_precision,
        further="Now choose the preset qs22, a later Cell that does not have this stall.",
    ),
)
