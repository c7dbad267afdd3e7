"""Random kernels whose loops can mostly be vectorised, unrolled and pipelined, and arguments for them."""

import numpy as np

from tests.kernels.random_kernels import Writer

LENGTH = 44

_TEMPLATE = """
@kernel
def loops(x: Vector, y: Vector, m: Matrix, wide: Vector64, k: IntVector, small: {small}, first: int, n: int):
    s, t, best, a, where, found, i, j = 0.5, 0.0, -1.0, 3, -1, False, 1, -7
    v = simd.splat(x[0])
{body}
    return s, {kept}, best, a, where, found, j, simd.sum_across(v)
"""


def random_loops(choices, small):
    """The text of the kernel `loops`. Its floats stay far from the ends of their range."""
    writer = _LoopWriter(choices)
    lines = [line for _ in range(choices.randint(1, 3)) for line in writer.loop()]
    body = "\n".join(f"    {line}" for line in lines)
    return _TEMPLATE.format(body=body, small=small, kept=writer.pick("t", "0"))


def random_arguments(choices, store, dtype, small_dtype):
    """Arguments that are often unaligned, and sometimes overlap. Few values make many ties."""
    random = np.random.default_rng(choices.randint(0, 999))
    is_regular = choices.random() < 0.6

    def skip():
        return 0 if is_regular else choices.choice([0, 0, 1, 2, 3])

    def floats(shape, kind):
        return store.array(random.integers(-6, 7, shape) / random.choice([-4, 3], shape), kind, skip())

    x = floats(LENGTH + 8, dtype)
    m = floats((4, LENGTH + skip()), dtype)
    y = (
        floats(LENGTH, dtype)
        if is_regular
        else choices.choice([x[skip() :], x, x[5:], m[1], floats(LENGTH, dtype)])
    )
    k = store.array(random.integers(-5, 40, LENGTH), np.int32, skip())
    small = store.array(random.integers(-200, 200, LENGTH).astype(small_dtype), skip=skip())
    return [
        x,
        y,
        m,
        floats(LENGTH, np.float64),
        k,
        small,
        choices.randint(2, 7),
        choices.randint(0, LENGTH - 6),
    ]


class _LoopWriter(Writer):
    def at(self):
        return self.pick(*["j"] * 5, "j + 1", "j + 2", "j + first % 3", *self.irregular)

    def real(self):
        return self.pick("x[{at}]", "y[j]", "m[i, {at}]", "m[2, j]", "x[3]", "0.75", "j", *self.extra_reals)

    def formula(self):
        return self.pick(
            "{real} * 1.0",
            "{real} * 0.5 + {real}",
            "{real} - {real} * 0.25",
            "{real} / (abs({real}) + 1.5)",
            "math.sqrt(abs({real}))",
            "min({real}, {real} + 0.0)",
            "({real} + 0.0 if {test} else -0.0)",
        )

    def integer(self):
        return self.pick(
            "k[{at}]", "j", "k[j] * 3 - j", "int({real})", "k[j] >> 1", "{test}", *self.extra_integers
        )

    def test(self):
        return self.pick(
            "{real} > {real}", "k[j] & 1 == 1", "x[j] == y[j]", "j < n - 3", "(n > 9 and x[j] <= 0.0)"
        )

    def statement(self):
        return self.pick(
            "y[j] = {formula}",
            "x[{at}] = {formula}",
            "m[i, j] = {formula}",
            "k[{at}] = {integer}",
            "wide[j] = {formula}",
            "small[j] = {integer}",
            "t = {formula}\ny[j] = t",
            "if {test}:\n    m[3, {at}] = {formula}",
            "if {test}:\n    y[j] = {formula}\nelse:\n    k[j] = {integer}",
            "if j < 5:\n    y[j + 38] = 1.0",
            "if {test}:\n    found = True",
            "if {test}:\n    where = j",
            "s += {formula}",
            "a += {integer}",
            "a = max(a, {integer})",
            "a ^= {integer}",
            "best = max(best, x[j])",
            "best = max(best, abs({real}))",
            "if y[j] >= best:\n    best, where = y[j], j",
            "if {test} and x[j] > best:\n    best = x[j]\n    where = k[j]",
            "if x[j] > best or (x[j] == best and k[j] < where):\n    best, where, a = x[j], k[j], j",
        )

    def vector_statement(self):
        return self.pick(
            "v = simd.load_unaligned(x, {at}) * 0.5 + simd.maximum(v, -1.0)",
            "simd.store_unaligned(y, j, v - simd.load_unaligned(m[i], j))",
            "simd.store_unaligned(x, j + 1, simd.select(v > {real}, v, 2.0))",
            "t = simd.extract(v, 1)",
            "y[j] = {formula}",
        )

    def loop(self):
        self.irregular = self.random.choice([[], [], ["k[j] % 8", "first"]])
        self.extra_reals = self.random.choice([[], [], ["wide[j]", "s"]])
        self.extra_integers = self.random.choice([[], [], ["small[j]", "k[j] // first"]])
        bounds = self.pick("n", "n", "n", "1, n", "first, n", "4, 37", "16", "n, 0, -1", "0, n, first")
        make = self.vector_statement if self.random.random() < 0.2 else self.statement
        body = [line for _ in range(self.random.randint(1, 3)) for line in make().splitlines()]
        lines = [f"for j in range({bounds}):", *(f"    {line}" for line in body)]
        if self.random.random() < 0.25:
            return ["for i in range(first % 4):", *(f"    {line}" for line in lines)]
        return lines
