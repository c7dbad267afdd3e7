"""Which loops become SIMD, and the reason given for each that does not."""

import numpy as np
import pytest

from tests.kernels.harness import CELL, module_from

TEMPLATE = """
@kernel
def example(x: Vector, y: Vector, t: Matrix, k: IntVector, wide: Vector64, n: int) -> tuple[float, int]:
    best, where = 0.0, -1
    for j in range(n):
{body}
    return best, where
"""


def first_loop(folder, body, unit="spu", precision=np.float32, **options):
    text = TEMPLATE.format(body="\n".join(f"        {line}" for line in body.splitlines()))
    example = module_from(folder / "example.py", text).example
    return example.with_options(**options).lower(CELL, unit, precision).loops[0]


@pytest.mark.parametrize("unit", ["spu", "ppu"])
@pytest.mark.parametrize(
    "body",
    [
        "y[j] = x[j] / y[j] + math.sqrt(abs(x[j]))",
        "t[n, j] -= x[0] * t[2, j]",
        "at = n + j\ny[at] = x[j + 1] * j",
        "k[j] = int(x[j]) * k[j] // 4 + (x[j] > 0.0)",
        "if x[j] > 0.0 and k[j] != 1:\n    y[j] = x[j]\nelse:\n    k[j] = 0",
        "if k[j] == 0:\n    continue\ny[j] = 1.0 / x[j]",
        "best = max(best, abs(x[j]))",
        "where += x[j] > 0.0",
        "if x[j] != 0.0:\n    where = j",
        "if x[j] > best:\n    best, where = x[j], j",
        "size = abs(x[j])\nif k[j] > 0 and size > best:\n    best = size\n    where = j",
        "if k[j] <= where:\n    continue\nbest = x[j]\nwhere = k[j]",
        "if x[j] > best or (x[j] == best and k[j] < where):\n    best = x[j]\n    where = k[j]",
    ],
)
def test_independent_elements_and_order_free_reductions_take_four_singles_at_a_time(tmp_path, body, unit):
    loop = first_loop(tmp_path, body, unit)
    assert (loop.lanes, loop.scalar_because, len(loop.blocks)) == (4, "", 1)


@pytest.mark.parametrize(
    ("body", "reason"),
    [
        ("best += x[j]", "best is a float that each pass takes from the last"),
        ("y[j] = y[j - 1]", "one pass may write an element of y that another uses"),
        ("y[j] -= y[n] * x[j]", "it does not walk along y"),
        ("y[j] = x[k[j]]", "it indexes x indirectly"),
        ("y[j] = t[j, 0]", "it does not walk along t"),
        ("y[j] = x[2 * j]", "it does not walk along x"),
        ("k[j] = k[j] % n", "it divides integers"),
        ("if x[j] > 0.0:\n    break", "it can end a pass early"),
        ("where += 1\nk[j] = where", "each pass needs where from the last"),
        ("where = k[j] - where", "each pass needs where from the last"),
        ("best = max(best, x[j])\ny[j] = best", "best is a float"),
        ("if x[j] <= best:\n    continue\nbest = x[j]", "best is a float"),  # It would keep a NaN.
        ("best = max(x[j], best)", "best is a float"),
        ("if x[j] > best + 1.0:\n    best = x[j]", "best is a float"),
        ("if x[j] > best:\n    best = y[j]", "best is a float"),
        ("if x[j] > best:\n    best = x[j]\n    y[j] = 1.0", "best is a float"),
        ("if x[j] > best:\n    best = x[j]\n    where += 1", "best is a float"),
        ("if x[j] > best or k[j] > where:\n    best = x[j]\n    where = k[j]", "best is a float"),
        ("if x[j] > best and k[j] > where:\n    best = x[j]\n    where = k[j]", "best is a float"),
    ],
)
def test_a_loop_whose_order_matters_stays_scalar_and_says_why(tmp_path, body, reason):
    loop = first_loop(tmp_path, body)
    assert loop.lanes == 1
    assert reason in loop.scalar_because


def test_the_widest_type_decides_the_lanes_and_vmx_has_no_doubles(tmp_path):
    body = "k[j] = wide[j] > x[j]"
    assert first_loop(tmp_path, body).lanes == 2
    assert first_loop(tmp_path, body, "ppu").scalar_because == "VMX has no doubles"


def test_a_condition_needs_select_to_be_vectorised(tmp_path):
    loop = first_loop(tmp_path, "y[j] = 1.0 if x[j] > 0.0 else 0.0", select=False)
    assert (loop.lanes, loop.copies, loop.scalar_because) == (1, 1, "it has a condition, and select is off")
