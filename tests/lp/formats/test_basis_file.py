import gzip
from dataclasses import replace
from math import inf

import numpy as np
import pytest

from cellsim.errors import InputError
from solvers.lp.basis import AT_LOWER, AT_UPPER, AT_ZERO, BASIC, Basis
from solvers.lp.formats.basis_file import read_basis, write_basis
from tests.oracle import make_problem

PROBLEM = make_problem(np.ones(12), np.ones(4), [(-1e9, 1e9)] * 3, [(-1e9, 1e9)] * 4)
PLAIN = "NAME          made\n XU x0        r2\n XL x3        r0\n UL x1\nENDATA\n"
STATUSES = [BASIC, AT_UPPER, AT_LOWER, BASIC, AT_LOWER, BASIC, AT_UPPER]


@pytest.fixture
def read(tmp_path):
    def read(content, problem=PROBLEM):
        (tmp_path / "start.bas").write_bytes(content.encode() if isinstance(content, str) else content)
        return read_basis(tmp_path / "start.bas", problem).statuses.tolist()

    return read


def basis(statuses):
    return Basis(np.array(statuses[:4], np.int8), np.array(statuses[4:], np.int8))


SPELLINGS = {
    "plain": PLAIN,
    "free, lower case": "name\nxu x0 r2\nxl\tx3\tr0\nul x1\nll x2\nendata",
    "cplex": "* ENCODING=ISO-8859-1\n" + PLAIN.replace("made", "made  Iterations 0  Rows 3  Cols 4"),
    "clp": "NAME  made  VALUES\n XU x0    r2  1.\n XL x3    r0  -2e3\n"
    " UL x1  _dummy_  3.\n BS x2  _dummy_  0.0\nENDATA",
    "utf-16, crlf": PLAIN.replace("\n", "\r\n\r\n").encode("utf-16"),
    "gzip": gzip.compress(PLAIN.encode()),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_every_spelling_gives_the_same_basis(read, spelling):
    assert read(SPELLINGS[spelling]) == STATUSES


@pytest.mark.parametrize(
    ("records", "doubtful"),
    [
        ("BS x0\n BS x3\n UL x1\n LL r0\n BS r1\n UL r2", False),
        ("XU x0 r2\n LL r0\n UL x1\n BS x3 2.5", False),
        ("XU x0 r2\n XL x3 r0\n UL x1\n BS x2 _dummy_ 2.5", False),
        ("XU x0 r2\n XL x3 r0\n UL x1\n BS x2", True),
    ],
)
def test_bs_has_the_meaning_that_gives_a_valid_basis(tmp_path, records, doubtful):
    (tmp_path / "start.bas").write_text(f"NAME\n {records}\nENDATA\n")
    start = read_basis(tmp_path / "start.bas", PROBLEM)
    assert start.statuses.tolist() == STATUSES
    assert [warning.endswith("basic variables: 'x2'") for warning in start.warnings] == [True] * doubtful


def test_we_write_the_standard_records(tmp_path):
    write_basis(basis(STATUSES), PROBLEM, tmp_path / "out.bas")
    records = " XL x0        r0\n UL x1\n XU x3        r2\n"
    assert (
        tmp_path / "out.bas"
    ).read_text() == f"* cellsim basis format 1\nNAME          made\n{records}ENDATA\n"


@pytest.mark.parametrize("statuses", [STATUSES, [BASIC, BASIC, AT_ZERO, BASIC, AT_ZERO, AT_UPPER, AT_LOWER]])
@pytest.mark.parametrize(
    ("columns", "rows"),
    [
        (("a", "a b", "a 1", "1"), ("b c", "2", "c")),
        (("a long name", "ENDATA", "*", "a  long name"), ("another long name", "1", "_dummy_")),
    ],
)
def test_a_written_basis_reads_back_equal(tmp_path, statuses, columns, rows):
    problem = replace(PROBLEM, column_names=columns, row_names=rows)
    write_basis(basis(statuses), problem, tmp_path / "out.bas")
    assert read_basis(tmp_path / "out.bas", problem).statuses.tolist() == statuses


def test_a_free_column_needs_no_record(tmp_path):
    problem = replace(PROBLEM, lower=np.full(4, -inf), upper=np.full(4, inf))
    write_basis(basis([AT_ZERO] * 4 + [BASIC] * 3), problem, tmp_path / "out.bas")
    assert (tmp_path / "out.bas").read_text().endswith("made\nENDATA\n")


@pytest.mark.parametrize("name", ["", "x1", "a\nb"])
def test_a_name_that_would_not_read_back_is_refused(tmp_path, name):
    with pytest.raises(InputError, match="reads back"):
        write_basis(
            basis(STATUSES), replace(PROBLEM, column_names=(name, "x1", "x2", "x3")), tmp_path / "o.bas"
        )


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("ENDATA\n", "", ":4: the basis ends without ENDATA"),
        ("x0", "y0", ":2: the problem has no column 'y0'"),
        ("r2", "r9", ":2: the problem has no row 'r9'"),
        ("r2", "", ":2: expected a column and a row"),
        ("x1", "x1 x2", ":4: only a value may follow"),
        ("r2", "r0", ":3: row 'r0' appears twice"),
        ("x1", "x0", ":4: column 'x0' appears twice"),
        ("x1", "MPS_Rgr1", ":4: .*Gurobi adds for a ranged row"),
        ("UL x1", "UL r1", ":5: the basis has 2 basic variables, but the problem has 3 rows"),
        ("UL x1", "BS x1\n BS x2\n LL r1", ":7: the basis has 4 basic variables"),
        ("UL", "UP", ":4: expected a record of a basis"),
        ("made", "made\nROWS", ":2: this is a problem, not a basis"),
        ("NAME", "* cellsim basis format 2\nNAME", ":1: format '2' is unknown"),
        ("ENDATA", "ENDATA\n UL x2", ":6: 'UL x2' comes after ENDATA"),
    ],
)
def test_a_bad_basis_gives_the_place_and_cause(read, old, new, message):
    with pytest.raises(InputError, match=r"start\.bas" + message):
        read(PLAIN.replace(old, new))
