"""What is shown of machine code after a run: a window of its instructions, its registers and its mail."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import asdict
from typing import Any

from cellsim.analysis.records import Record, plural
from cellsim.analysis.schedule import LEGEND, Row, timeline
from cellsim.chip.default_host import Mail
from cellsim.chip.results import Execution, Run
from cellsim.machine import Machine
from cellsim.spu import Image, isa, pipeline
from cellsim.spu.disassembler import instruction_text
from cellsim.spu.processor import Issue

_WORDS_SHOWN = 16


def window_rows(issues: Sequence[Issue], image: Image, machine: Machine) -> Iterator[Row]:
    """A row for each instruction of a window, in the notation of `cellsim kernel`."""
    together = Counter(issue.cycle for issue in issues)
    for issue in issues:
        decoded = isa.decode(issue.word)
        assert decoded
        opcode = decoded.opcode
        drawn = timeline(
            issue.cycle,
            issue.refilled,
            issue.cause,
            issue.waited,
            is_paired=together[issue.cycle] == 2,
            stall=machine.spu.double_stall if opcode.timing == "FPD" else 0,
            latency=pipeline.latency(opcode, machine.spu) if opcode.writes else 0,
        )
        yield Row(instruction_text(issue.word, issue.address, image.labels), issue.pipe, issue.cycle, drawn)


def format_window(issues: Sequence[Issue], image: Image, machine: Machine) -> str:
    """The cycle, address, pipe, text and timeline of each instruction, under the labels of the program."""
    rows = list(window_rows(issues, image, machine))
    width = max((len(row.instruction) for row in rows), default=0)
    digits = max(len(str(rows[-1].cycle)) if rows else 0, 5)
    lines = []
    for issue, row in zip(issues, rows, strict=True):
        if issue.address in image.labels:
            lines.append(f"{image.labels[issue.address]}:")
        start = f"{row.cycle:{digits}}  {issue.address:05x}  {row.pipe:6}"
        lines.append(f"{start}{row.instruction:{width}}  {row.timeline}")
    return "\n".join(lines) or "No instruction issued in it."


def _registers(execution: Execution) -> dict[str, str]:
    return {
        f"${number}": " ".join(f"{word:08x}" for word in words)
        for number, words in enumerate(execution.registers)
        if any(words)
    }


def record_entries(run: Run, config: Record) -> dict[str, Any]:
    """The keys that machine code adds to a workload's record: its mail, and what `config` asks to see."""
    entries: dict[str, Any] = {}
    executions = run.executions.items()
    if isinstance(run.result, Mail):
        entries["mail"] = dict(run.result)
    if executions and run.machine and config.get("window"):
        entries["window"] = {
            name: [asdict(row) for row in window_rows(each.window, each.image, run.machine)]
            for name, each in executions
        }
    if executions and config.get("registers"):
        entries["registers"] = {name: _registers(each) for name, each in executions}
    return entries


def facts(run: Run) -> Iterator[tuple[str, str]]:
    """The headline facts of a run's machine code, each with its label."""
    if instructions := sum(unit.instructions for unit in run.units.values()):
        yield "executed", plural(instructions, "instruction")
    if run.stops:
        yield "stops", ", ".join(f"{name} {code:#x}" for name, code in run.stops.items())
    if isinstance(run.result, Mail) and run.result:
        lines = (
            f"{name}: {', '.join(map(str, words[:_WORDS_SHOWN]))}" + ", ..." * (len(words) > _WORDS_SHOWN)
            for name, words in run.result.items()
        )
        yield "mail", "\n".join(lines)


def listings(run: Run, config: Record) -> Iterator[str]:
    """The windows and the registers that `config` asks to see, as sections of text."""
    if run.executions and config.get("window"):
        yield f"{LEGEND}\nw is a wait on a channel. Cycles count from the start of the SPE's program."
    for name, each in run.executions.items():
        if run.machine and config.get("window"):
            yield f"The window of {name}\n{format_window(each.window, each.image, run.machine)}"
        if config.get("registers"):
            lines = [f"{register:>5}  {words}" for register, words in _registers(each).items()]
            yield "\n".join([f"The registers of {name} that are not zero", *lines])
