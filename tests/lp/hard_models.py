"""Seeded small LPs whose structure makes them hard, as the text of an LP file.

Each model returns its costs, its rows as (entries, relation, right-hand side), and its columns' bounds.
"""

import math
import random
from decimal import Decimal

FREE = (-math.inf, math.inf)
POSITIVE = (0, math.inf)


def entries(width, by_column):
    return [by_column.get(j, 0) for j in range(width)]


def big_m_chain(draw):
    """Each variable is at most a big M times the one before it."""
    width = draw.randint(3, 7)
    rows = [
        (
            entries(width, {j: -(10 ** draw.randint(3, 8)), j + 1: draw.randint(1, 9)}),
            "<=",
            draw.randint(-1, 1),
        )
        for j in range(width - 1)
    ]
    rows.append((entries(width, {width - 1: 1}), ">=", draw.randint(1, 9)))
    rows.append(([draw.randint(-3, 3) for _ in range(width)], draw.choice(["<=", ">="]), draw.randint(0, 20)))
    cost = [draw.randint(-2, 9) * 10 ** draw.randint(0, 6) for _ in range(width)]
    return cost, rows, [draw.choice([POSITIVE, (0, 1), POSITIVE]) for _ in range(width)]


def hilbert_block(draw):
    order = draw.randint(5, 13)
    shift = draw.randint(1, 3)
    rows = []
    for i in range(order):
        row = [Decimal(f"{1 / (i + j + shift):.15g}") for j in range(order)]
        rows.append((row, draw.choice(["=", "=", "<=", ">="]), sum(row)))
    return [draw.randint(-3, 9) for _ in range(order)], rows, [draw.choice([POSITIVE, FREE])] * order


def minimax_fit(points, values, degree):
    rows = []
    for point, value in zip(points, values, strict=True):
        powers = [1] + [point**k for k in range(1, degree + 1)]
        rows += [([*powers, -1], "<=", value), ([*powers, 1], ">=", value)]
    return [0] * (degree + 1) + [1], rows, [FREE] * (degree + 1) + [POSITIVE]


def vandermonde_fit(draw):
    degree = draw.randint(4, 9)
    points = draw.sample(range(1, 40), degree + draw.randint(2, 4))
    return minimax_fit(points, [draw.randint(0, 99) / 10 for _ in points], degree)


def time_stamp_fit(draw):
    start = 17 * 10 ** draw.choice([5, 8, 8, 11])
    points = [start + offset for offset in draw.sample(range(3600), draw.randint(4, 9))]
    degree = 2 if start < 10**7 else 1
    return minimax_fit(points, [draw.randint(0, 999) / 10 for _ in points], degree)


def gaussian_tails(draw):
    """Cover some places with bells, whose tails fall to 1e-200 and less."""
    width = draw.randint(3, 9)
    centres = [draw.uniform(0, 10) for _ in range(width)]
    spread = draw.uniform(0.4, 1.5)
    rows = []
    for _ in range(draw.randint(3, 9)):
        place = draw.choice(centres) + draw.gauss(0, spread)
        row = [f"{math.exp(-min(((place - centre) / spread) ** 2, 650)):.6g}" for centre in centres]
        rows.append((row, draw.choice([">=", ">=", "<=", "="]), draw.choice([1, 1, 2, 0.5])))
    return [draw.randint(-1, 9) for _ in centres], rows, [POSITIVE] * width


def rare_events(draw):
    """The long-run shares of a Markov chain with two actions in each state. One balance is redundant."""
    states = draw.randint(3, 7)
    columns = []
    for state in [*range(states)] * 2:
        flows = [Decimal(0)] * states
        for target in {(state + 1) % states, draw.randrange(states)} - {state}:
            flows[target] = Decimal(draw.randint(1, 4)).scaleb(-draw.choice([1, 1, 6, 9, 12]))
        flows[state] = -sum(flows)
        columns.append(flows)
    rows = [(row, "=", 0) for row in zip(*columns, strict=True)] + [([1] * len(columns), "=", 1)]
    return (
        [draw.randint(0, 9) * 10 ** draw.choice([0, 0, 6]) for _ in columns],
        rows,
        [POSITIVE] * len(columns),
    )


