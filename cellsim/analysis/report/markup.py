"""Builds HTML and SVG so that any string is text, unless it was made here."""

from __future__ import annotations

import html
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from cellsim.analysis.colours import ink_on

Cell = str | int | float | None


@dataclass(frozen=True)
class Table:
    """A table for a report. Columns of numbers are aligned right."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[Cell]]


class Markup(str):
    """A string that needs no escaping."""


Content = str | Iterable["Content"]


def joined(content: Content) -> Markup:
    """All of `content` in a row."""
    if isinstance(content, str):
        return content if isinstance(content, Markup) else Markup(html.escape(printable(content)))
    return Markup("".join(map(joined, content)))


def tag(name: str, *content: Content, **attributes: object) -> Markup:
    """An element. In an attribute's name `_` stands for `-`, and is dropped at the end, as in `class_`."""
    written = "".join(
        f' {key.rstrip("_").replace("_", "-")}="{joined(str(value))}"'
        for key, value in attributes.items()
        if value is not None
    )
    return Markup(f"<{name}{written}>{joined(content)}</{name}>")


def printable(text: str) -> str:
    """With control characters, and all else that cannot be shown, as escapes."""
    return text if text.isprintable() else "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def section(name: str, title: str, *content: Content) -> Markup:
    """A part of the page under a heading."""
    return tag("section", tag("h2", title), content, id=name)


def note(text: str) -> Markup:
    """A line that explains what is beside it."""
    return tag("p", text, class_="note")


def grid(header: Sequence[str], rows: Iterable[Sequence[Content]], numbers: Iterable[int]) -> Markup:
    """A table. The columns in `numbers` are aligned right."""
    right = set(numbers)

    def line(cells: Sequence[Content], kind: str) -> Markup:
        return tag("tr", (tag(kind, c, class_="n" if at in right else None) for at, c in enumerate(cells)))

    body = tag("tbody", (line(row, "td") for row in rows))
    return tag("div", tag("table", tag("thead", line(header, "th")), body), class_="scroll")


def swatch(colour: str, label: str) -> Markup:
    """A label behind a square of its colour."""
    return tag("span", tag("i", style=f"background:{colour}"), label, class_="swatch")


def legend(colours: Iterable[tuple[str, str]]) -> Markup:
    """A line of labels and their colours."""
    return tag("p", (swatch(colour, label) for label, colour in colours), class_="legend")


def bar(label: str, parts: Iterable[tuple[str, int, str]], whole: int, unit: str, value: str = "") -> Markup:
    """A row of a bar chart. Each part is a name, an amount and a colour; a wide one shows its name."""
    pieces = (
        tag(
            "span",
            name if 150 * amount >= whole * (len(name) + 3) else "",
            style=f"width:{100 * amount / whole:.3f}%;background:{colour};color:{ink_on(colour)}",
            title=f"{name or label}: {amount:,} {unit}, {100 * amount / whole:.1f}%",
        )
        for name, amount, colour in parts
        if amount
    )
    return tag("div", tag("span", label), tag("div", pieces), tag("span", value), class_="bar")
