"""What the compiler refuses, and how it says so."""

import linecache

import pytest

from cellsim.errors import InputError
from cellsim.kernels import Vector, kernel
from tests.kernels.harness import CELL, module_from, run

HEADING = """
TABLE = [1, 2]
@kernel
def half(v: Vector) -> float:
    return v[0] / 2
@kernel
def wrong(x: Vector, t: Matrix, k: IntVector, n: int):
"""
FIRST_LINE = 9


@pytest.mark.parametrize(
    ("body", "problem"),
    [
        ("print(n)", "a kernel can call other kernels, len"),
        ("y = [1.0]", r"`\[1.0\]` is not part of the kernel language"),
        ("y = x[1:]", "`1:` is not part"),
        ("y = x.sum()", "`x.sum` is not part"),
        ("y = 'text'", "`'text'` is not part"),
        ("assert n", "`assert n` is not part"),
        ("y = n in x", "`n in x` is not part"),
        ("while n: pass\nelse: pass", None),
        ("for v in n: pass", "`n` is not an array"),
        ("for v in enumerate(x): pass", "needs two names"),
        ("for v in reversed(x): pass", "must run over range"),
        ("for i in range(0, n, 0): pass", "cannot be zero"),
        ("for i in range(x[0]): pass", r"`x\[0\]` is not an integer"),
        ("for i in range(n): i += 1", "i must be an int that only this loop sets"),
        ("y = missing", "missing is not defined"),
        ("y = TABLE[0]", "TABLE is not a parameter, a variable, a number or a tuple of numbers"),
        ("y += 1", "y has no value here"),
        ("y = 0\ny += x[0]", "y is of type int, and cannot be given a float"),
        ("k[0] = 0.5", "k is of type int, and cannot be given a float"),
        ("y = x[0.0]", "`0.0` is not an integer"),
        ("y = x[0, 1]", "`x` cannot be indexed in this way"),
        ("y = t.shape[2]", "`t.shape` cannot be indexed in this way"),
        ("y = len(n)", "`n` is not an array"),
        ("y = x + 1", "`x` is not a number"),
        ("t[0] = x", r"`t\[0\]` cannot be given this value"),
        ("x = 1.0", "x is an array"),
        ("y, z = 1, 2, 3", "cannot be given this value"),
        ("y = x[0] % 2", "take integers"),
        ("y = x[0] ** n", "must be a constant int from 0 to 16"),
        ("y = n & 0xFFFFFFFF", "does not fit a 32-bit integer"),
        ("y = 1 / 0", "a constant has no value"),
        ("y = n or 1", "outside a condition, `or` takes only bools"),
        ("y = 0 < half(x) < 1", "a call in the middle of a chained comparison"),
        ("row = t[0]\nrow = x", "row already stands for something else"),
        ("if n: row = t[0]\ny = row[0]", "row has no value here"),
        ("y = half(k)", "v of half must be a 1-D array of double"),
        ("y = half(x, n)", "half takes 1 arguments"),
        ("wrong(x, t, k, n)", "wrong is recursive"),
        ("return x", "is not a number"),
        ("if n: return 1\nreturn 1, 2", "it returns 2 values here, not 1"),
    ],
)
def test_what_cannot_be_lowered_is_an_error_that_names_its_line(tmp_path, body, problem):
    lines = body.splitlines()
    module = module_from(tmp_path / "bad.py", HEADING + "".join(f"    {line}\n" for line in lines))
    line = FIRST_LINE + len(lines) - 1 if problem else FIRST_LINE
    with pytest.raises(InputError, match=rf"^kernel wrong, bad.py line {line}: .*{problem or 'is not part'}"):
        module.wrong.compile(CELL, "spu")


@pytest.mark.parametrize(
    ("definition", "problem"),
    [
        ("def wrong(x): pass", "line 4: parameter x must be annotated as one of bool, int, float, Vector"),
        ("def wrong(x: list): pass", "parameter x must be annotated"),
        ("def wrong(n: int = 1): pass", "have no defaults"),
        ("def wrong(x: Vector) -> Vector: return x", "can return only numbers"),
        ("def wrong(n: int) -> int:\n    if n: return 1", "can reach its end without returning a value"),
        ("async def wrong(): pass", "a plain def"),
    ],
)
def test_a_bad_signature_is_refused(tmp_path, definition, problem):
    with pytest.raises(InputError, match=problem):
        module_from(tmp_path / "bad.py", f"@kernel\n{definition}\n").wrong.compile(CELL, "spu")


@pytest.mark.parametrize(
    ("options", "problem"),
    [({"unroll": 0}, "from 1 to 64"), ({"simd": "no"}, "True or False"), ({"unrol": 2}, "no option unrol")],
)
def test_a_bad_option_is_refused(options, problem):
    with pytest.raises(InputError, match=problem):
        kernel(**options)


def test_a_function_without_source_gets_a_clear_error():
    scope = {}
    exec("def typed_in(): pass", scope)
    with pytest.raises(InputError, match="typed_in: its source cannot be found"):
        kernel(scope["typed_in"])


def test_a_kernel_can_be_defined_in_a_notebook_cell(monkeypatch):
    # IPython keeps the text of a cell in `linecache`, under a name that is no file.
    cell, scope = "@kernel\ndef twice(n: int) -> int:\n    return 2 * n\n", {"kernel": kernel}
    monkeypatch.setitem(linecache.cache, "<cell 1>", (len(cell), None, cell.splitlines(True), "<cell 1>"))
    exec(compile(cell, "<cell 1>", "exec"), scope)
    assert run(scope["twice"], 21) == 42


def test_a_kernel_inside_a_function_sees_its_variables_and_kernels():
    scale = 3

    @kernel
    def scaled(x: float) -> float:
        """A docstring is no statement."""
        if x < 0:
            return 0
        return scale * x

    @kernel
    def both(x: float) -> float:
        total: float = 0
        total += scaled(x) + scaled(-x)
        return total

    assert run(both, -2.5) == 7.5


def test_a_variant_is_made_once_and_leaves_the_original_alone():
    @kernel(unroll=2)
    def clear(x: Vector) -> None:
        x[0] = 0.0

    scalar = clear.with_options(simd=False)
    assert scalar is clear.with_options(simd=False)
    assert scalar.with_options(simd=True) is clear
    assert (scalar.options.simd, scalar.options.unroll, clear.options.simd) == (False, 2, True)