def whole_rows(draw, height, width):
    return [[draw.randint(-5, 5) for _ in range(width)] for _ in range(height)]


def huge_box(draw):
    """The optimum is often at a bound of up to 1e19, where the right-hand sides vanish beside the terms."""
    width = draw.randint(3, 6)
    matrix = whole_rows(draw, draw.randint(1, width), width)
    rows = [(row, relation, draw.randint(-9, 9) / 10) for row in matrix for relation in ("<=", ">=")]
    rows = [row for row in rows if draw.random() < 0.7] or rows
    sizes = [10 ** draw.randint(10, 19) for _ in range(width)]
    return [draw.randint(-5, 5) for _ in sizes], rows, [(draw.choice([0, -size]), size) for size in sizes]


def tiny_costs(draw):
    width = draw.randint(3, 8)
    rows = [(row, "<=", draw.randint(0, 9)) for row in whole_rows(draw, draw.randint(2, 8), width)]
    cost = [f"{draw.randint(-9, 9)}e{draw.choice([0, -9, -14, -20, -40, 12])}" for _ in range(width)]
    return cost, rows, [draw.choice([POSITIVE, (0, 10)]) for _ in cost]


def hair(draw):
    return Decimal(draw.randint(-1, 1)).scaleb(-draw.randint(8, 20))


def combination(draw, matrix):
    weights = [Decimal(draw.randint(1, 30)) / 10 for _ in matrix]
    return [sum(w * a for w, a in zip(weights, column, strict=True)) for column in zip(*matrix, strict=True)]


def barely_infeasible(draw):
    """The last row opposes a sum of the others, and misses it or leaves room by a hair."""
    width = draw.randint(3, 8)
    matrix = whole_rows(draw, draw.randint(2, width), width + 1)
    *total, side = combination(draw, matrix)
    rows = [(row[:-1], "<=", row[-1]) for row in matrix] + [(total, ">=", side + hair(draw))]
    return [draw.randint(-5, 5) for _ in total], rows, [(-50, 50)] * width


def barely_unbounded(draw):
    """The cost is a sum of the rows, but for a hair."""
    width = draw.randint(3, 8)
    matrix = whole_rows(draw, draw.randint(2, width), width)
    cost = combination(draw, matrix)
    cost[0] += hair(draw)
    rows = [(row, ">=", draw.randint(-9, 9)) for row in matrix]
    return cost, rows, [draw.choice([FREE, POSITIVE]) for _ in cost]


MODELS = [
    big_m_chain,
    hilbert_block,
    vandermonde_fit,
    time_stamp_fit,
    gaussian_tails,
    rare_events,
    huge_box,
    tiny_costs,
    barely_infeasible,
    barely_unbounded,
]


def hard_model(seed):
    """The name of a model, and the text of one of its problems. Half of them are maximisations."""
    draw = random.Random(seed)
    model = MODELS[seed % len(MODELS)]
    cost, rows, bounds = model(draw)
    sense, sign = draw.choice([("Minimize", 1), ("Maximize", -1)])

    def terms(row, sign=1):
        return " ".join(f"{sign * Decimal(str(a)):+} x{j}" for j, a in enumerate(row))

    lines = [sense, f" obj: {terms(cost, sign)} + {draw.randint(0, 3)}", "Subject To"]
    lines += [f" r{i}: {terms(row)} {relation} {side}" for i, (row, relation, side) in enumerate(rows)]
    lines += ["Bounds", *(f" {lower} <= x{j} <= {upper}" for j, (lower, upper) in enumerate(bounds))]
    return model.__name__, "\n".join([*lines, "End", ""])
