"""The chip's compiled code, and all that it needs of Numba."""

import os
import subprocess
import sys

import numpy as np
import pytest

from cellsim.errors import ProgramError
from cellsim.native import functions as native
from cellsim.native.jit import announce
from tests.kernels.harness import module_from

PAIR = native.layout("mask bit")
TEXT = """
from cellsim.native.functions import compiled, entry_point, inner
STEP = {step}
@inner
def callee(n):
    return n {operator} STEP
@compiled
def caller(n):
    return callee(n)
"""


@native.compiled
def shift_records(address, count):
    pairs = native.array_at(address, count, PAIR)
    native.move_bytes(address + 16, address, 16 * (count - 1))
    for n in range(count):
        pairs[native.index(n)].bit = native.lowest_bit(pairs[n].mask)
    return count


@native.compiled
def checked(n):
    if n == 7:
        raise ValueError
    return n


@native.compiled
def allocating(n):
    return int(np.arange(n).sum())


@pytest.fixture
def start_afresh(tmp_path, tmp_path_factory, monkeypatch):
    """Calls `caller(10)` as a new process would; gives the result, and whether it had to be compiled."""
    monkeypatch.setenv("CELLSIM_CACHE", str(tmp_path))

    def start(step=3, operator="+", heading=""):
        native._compiler.cache_clear()
        text = heading + TEXT.format(step=step, operator=operator)
        module = module_from(tmp_path_factory.mktemp("source") / "example.py", text)
        compiled = []
        with announce(compiled.append):
            return native.entry_point(module.caller)(10), bool(compiled)

    yield start
    native._compiler.cache_clear()


@pytest.mark.parametrize("form", [native.entry_point, lambda function: function])
def test_the_primitives_do_the_same_in_machine_code_and_in_python(form):
    pairs = np.array([(12, 0), (1 << 40, 0), (1, 0)], PAIR)
    assert form(shift_records)(native.address_of(pairs), 3) == 3
    assert pairs.tolist() == [(12, 2), (12, 2), (1 << 40, 40)]


def test_any_integer_is_an_argument_and_nothing_else_is():
    function = native.entry_point(checked)
    assert list(map(function, (-1, -(2**63), np.int32(5), np.True_))) == [-1, -(2**63), 5, 1]
    for arguments in ((), (1, 2), (None,)):
        with pytest.raises(TypeError):
            function(*arguments)
    with pytest.raises(OverflowError):
        function(2**63)


def test_an_exception_reaches_python():
    with pytest.raises(RuntimeError, match="compiled code raised"):
        native.entry_point(checked)(7)


def test_code_that_allocates_is_refused():
    with pytest.raises(ProgramError, match="cannot be compiled"):
        native.entry_point(allocating)


def test_an_entry_follows_the_callees_and_constants_but_not_the_file_or_the_lines(start_afresh):
    assert start_afresh() == (13, True)
    assert start_afresh(heading="# A new first line.\n") == (13, False)
    assert start_afresh(step=4) == (14, True)
    assert start_afresh(operator="*") == (30, True)


def test_a_damaged_entry_is_compiled_again(start_afresh, tmp_path):
    start_afresh()
    (entry,) = tmp_path.glob("kernels/*.code")
    entry.write_bytes(entry.read_bytes()[:-100])
    assert start_afresh() == (13, True)
    assert start_afresh() == (13, False)


def test_an_entry_follows_numbas_version_and_settings(start_afresh, monkeypatch):
    assert start_afresh() == (13, True)
    monkeypatch.setattr(native, "version", lambda _: "another Numba")
    assert start_afresh() == (13, True)
    monkeypatch.setenv("NUMBA_BOUNDSCHECK", "0")
    assert start_afresh() == (13, True)


def test_without_a_usable_cache_nothing_is_written_beside_the_source(start_afresh, tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("CELLSIM_CACHE", str(tmp_path / "file"))
    assert start_afresh() == start_afresh() == (13, True)
    written = {path.name for folder in tmp_path.parent.glob("source*") for path in folder.iterdir()}
    assert written == {"example.py"}


def test_with_numba_disabled_the_command_says_so():
    command = [sys.executable, "-c", "from cellsim.cli import main; main(['solve', 'example:foundry'])"]
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    finished = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert finished.returncode == 2
    assert "while NUMBA_DISABLE_JIT is set" in finished.stderr.splitlines()[-1]
