"""The disk cache spares compilations, and never changes an answer."""

import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from cellsim.kernels.cache import cached
from cellsim.kernels.host.jit import announce
from cellsim.machine import load_machine
from tests.kernels.harness import call, module_from

TEXT = """
STEP = {step}
@kernel
def inner(n: int) -> int:
    return n {operator} STEP
@kernel
def outer(n: int) -> int:
    return inner(n)
"""


@pytest.fixture
def cache(tmp_path, monkeypatch):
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


@pytest.mark.parametrize("damage", [lambda good: b"", lambda good: good[:-9], lambda good: good[:-1] + b"?"])
def test_a_damaged_entry_is_made_again(start_afresh, cache, damage):
    first = start_afresh()
    for entry in cache.glob("kernels/*"):
        entry.write_bytes(damage(entry.read_bytes()))
    assert start_afresh() == first
    assert start_afresh()[2] == []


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


def test_options_machines_and_processors_share_the_numerics_of_doubles(cache, tmp_path):
    outer = module_from(tmp_path / "example.py", TEXT.format(step=1.5, operator="<")).outer
    compiled = []
    with announce(compiled.append):
        call(outer, 1)
        call(outer.with_options(hints=False), 1, machine=load_machine("qs22"))
        call(outer, 1, unit="ppu")
    assert compiled == ["outer"]


def test_another_process_runs_the_cached_code_without_numba(start_afresh, tmp_path):
    _, cycles, _ = start_afresh()
    script = tmp_path / "script.py"
    script.write_text(
        "import sys\nfrom cellsim.kernels import kernel\nfrom cellsim.machine import Machine\n"
        + TEXT.format(step=3, operator="+")
        + "print(outer.compile(Machine(), 'spu').meter().call([10]), 'numba' in sys.modules)"
    )
    printed = subprocess.run([sys.executable, script], capture_output=True, text=True, check=True).stdout
    assert printed == f"(13, {cycles}) False\n"
