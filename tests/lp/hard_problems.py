"""Seeded small LPs of the kinds that trouble floating point, as the text of an LP file.

Each starts as a problem in small whole numbers round a known point, often a degenerate one. One or two kinds
of trouble are then worked in. All arithmetic is decimal, so the point meets the rows as the file states them.
"""

import random
from dataclasses import dataclass
from decimal import Decimal, localcontext

TEN = Decimal(10)


@dataclass
class Draft:
    matrix: list
    cost: list
    point: list
    lower: list
    upper: list
    tight: float = 0.4
    """The share of the inequalities that pass through the point."""


def wide_ranges(draft, draw):
    for row in (*draft.matrix, draft.cost):
        for j in range(len(row)):
            row[j] *= TEN ** draw.randint(-6, 6) if draw.random() < 0.5 else 1


def big_m(draft, draw):
    size = TEN ** draw.randint(5, 9)
    for row in draw.sample(draft.matrix, draw.randint(1, len(draft.matrix))):
        row[draw.randrange(len(row))] = draw.choice([-size, size])


def near_parallel_rows(draft, draw):
    for _ in range(draw.randint(1, 2)):
        first, second = draw.sample(range(len(draft.matrix)), 2)
        angle = TEN ** -draw.randint(4, 9)
        draft.matrix[second] = [a + draw.randint(-9, 9) * angle if a else a for a in draft.matrix[first]]


def time_stamps(draft, draw):
    """A column of large numbers close together, beside a column of ones."""
    stamps, ones = draw.sample(range(len(draft.cost)), 2)
    start = 17 * TEN ** draw.randint(4, 8)
    for row in draft.matrix:
        row[stamps], row[ones] = start + draw.randint(0, 200), Decimal(1)
    draft.cost[stamps] = draft.cost[ones] = Decimal(0)
    draft.lower[ones] = draft.upper[ones] = None
    draft.point[ones] -= start * draft.point[stamps]


def noise_entries(draft, draw):
    for row in draft.matrix:
        for j in range(len(row)):
            if not row[j] and draw.random() < 0.3:
                row[j] = draw.randint(-9, 9) * TEN ** -draw.randint(12, 30)


def degeneracy(draft, draw):
    draft.tight = 1.0
    draft.matrix += [[a + b for a, b in zip(*draw.sample(draft.matrix, 2), strict=True)] for _ in range(3)]


def huge_bounds(draft, draw):
    for j in range(len(draft.cost)):
        if draw.random() < 0.6:
            draft.upper[j] = TEN ** draw.randint(9, 16)
            draft.lower[j] = -draft.upper[j] if draw.random() < 0.5 else draft.lower[j]


def tiny_values(draft, draw):
    for j in draw.sample(range(len(draft.cost)), 2):
        draft.point[j] *= TEN ** -draw.randint(6, 12)


KINDS = [
    wide_ranges,
    big_m,
    near_parallel_rows,
    time_stamps,
    noise_entries,
    degeneracy,
    huge_bounds,
    tiny_values,
]


def hard_problem(seed):
    """The names of its kinds of trouble, and the text of the problem."""
    draw = random.Random(seed)
    height, width = draw.randint(2, 12), draw.randint(2, 12)
    density = draw.uniform(0.3, 0.9)

    def numbers(least, share):
        return [Decimal(draw.randint(least, 9) if draw.random() < share else 0) for _ in range(width)]

    draft = Draft(
        matrix=[numbers(-9, density) for _ in range(height)],
        cost=numbers(-5, 0.8),
        point=numbers(1, 0.7),
        lower=[Decimal(0)] * width,
        upper=[Decimal(draw.randint(9, 20)) if draw.random() < 0.4 else None for _ in range(width)],
    )
    kinds = [KINDS[seed % len(KINDS)], *draw.sample(KINDS, draw.random() < 0.3)]
    with localcontext(prec=100):
        for kind in dict.fromkeys(kinds):
            kind(draft, draw)
        return [kind.__name__ for kind in kinds], _text(draft, draw)


def _text(draft, draw):
    def terms(row):
        return " ".join(f"{a:+} x{j}" for j, a in enumerate(row) if a or row is draft.cost) or "0 x0"

    lines = ["Minimize", f" obj: {terms(draft.cost)}", "Subject To"]
    broken = draw.randrange(len(draft.matrix)) if draw.random() < 0.2 else None
    for i, row in enumerate(draft.matrix):
        relation, sign = draw.choice([("<=", 1), ("<=", 1), (">=", -1), (">=", -1), ("=", 0)])
        slack = 0 if draw.random() < draft.tight else draw.randint(1, 30)
        if i == broken:
            slack = -draw.randint(1, 9) * TEN ** draw.randint(-8, 2)
        # The point meets the row without its noise, as it does when noise comes from rounding.
        activity = sum(a * x for a, x in zip(row, draft.point, strict=True) if abs(a) > TEN**-11)
        lines.append(f" r{i}: {terms(row)} {relation} {activity + sign * slack}")
    lines.append("Bounds")
    for j, (lower, upper) in enumerate(zip(draft.lower, draft.upper, strict=True)):
        lines.append(f" {'-inf' if lower is None else lower} <= x{j} <= {'inf' if upper is None else upper}")
    return "\n".join([*lines, "End", ""])
