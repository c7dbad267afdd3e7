"""A record's time with start-up, and its clock. Runs on different clocks can be compared only in seconds."""

from collections.abc import Iterable

from cellsim.analysis.records import Record, mean_cycles


def clock_rate(record: Record) -> float:
    """The cycles in a second, or 0 if the run was not on the chip."""
    return float((record["config"].get("parameters") or {}).get("chip.clock", 0) * 1e9)


def clocks_differ(runs: Iterable[Record]) -> bool:
    """Whether a cycle is longer in some of the runs than in others."""
    return len({clock_rate(run) for run in runs if run["cycles"]}) > 1


def total_seconds(record: Record) -> float | None:
    """The time with starting and stopping the SPEs, or None if the run was not on the chip."""
    rate = clock_rate(record)
    return None if record["cycles"] is None or not rate else float(record["cycles"] / rate)


def dma_wait_share(record: Record) -> float:
    """The share of the solving time in which a working unit waited for DMA, or for room to issue one."""
    cycles = mean_cycles(record)
    return (cycles.get("dma_wait", 0) + cycles.get("queue_wait", 0)) / (sum(cycles.values()) or 1)
