"""Random kernels with nested loops, branches, jumps and calls, which plain Python can run too."""

import random

LENGTH = 13

_TEMPLATE = """
def inner(v: IntVector, x: Vector, a: int) -> int:
    b, c, s, i, j, k = 1, 2, 0.5, 0, 0, 0
{inner}
    return b - c

def outer(v: IntVector, x: Vector, m: IntMatrix, a: int) -> int:
    b, c, s, i, j, k = 3, 4, 1.5, 0, 0, 0
{outer}
    x[0] = s
    return a + b + c + i + j
"""


def random_kernels(seed):
    """The text of `inner` and `outer`, as plain functions. Integers stay small; no float is multiplied."""
    choices = random.Random(seed)
    inner, outer = _Writer(choices, is_outer=False), _Writer(choices, is_outer=True)
    return _TEMPLATE.format(inner="\n".join(inner.body(1, (), 2)), outer="\n".join(outer.body(1, (), 4)))


class Writer:
    """Fills the holes of forms by calling the methods of the same names."""

    def __init__(self, choices):
        self.random = choices

    def pick(self, *forms):
        """Fill in one of the forms. Only the holes that it has are made."""
        return self.random.choice(forms).format_map(self)

    def __getitem__(self, hole):
        return getattr(self, hole)()


class _Writer(Writer):
    def __init__(self, choices, is_outer):
        super().__init__(choices)
        self.is_outer = is_outer

    def name(self):
        return self.pick("a", "b", "c")

    def index(self):
        return self.pick(*self.counters * 4, "3", f"{{name}} % {LENGTH}", f"v[2] % {LENGTH}")

    def atom(self):
        return self.pick(
            "{name}", "{name}", "v[{index}]", "5", *self.counters, *["m[1, {index}]"] * self.is_outer
        )

    def integer(self):
        operator = self.random.choice("+-*&|^")
        return self.pick(
            "{atom}",
            f"({{atom}} {operator} {{atom}}) % 64",
            "min({atom}, {atom})",
            "{atom} // 3",
            "({atom} if {test} else {atom})",
            *["inner(m[0], x, {atom})"] * (self.is_outer and self.random.random() < 0.3),
        )

    def real(self):
        return self.pick("s", "x[{index}]", "x[{index}] + {atom}", "abs(s - x[{index}]) / 3.0", "max(s, 2.0)")

    def test(self):
        return self.pick(
            "{atom} < {atom}",
            "{atom} & 1",
            "{real} > {real}",
            "0 < {atom} <= {atom}",
            "({atom} == {atom} or not {real} < 9.0)",
            "({atom} > 2 and {atom} % 3 == 1)",
        )

    def body(self, depth, counters, size):
        lines = []
        for _ in range(self.random.randint(1, size)):
            lines += self.statement(depth, counters)
        return lines

    def statement(self, depth, counters):
        self.counters, indent = counters, "    " * depth
        kind = self.random.choice(["plain", "plain", "if", "loop"] if depth < 4 else ["plain"])
        if kind == "plain":
            forms = ["{name} = {integer}", "v[{index}] = {integer}", "x[{index}] = {real}", "s = {real}"]
            return [indent + self.pick(*forms, "b, c = c, b", "c += 1")]
        if kind == "if":
            lines = [indent + self.pick("if {test}:"), *self.arm(depth + 1, counters)]
            return lines + ([indent + "else:", *self.arm(depth + 1, counters)] * self.random.randint(0, 1))
        counter = "ijk"[len(counters)]
        if self.random.random() < 0.3:
            heading = [
                f"{counter} = 0",
                f"while {counter} < {self.pick('{integer}')} % 7:",
                f"    {counter} += 1",
            ]
        else:
            bounds = self.pick(
                "len(v)", "len(v)", "{name} % 9", "2, 7", "8", "11, {name} % 5, -2", "0, 12, a % 3 + 1"
            )
            heading = [f"for {counter} in range({bounds}):"]
        return [indent + line for line in heading] + self.body(depth + 1, (*counters, counter), 3)

    def arm(self, depth, counters):
        ending = self.random.choice(["", "", "", "return a", *["break", "continue"] * bool(counters)])
        lines = self.body(depth, counters, 2) if not ending or self.random.random() < 0.5 else []
        return lines + ["    " * depth + ending] * bool(ending)
