"""The disk cache spares compilations, and never changes an answer."""

import json
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import llvmlite
import pytest

from cellsim.kernels.host import flags
from cellsim.machine import load_machine
from cellsim.native import jit
from cellsim.native.cache import cached, source_digest
from cellsim.native.jit import announce
from tests.kernels.harness import call, module_from

TEXT = """
STEP = {step}
@kernel
def inner(n: int) -> int:
    return n {operator} STEP
@kernel(hints=False)  # The wait for a hinted return would hide so little arithmetic.
def outer(n: int) -> int:
    return inner(n)
"""
SOLVE = """
import json, os, sys
from unittest.mock import patch
import solvers
os.cpu_count = lambda: 1  # No other process compiles, so every miss is seen here.
from cellsim.native.cache import cached, source_digest
from cellsim.native import jit

(folder,) = sys.argv[1:]
usual_folder = os.environ.get("CELLSIM_CACHE", "")
os.environ["CELLSIM_CACHE"] = folder
missed = []

def watched(kind, key, compile):
    def make():
        missed.append(key)
        with patch.dict(os.environ, CELLSIM_CACHE=usual_folder):
            return cached(kind, key, compile)
    return cached(kind, key, make)

jit.cached = watched
record = solvers.solve("example:foundry", spes=1).to_dict()
del record["host_seconds"]
print(json.dumps([record, len(missed), "numba" in sys.modules]))
"""


def cut_short(good):
    return good[: len(good) // 2]


def emptied(good):
    return b""


def partly_zeroed(good):
    start = len(good) // 3
    size = min(start, 4096)
    return good[:start] + bytes(size) + good[start + size :]


def damage_every_file(folder, damage):
    for file in filter(Path.is_file, folder.rglob("*")):
        file.write_bytes(damage(file.read_bytes()))


@pytest.fixture
def cache(tmp_path, monkeypatch):
    flags.function_address()  # All kernels share it, and it is loaded once in a process.
    monkeypatch.setenv("CELLSIM_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache"


@pytest.fixture
def start_afresh(cache, tmp_path_factory):
    """Calls `outer(10)` as a new process would; gives the result, the cycles, and what was compiled."""

    def start(step=3, operator="+", heading=""):
        text = heading + TEXT.format(step=step, operator=operator)
        module = module_from(tmp_path_factory.mktemp("source") / "example.py", text)
        compiled = []
        with announce(compiled.append):
            return (*call(module.outer, 10)[:2], compiled)

    return start


def test_a_kernel_is_compiled_once_even_if_its_lines_move(start_afresh):
    result, cycles, compiled = start_afresh()
    assert (result, compiled) == (13, ["outer"])
    assert start_afresh(heading="# A new first line.\n") == (13, cycles, [])


def test_an_edit_to_a_constant_or_a_callee_takes_effect(start_afresh):
    _, adding, _ = start_afresh()
    assert start_afresh(step=4) == (14, adding, ["outer"])
    result, multiplying, compiled = start_afresh(operator="//")
    assert (result, compiled) == (3, ["outer"])
    assert multiplying > adding


@pytest.mark.parametrize(
    ("owner", "name", "value"),
    [
        (sys, "version", "another Python"),
        (llvmlite, "__version__", "another llvmlite"),
        (jit, "_SOURCE", "another compiler"),
        (jit, "_host", lambda host=jit._host: (*host()[:2], "")),
    ],
)
def test_another_compiler_or_processor_gets_its_own_entry(start_afresh, monkeypatch, owner, name, value):
    first = start_afresh()
    monkeypatch.setattr(owner, name, value)
    assert start_afresh() == first


@pytest.mark.parametrize("damage", [cut_short, emptied, partly_zeroed])
def test_a_damaged_kernel_is_compiled_again(start_afresh, cache, damage):
    first = start_afresh()
    damage_every_file(cache, damage)
    assert start_afresh() == first
    assert start_afresh()[2] == []


def test_a_solve_gives_the_same_record_after_every_file_of_its_cache_is_damaged(tmp_path):
    def solve():
        """The record, the number of functions that the cache lacked, and whether Numba was imported."""
        return json.loads(subprocess.check_output([sys.executable, "-c", SOLVE, tmp_path]))

    # Compiling the chip is slow, so the runs copy what they lack from the suite's usual cache.
    record, functions, _ = solve()
    assert functions == len(list(tmp_path.glob("kernels/*.code"))) > 0
    for damage in (cut_short, emptied, partly_zeroed):
        damage_every_file(tmp_path, damage)
        assert solve()[:2] == [record, functions]
    assert solve() == [record, 0, False]


def test_an_entry_under_another_name_is_not_used(cache):
    cached("test", "one", lambda: b"one")
    (first,) = cache.glob("kernels/*")
    cached("test", "two", lambda: b"two")
    (second,) = set(cache.glob("kernels/*")) - {first}
    first.replace(second)
    assert cached("test", "two", lambda: b"made again") == b"made again"


def test_a_cache_that_cannot_be_written_only_costs_time(start_afresh, cache):
    cache.write_text("a file, where the folder should be")
    assert start_afresh() == start_afresh()
    assert start_afresh()[::2] == (13, ["outer"])


def test_writers_at_the_same_time_leave_one_whole_entry(cache):
    content = bytes(range(256)) * 4096
    with ThreadPoolExecutor(8) as pool:
        assert set(pool.map(lambda _: cached("test", "key", lambda: content), range(32))) == {content}
    assert len(list(cache.glob("kernels/*"))) == 1
    assert cached("test", "key", lambda: b"made again") == content


def test_options_machines_and_processors_share_the_host_code_of_doubles(cache, tmp_path):
    outer = module_from(tmp_path / "example.py", TEXT.format(step=1.5, operator="<")).outer
    compiled = []
    with announce(compiled.append):
        call(outer, 1)
        call(outer.with_options(hints=False), 1, machine=load_machine("qs22"))
        call(outer, 1, unit="ppu")
    assert compiled == ["outer"]


def test_a_source_file_that_has_moved_cannot_drop_out_of_a_key():
    with pytest.raises(FileNotFoundError, match=r"moved\.py"):
        source_digest("native/cache.py", "kernels/moved.py")
