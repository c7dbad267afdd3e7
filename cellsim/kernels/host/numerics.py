"""From the tree to the Python text that Numba compiles: the arithmetic, bounds checks and edge counters.

The text does not depend on the machine or on the options of the lowering. Those only set the costs and
the loop widths in the meter's state.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from cellsim.kernels.host import layout
from cellsim.kernels.host.formulas import FORMULAS
from cellsim.kernels.language.jumps import escapes
from cellsim.kernels.language.loops import Affine, LoopFacts, is_innermost, is_straight
from cellsim.kernels.language.operators import convert
from cellsim.kernels.language.tree import (
    BYTES,
    TIERS,
    Assign,
    Call,
    Constant,
    Element,
    Expression,
    For,
    If,
    Jump,
    Operation,
    Program,
    Site,
    Statement,
    Store,
    Type,
    Variable,
    While,
    has_load,
    reads_in,
    statements_in,
    stores_in,
)

MOST_PASSES = 1 << 32
"""A `while` loop that makes this many passes in one call is taken never to end."""


@dataclass(frozen=True)
class Check:
    """Something that can go wrong at run time. `problem` may hold `{index}` and `{length}`."""

    site: Site
    problem: str

    @staticmethod
    def endless(site: Site) -> "Check":
        return Check(site, "this loop has made {length} passes in one call, and is taken never to end")

    @staticmethod
    def no_step(site: Site) -> "Check":
        return Check(site, "the step of the range is zero")


class Numerics:
    """The text of a function `numerics(arguments)`. It returns cycles, or `-n` if `checks[n - 1]` failed."""

    def __init__(self, program: Program, unit: str) -> None:
        self.checks: list[Check] = []
        self._formulas = FORMULAS[unit]
        self._lines: list[str] = []
        self._depth = 0
        self._proven: dict[tuple[Expression, Variable], str] = {}
        with self._suite("def numerics(arguments):"):
            self._start(program)
            self._statements(program.body)
            for slot, result in enumerate(program.results, layout.slot(program.counters)):
                self._write(f"state[{slot}] = {self._formula(result.type, 'result', result.name)}")
            for branch in statements_in(program.body):
                if isinstance(branch, If):
                    then, otherwise, rarer = (f"counters[{branch.counter + part}]" for part in range(3))
                    self._write(f"{rarer} = lesser({then}, {otherwise})")
            self._write(f"return settle(counters, {program.counters}, state)")
        self.text = "\n".join(self._lines) + "\n"

    def _write(self, line: str) -> None:
        self._lines.append("    " * self._depth + line)

    @contextmanager
    def _suite(self, heading: str) -> Iterator[None]:
        self._write(heading)
        self._depth += 1
        yield
        self._depth -= 1

    def _formula(self, kind: Type, name: str, *operands: str) -> str:
        return self._formulas[kind][name].format(*operands)

    def _start(self, program: Program) -> None:
        words = (f"arguments[{position}]" for position in range(1, 1 + 4 * len(program.parameters)))
        self._write("state = int64_pointer(arguments[0])")
        self._write(f"counters = new_counters({program.counters})")
        self._write("counters[0] = 1")
        self._write("returning = False")
        for entry in program.parameters.values():
            if isinstance(entry, Variable):
                self._write(f"{entry.name} = {self._formula(entry.type, 'argument', next(words))}")
                continue
            self._write(f"{entry.field('data').name} = {self._formula(entry.type, 'pointer', next(words))}")
            if entry.dimensions == 2:
                self._write(f"{entry.field('rows').name} = {next(words)}")
            self._write(f"{entry.field('columns').name} = {next(words)}")
            if entry.dimensions == 2:
                self._write(f"{entry.field('stride').name} = {next(words)} // {BYTES[entry.type]}")
        for variable in program.variables:
            self._statement(Assign(variable, convert(Constant("bool", False), variable.type)))

    def _statements(self, body: list[Statement]) -> None:
        for statement in body:
            self._statement(statement)

    def _statement(self, statement: Statement) -> None:
        match statement:
            case Assign(target, value):
                self._write(f"{target.name} = {self._value(value)}")
            case Store(target, value):
                stored = self._formula(target.type, "store", self._value(value))
                self._write(f"{self._element(target)} = {stored}")
            case Jump("return"):
                self._write("returning = True")
                self._write("break")
            case Jump(kind):
                self._write(kind)
            case Call(body):
                with self._suite("while True:"):
                    self._statements(body)
                    self._write("break")
                self._write("returning = False")
            case If():
                self._if(statement)
            case While() | For():
                self._loop(statement)

    def _if(self, branch: If) -> None:
        with self._suite(f"if {self._value(branch.condition)}:"):
            self._write(f"counters[{branch.counter}] += 1")
            self._statements(branch.then)
        with self._suite("else:"):
            self._write(f"counters[{branch.counter + 1}] += 1")
            self._statements(branch.otherwise)

    def _loop(self, loop: While | For) -> None:
        passes = f"counters[{loop.counter + 1}]"
        if isinstance(loop, For):
            self._for(loop)
        else:
            self._write(f"before{loop.counter} = {passes}")
            with self._suite(f"while {self._value(loop.condition)}:"):
                endless = Check.endless(loop.site)
                self._write(f"{passes} = {self._check(passes, str(MOST_PASSES), endless)} + 1")
                self._statements(loop.body)
            self._write(f"counters[{loop.counter}] += {passes} > before{loop.counter}")
        if "return" in escapes(loop.body):
            with self._suite("if returning:"):
                self._write("break")

    def _for(self, loop: For) -> None:
        start, stop, step = map(self._value, (loop.start, loop.stop, loop.step))
        trips = f"trips{loop.counter}"
        if not isinstance(loop.step, Constant):
            self._write(self._check(f"int64({step} == 0)", "1", Check.no_step(loop.site)))
        self._write(f"{trips} = trip_count({start}, {stop}, {step})")
        if is_straight(loop.body):
            left = trips
            for counter in range(loop.counter, loop.counter + 2 * TIERS, 2):
                left = f"count_tier(counters, {counter}, {left}, state[{layout.slot(counter, layout.WIDTH)}])"
            self._write(left)
        else:
            self._write(f"counters[{loop.counter}] += {trips} > 0")
        stepping = self._stepping_indices(loop)
        if not stepping:
            self._passes(loop)
            return
        # An index that is in bounds in the first and last pass always is. Then a copy of the loop without
        # checks runs, which the host can vectorise. If not, a branch may still prevent the access.
        ends = (start, f"({start} + ({trips} - 1) * {step})")
        tests = [
            f"within({self._affine(index, ends[0])}, {self._affine(index, ends[1])}, {length.name})"
            for (_, length), index in stepping.items()
        ]
        with self._suite(f"if {' & '.join(dict.fromkeys(tests))}:"):
            self._proven = {key: self._affine(index, loop.variable.name) for key, index in stepping.items()}
            self._passes(loop)
            self._proven = {}
        with self._suite("else:"):
            self._passes(loop)

    def _passes(self, loop: For) -> None:
        trip = f"trip{loop.counter}"
        self._write(f"{trip} = int64(0)")
        with self._suite(f"while {trip} < trips{loop.counter}:"):
            self._write(
                f"{loop.variable.name} = {self._value(loop.start)} + {trip} * {self._value(loop.step)}"
            )
            self._write(f"{trip} += 1")
            if not is_straight(loop.body):
                self._write(f"counters[{loop.counter + 1}] += 1")
            self._statements(loop.body)

    def _stepping_indices(self, loop: For) -> dict[tuple[Expression, Variable], Affine]:
        """The indices, each with its bound, that can be checked ahead of an innermost loop."""
        if not is_innermost(loop.body):
            return {}
        facts = LoopFacts(loop)
        elements = [part for part in reads_in(loop.body) if isinstance(part, Element)] + stores_in(loop.body)
        return {
            (index, length): affine
            for element in elements
            for index, length, _ in index_checks(element)
            if (affine := facts.affine(index)) and not has_load(*(term for _, term in affine.terms))
        }

    def _affine(self, index: Affine, variable: str) -> str:
        terms = [(index.slope, variable), *((factor, self._value(term)) for factor, term in index.terms)]
        parts = [text if factor == 1 else f"{factor} * {text}" for factor, text in terms if factor]
        return f"({' + '.join([*parts, str(index.offset)] if index.offset or not parts else parts)})"

    def _check(self, index: str, length: str, check: Check) -> str:
        self.checks.append(check)
        return f"checked({index}, {length}, state, {len(self.checks)})"

    def _element(self, element: Element) -> str:
        array = element.array
        *row, column = (
            self._proven.get((index, length)) or self._check(self._value(index), length.name, check)
            for index, length, check in index_checks(element)
        )
        offset = f"{row[0]} * {array.field('stride').name} + {column}" if row else column
        return f"{array.field('data').name}[{offset}]"

    def _value(self, expression: Expression) -> str:
        match expression:
            case Constant(kind, value):
                return self._formula(kind, "constant", repr(value))
            case Variable(name=name):
                return name
            case Element():
                return self._formula(expression.type, "load", self._element(expression))
            case Operation("bool", "and" | "or" as name, (left, right)) if has_load(right):
                return f"({self._value(left)} {name} {self._value(right)})"
            case _:
                operands = expression.operands
                return self._formula(operands[0].type, expression.name, *map(self._value, operands))


def index_checks(element: Element) -> list[tuple[Expression, Variable, Check]]:
    """Each index of an element, its bound, and what to say if it is outside that."""
    array = element.array

    def check(what: str, counted: str) -> Check:
        return Check(
            element.site, f"{what} {{index}} is outside {array.name}, which has {{length}} {counted}"
        )

    rows, columns = array.field("rows"), array.field("columns")
    if element.row is None:
        return [(element.column, columns, check("index", "elements"))]
    return [(element.row, rows, check("row", "rows")), (element.column, columns, check("column", "columns"))]
