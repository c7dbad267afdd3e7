"""The Markdown of the page of results: its tables, and the replacement of one section."""

import re
import textwrap
from collections.abc import Container, Iterable, Sequence
from pathlib import Path

from cellsim.files import write_text

INTRODUCTION = """\
# Results

`make figures` measures every figure on this page and writes the page, so do not edit it by hand. Each section
ends with the command that measures it alone. The [glossary](glossary.md) explains the terms.

Unless a section says otherwise, the machine is the preset `cell`, the options are the defaults, and a mean is
geometric. Cycles are simulated, so they do not depend on the host. *Start-up* is the cycles that start and
stop the SPEs.
"""


def table(header: Sequence[str], rows: Iterable[Sequence[object]], left: Container[int] = (0,)) -> str:
    """A Markdown table. The columns numbered in `left` are aligned left, and the others right."""

    def line(cells: Sequence[object]) -> str:
        return "| " + " | ".join(str(cell).replace("|", r"\|") for cell in cells) + " |"

    rule = "|" + "".join("---|" if index in left else "--:|" for index in range(len(header)))
    return "\n".join([line(header), rule, *map(line, rows)])


def write_section(path: Path, titles: Sequence[str], title: str, blocks: Iterable[str]) -> None:
    """Replace the section `title` by `blocks`. The page keeps the sections in `titles`, in that order."""
    old = path.read_text(encoding="utf-8") if path.exists() else ""
    _, *parts = re.split(r"^## (.*)\n", old, flags=re.MULTILINE)
    bodies = dict(zip(parts[::2], parts[1::2], strict=True))
    bodies[title] = "\n\n".join(map(_wrap, blocks))
    sections = [f"\n## {each}\n\n{bodies[each].strip()}\n" for each in titles if each in bodies]
    write_text(path, INTRODUCTION + "".join(sections))


def _wrap(block: str) -> str:
    """A paragraph is folded. A block that has lines of its own, such as a table, stays as it is."""
    if "\n" in block:
        return block
    return textwrap.fill(block, 120, break_long_words=False, break_on_hyphens=False)
