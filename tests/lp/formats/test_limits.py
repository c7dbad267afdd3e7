"""A huge file is refused before it is parsed, and a long read shows its progress."""

import bz2
import gzip
import io
import re
import sys

import pytest

from cellsim import progress
from cellsim.errors import InputError
from solvers.lp import load
from solvers.lp.formats import text

NAMES = [f"n{k}" for k in range(40)]
LP = "min\n" + "".join(f" + 1 {name}" for name in NAMES) + "\nst\n"
LP += "".join(f" {name} >= 1\n" for name in NAMES) + "end\n"
MPS = "ROWS\n" + "".join(f" G {name}\n" for name in NAMES) + "COLUMNS\n"
MPS += "".join(f" {name} {name} 1\n" for name in NAMES) + "ENDATA\n"
formats = pytest.mark.parametrize("content", [LP, MPS], ids=["lp", "mps"])


def follow_advice(monkeypatch, refusal):
    monkeypatch.setenv(*re.search(r"set (\w+)=(\w+) in the environment", str(refusal.value)).groups())


@formats
@pytest.mark.parametrize("what", ["rows", "columns", "terms"])
@pytest.mark.parametrize("pack", [bytes, gzip.compress, bz2.compress])
@pytest.mark.parametrize("piped", [False, True])
def test_a_refusals_advice_lifts_the_limit(monkeypatch, tmp_path, content, what, pack, piped):
    path = tmp_path / "big"
    path.write_bytes(pack(content.encode()))

    def read():
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(path.read_bytes())))
        return load("-" if piped else path)

    monkeypatch.setitem(text.LIMITS, what, 39)
    with pytest.raises(InputError, match=f"(big|<stdin>):.* limit of 39 {what}") as refusal:
        read()
    follow_advice(monkeypatch, refusal)
    assert read().shape == (40, 40)


@formats
def test_a_file_at_the_limits_is_read(monkeypatch, tmp_path, content):
    monkeypatch.setattr(text, "LIMITS", {"rows": 40, "columns": 40, "terms": 100})
    (tmp_path / "big").write_text(content)
    assert load(tmp_path / "big").shape == (40, 40)


def test_a_very_long_number_is_refused_until_the_limit_is_lifted(monkeypatch, tmp_path):
    (tmp_path / "long").write_text(f"min\n 0.{'3' * 2000} x\nend")
    with pytest.raises(InputError, match=r"long:2: .* limit of 1,000 digits") as refusal:
        load(tmp_path / "long")
    follow_advice(monkeypatch, refusal)
    assert load(tmp_path / "long").cost.tolist() == [1 / 3]


@pytest.mark.parametrize("term", [" + 0 x", "+0x", "\n x r 0"])
def test_too_many_terms_are_refused_before_any_is_parsed(tmp_path, term):
    piece = gzip.compress(term.encode() * 1_000_000)
    (tmp_path / "big.gz").write_bytes(gzip.compress(b"not a problem\n") + piece * 35)
    with pytest.raises(InputError, match="limit of 10,000,000 terms"):
        load(tmp_path / "big.gz")


@formats
def test_a_long_read_shows_its_progress(monkeypatch, tmp_path, capsys, content):
    monkeypatch.setattr(progress, "_LOG_SECONDS", 0)
    monkeypatch.setattr(text, "CHUNK", 4096)
    (tmp_path / "big").write_text(content.replace("\n", " " * 500 + "\n"))
    with progress.showing_progress():
        load(tmp_path / "big")
    shares = [int(share) for share in re.findall(r"reading .*big \((\d+)%\)", capsys.readouterr().err)]
    assert shares == sorted(shares) and shares[0] < 50 < shares[-1]
