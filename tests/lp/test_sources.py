import bz2
import gzip
import io
import os
import sys
import tracemalloc

import pytest

from cellsim.errors import InputError
from solvers.lp import load
from solvers.lp.formats import text
from tests.lp.formats.contents import contents
from tests.oracle import highs_solve


@pytest.mark.parametrize("pack", [bytes, gzip.compress, bz2.compress])
@pytest.mark.parametrize("name", ["foundry.mps", "workshop.lp"])
def test_a_dash_is_standard_input(monkeypatch, examples, pack, name):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(pack((examples / name).read_bytes()))))
    assert contents(load("-")) == contents(load(examples / name))
    with pytest.raises(InputError, match="<stdin>:1: the file is empty"):
        load("-")


def test_a_pipe_is_read_by_its_path(examples):
    reading, writing = os.pipe()
    os.write(writing, gzip.compress((examples / "workshop.lp").read_bytes()))
    os.close(writing)
    assert load(f"/dev/fd/{reading}").shape == (5, 5)
    os.close(reading)


def test_the_format_is_told_by_content(tmp_path, examples):
    for name, disguise in (("foundry.mps", "a.lp"), ("workshop.lp", "a.mps.gz")):
        (tmp_path / disguise).write_bytes((examples / name).read_bytes())
        assert contents(load(tmp_path / disguise)) == contents(load(examples / name))


def test_examples_load_by_name_from_any_folder(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    statuses = {
        "foundry": "optimal",
        "workshop.lp": "optimal",
        "Infeasible": "infeasible",
        "unbounded": "unbounded",
    }
    assert {name: highs_solve(load(f"example:{name}"))[0] for name in statuses} == statuses
    with pytest.raises(InputError, match=r"no such example; there are example:foundry, .*example:workshop"):
        load("example:../lp/text.py")


def test_packed_content_past_the_limit_is_refused_without_being_held(monkeypatch, tmp_path):
    monkeypatch.setattr(text, "MAX_BYTES", 32 << 20)
    monkeypatch.setattr(text, "_UNMEASURED_CHUNKS", 1)
    megabyte = gzip.compress(b"*\n" * (1 << 19))
    (tmp_path / "large.gz").write_bytes(megabyte * 3)
    assert text.read_text(tmp_path / "large.gz").content == b"*\n" * (3 << 19)
    (tmp_path / "large.gz").write_bytes(megabyte * 40)
    tracemalloc.start()
    with pytest.raises(InputError, match="larger than the limit of 32 MiB"):
        load(tmp_path / "large.gz")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 << 20


@pytest.mark.parametrize("before", range(12))
def test_the_line_limit_is_exact_wherever_a_chunk_ends(monkeypatch, before):
    monkeypatch.setattr(text, "CHUNK", 4)
    monkeypatch.setattr(text, "MAX_LINE", 10)
    start = b"\n" * before + b"x" * 10
    assert list(text.decode("f", start + b"\r\ny").lines()) == [(before + 1, "x" * 10), (before + 2, "y")]
    with pytest.raises(InputError, match=f"f:{before + 1}: the line is longer than 10 "):
        list(text.decode("f", start + b"x\ny").lines())
