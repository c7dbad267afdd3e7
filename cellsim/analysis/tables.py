"""Plain-text tables."""

from collections.abc import Callable, Mapping, Sequence


def format_table(
    header: Sequence[str], rows: Sequence[Sequence[object]], *, left: Sequence[int] = (0,)
) -> str:
    """Columns two spaces apart. Those numbered in `left` are aligned left, the others right."""
    cells = [list(header), *([str(cell) for cell in row] for row in rows)]
    widths = [max(len(cell) for cell in column) for column in zip(*cells, strict=True)]
    cells.insert(1, ["-" * width for width in widths])
    lines = []
    for row in cells:
        padded = (
            cell.ljust(width) if number in left else cell.rjust(width)
            for number, (cell, width) in enumerate(zip(row, widths, strict=True))
        )
        lines.append("  ".join(padded).rstrip())
    return "\n".join(lines)


Counts = Mapping[str, Mapping[str, int]]
"""For each unit, its cycles by cause or by phase."""


def count_table(title: str, counts: Counts, order: Sequence[str] = ()) -> str:
    """A column for each unit and a row for each key that occurs. Keys that `order` lacks come last."""
    return _by_unit(title, counts, order, lambda part, _: f"{part:,}")


def share_table(title: str, counts: Counts, order: Sequence[str] = ()) -> str:
    """As `count_table`, in per cent of each unit's cycles."""
    return _by_unit(title, counts, order, format_share)


def _by_unit(title: str, counts: Counts, order: Sequence[str], cell: Callable[[int, int], str]) -> str:
    keys = dict.fromkeys([*order, *(key for unit in counts.values() for key in unit)])
    rows = [
        [key, *(cell(unit.get(key, 0), sum(unit.values())) for unit in counts.values())]
        for key in keys
        if any(unit.get(key) for unit in counts.values())
    ]
    return format_table([title, *counts], rows)


def format_share(part: int, whole: int) -> str:
    """In per cent, without the sign."""
    if part == 0:
        return "-"
    return "<0.1" if 2000 * part < whole else f"{100 * part / whole:.1f}"


def format_seconds(seconds: float) -> str:
    """A time to four digits, in the unit that suits it."""
    for unit, size in (("s", 1.0), ("ms", 1e-3), ("us", 1e-6)):
        if seconds >= size:
            return f"{seconds / size:.4g} {unit}"
    return f"{seconds * 1e9:.4g} ns"
