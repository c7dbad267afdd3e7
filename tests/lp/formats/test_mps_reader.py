import bz2
import csv
import gzip
from functools import partial
from math import inf

import pytest

from cellsim.errors import InputError
from solvers.lp import load
from solvers.lp.formats import text
from tests.lp.formats.contents import load_written
from tests.oracle import highs_solve

PLAIN = """\
NAME          SMALL
ROWS
 N  COST
 G  NEED
 L  ROOM
COLUMNS
    X         COST               1.5   NEED                 2
    X         ROOM                 1
    Y         COST                -3   ROOM                 4
RHS
    RHS       NEED                 6   ROOM                20
BOUNDS
 UP BND       Y                    3
ENDATA
"""
NUMBERS = ([[2, 0], [1, 4]], [1.5, -3], [6, -inf], [inf, 20], [0, 0], [inf, 3])
BOUND = " UP BND       Y                    3\n"


@pytest.fixture
def read(tmp_path):
    return partial(load_written, tmp_path / "problem.mps")


def numbers(problem):
    vectors = (problem.cost, problem.row_lower, problem.row_upper, problem.lower, problem.upper)
    return tuple(array.tolist() for array in (problem.matrix.dense_columns(0, 9), *vectors))


def edited(old, new):
    assert old in PLAIN
    return PLAIN.replace(old, new, 1)


def by_line(change):
    return "".join(change(line) + "\n" for line in PLAIN.splitlines())


SPELLINGS = {
    "plain": PLAIN,
    "gzip": gzip.compress(PLAIN.encode()),
    "bzip2": bz2.compress(PLAIN.encode()),
    **{name: PLAIN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")},
    "crlf": PLAIN.replace("\n", "\r\n"),
    "cr": PLAIN.replace("\n", "\r"),
    "no final newline": PLAIN.strip(),
    "dos end of file": PLAIN + "\x1a",
    "blank lines and comments": PLAIN.replace("\n", "\n\n* note\n   * note\n"),
    "lower case": PLAIN.lower(),
    "tabs, unindented": by_line(lambda line: "\t".join(line.split())),
    "all indented": by_line(lambda line: "  " + line),
    "no-break spaces": PLAIN.replace(" ", "\xa0"),
    "sequence numbers": by_line(lambda line: line.ljust(72) + "00000010" if line[0] == " " else line),
    "no name": edited("NAME          SMALL\n", ""),
    "blank set names": PLAIN.replace("    RHS ", "        ").replace("BND", "   "),
    "blank column name": edited("    X         ROOM", "              ROOM"),
    "spaces in names": PLAIN.replace("NEED", "N  D").replace("X  ", "X 1").replace("BND", "B D"),
    "no-break spaces, fixed": PLAIN.replace("NEED", "N  D").replace(" ", "\xa0"),
    "both forms of an accent": edited("Y ", "\xe9 ").replace("Y ", "e\u0301 "),
    "dollar comments": edited(" G  NEED", " G  NEED $ at least 6"),
    "dollar names": PLAIN.replace("NEED", "$EED"),
    "keywords as names": PLAIN.replace("X", "NAME").replace("NEED", "RANGES").replace("Y", "SOS"),
    "numbers as names": PLAIN.replace("X", "1").replace("Y", "2").replace("NEED", "1").replace("ROOM", "2"),
    "fortran exponent": edited("1.5", "15D-1"),
    "explicit zero": edited("RHS\n", "    Y NEED 0.0\nRHS\n"),
    "1e30": edited(BOUND, BOUND + " UP BND X 1e30\n"),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_every_spelling_gives_the_same_problem(read, spelling):
    problem = read(SPELLINGS[spelling])
    assert numbers(problem) == NUMBERS
    assert (problem.maximise, problem.offset, problem.warnings) == (False, 0, ())


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252", "utf-16"])
def test_names_keep_their_accents_and_spaces(read, encoding):
    assert read(PLAIN.replace("X    ", "é € 1").encode(encoding)).column_names == ("é € 1", "Y")


@pytest.mark.parametrize(
    ("kind", "width", "bounds"),
    [("G", -2, (6, 8)), ("L", 2, (4, 6)), ("E", 2, (6, 8)), ("E", -2, (4, 6)), ("E", -1e30, (-inf, 6))],
)
def test_a_range_gives_a_row_its_other_side(read, kind, width, bounds):
    problem = read(edited("BOUNDS", f"RANGES\n R NEED {width}\nBOUNDS").replace(" G ", f" {kind} "))
    assert (problem.row_lower[0], problem.row_upper[0]) == bounds


@pytest.mark.parametrize(
    ("records", "bounds", "warning"),
    [
        ("LO B Y -1", (-1, inf), ""),
        ("FX B Y 2", (2, 2), ""),
        ("FR B Y", (-inf, inf), ""),
        ("FR Y", (-inf, inf), ""),
        ("FR B Y 0", (-inf, inf), ""),
        ("UP B Y 4; MI B Y", (-inf, 4), ""),
        ("PL B Y", (0, inf), ""),
        ("UP B Y 0", (0, 0), ""),
        ("LO B Y -Infinity; UP B Y 1e20", (-inf, inf), ""),
        ("UP B Y -2; LO B Y 0", (0, -2), ""),
        ("UP B Y 1e25", (0, inf), "taken as infinite"),
        ("UP B Y -2", (-inf, -2), "negative upper bound"),
        ("FR B Y; UP B Y 5", (-inf, 5), "replaced"),
        ("BV B Y", (0, 1), "relaxation"),
        ("BV Y 1", (0, 1), "relaxation"),
        ("LI B Y 2; UI B Y 5", (2, 5), "relaxation"),
        ("UP B Y 4; UP OTHER Y 9", (0, 4), "'OTHER'"),
    ],
)
def test_bounds(read, records, bounds, warning):
    problem = read(edited(BOUND, " " + records.replace(";", "\n") + "\n"))
    assert (problem.lower[1], problem.upper[1]) == bounds
    assert [warning in given for given in problem.warnings] == ([True] if warning else [])


@pytest.mark.parametrize(
    "section", ["OBJSENSE MAX", "OBJSENSE\n    MAXIMIZE", "objsense\nmax", "OBJSEN\n MAX", "OBJSENS MAX"]
)
@pytest.mark.parametrize("before", ["NAME", "ROWS", "COLUMNS", "ENDATA"])
def test_objsense_maximises(read, section, before):
    assert read(edited(before, f"{section}\n{before}")).maximise


@pytest.mark.parametrize(
    ("record", "bounds"),
    [("UP BND Z 5", (0, 5)), ("LO Z 2", (2, inf)), ("FR BND Z", (-inf, inf)), ("MI Z", (-inf, inf))],
)
def test_a_column_named_only_in_bounds_is_added_with_a_warning(read, record, bounds):
    problem = read(edited(BOUND, f"{BOUND} {record}\n"))
    assert numbers(problem)[:2] == ([[2, 0, 0], [1, 4, 0]], [1.5, -3, 0])
    assert (problem.lower[2], problem.upper[2]) == bounds
    assert problem.warnings == ("these columns are in no row and not in the objective: 'Z'",)


def test_no_column_comes_from_an_ignored_set_or_from_half_a_sets_name(read):
    assert read(edited(BOUND, BOUND + " UP OTHER Z 5\n")).column_names == ("X", "Y")
    problem = read(edited(BOUND, " FR B D       Y\n").replace("Y", "7"))
    assert (problem.column_names, problem.lower[1]) == (("X", "7"), -inf)


def test_a_sense_in_a_comment_is_not_obeyed_silently(read):
    problem = read("*SENSE:Maximize\n" + PLAIN)
    assert not problem.maximise
    assert "minimising" in problem.warnings[0]


def test_the_objectives_right_hand_side_is_minus_its_constant(read):
    assert read(edited("BOUNDS", "    RHS COST -10\nBOUNDS")).offset == 10


def test_the_first_n_row_is_the_objective_unless_objname_names_another(read):
    two = edited(" G  NEED", " N  NEED")
    assert (read(two).cost.tolist(), read(two).row_names) == ([1.5, -3], ("ROOM",))
    assert read(two.replace("ROWS", "OBJNAME\n NEED\nROWS")).cost.tolist() == [2, 0]


def test_marked_columns_are_relaxed_and_binary_unless_bounded(read):
    problem = read(edited("COLUMNS\n", "COLUMNS\n M 'MARKER' 'INTORG'\n"))
    assert problem.upper.tolist() == [1, 3]
    assert problem.warnings[0].endswith("LP relaxation: 'X', 'Y'")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", ":1: the file is empty"),
        (edited("ENDATA\n", ""), ":13: the file ends in BOUNDS without ENDATA"),
        (edited("X         ROOM", "X         HALL"), ":8: unknown row 'HALL'"),
        (edited("X         ROOM", "X         room"), ":8: unknown row 'room'.*case-sensitive"),
        (edited(BOUND, BOUND + " LO BND 1\n"), ":14: unknown column 'BND'"),
        (edited("Y                    3", "Y 2                  3"), ":13: expected a bound's type"),
        (edited("COLUMNS", f"BOUNDS\n{BOUND}COLUMNS"), ":8: COLUMNS must come before BOUNDS"),
        (edited("1.5", "NaN"), ":7: 'NaN' is not a number"),
        (edited("1.5", "1_5"), ":7: '1_5' is not a number"),
        (edited("1.5", "1,5"), ":7: '1,5' has a comma"),
        (edited("1.5", "1e30"), ":7: '1e30' counts as infinite"),
        (edited("1.5", "1e-999"), ":7: '1e-999' is too small"),
        (edited("   20", "2 000"), ":11: expected a set's name"),
        (edited("   6   ROOM                20", ""), ":11: expected a set's name"),
        (edited("   6", "1e30"), ":11: row 'NEED' can never meet"),
        (edited(" L  ROOM", " L  NEED"), ":5: row 'NEED' is declared twice"),
        (edited(" L  ROOM", " Q  ROOM"), ":5: unknown row type 'Q'"),
        (edited("X         ROOM", "X         NEED"), ":8: column 'X' has a second value for row 'NEED'"),
        (edited("RHS\n", " X COST 1\nRHS\n"), ":10: column 'X' appears twice"),
        (edited("6   ROOM", "6   NEED"), ":11: row 'NEED' has a second value in RHS"),
        (edited(BOUND, BOUND + " UP BND Y 4\n"), ":14: column 'Y' already has the upper bound 3"),
        (edited(BOUND, " UP BND Y\n"), ":13: expected a bound's type"),
        (edited(BOUND, " LO BND Y 1e30\n"), ":13: no value of column 'Y'"),
        (edited("COST", "COST 0 1 1e-6 0"), ":3: several objectives"),
        (edited(" UP", " SC"), ":13: semi-continuous"),
        (edited("ENDATA", "QUADOBJ\n X X 1\nENDATA"), ":14: quadratic terms"),
        (edited("ENDATA", "QCMATRIX NEED\n X X 1\nENDATA"), ":14: quadratic constraints"),
        (PLAIN + "NAME SMALL\nQMATRIX\n X X 1\nENDATA\n", ":16: quadratic terms"),
        (edited("ENDATA", "SOS\n S1 SOS\nENDATA"), ":14: SOS constraints"),
        (edited("COLUMNS\n", "COLUMNS\n S1 SET 'MARKER' 'SOSORG'\n"), ":7: SOS constraints"),
        (edited("BOUNDS", "BUONDS"), ":12: 'BUONDS' is neither a section"),
        (edited("ROWS", "OBJSENSE\nROWS"), ":3: OBJSENSE must be followed by MAX or MIN"),
        (edited("SMALL\n", "SMALL\nOBJSENSE MOST\n"), ":2: the objective's sense must be MAX or MIN"),
        (edited("ENDATA", "RHS\nENDATA"), ":14: section RHS appears twice"),
        (PLAIN + PLAIN, ":16: section ROWS comes after ENDATA"),
        (SPELLINGS["spaces in names"].replace("-3", "-x"), ":9: '-x' is not a number"),
        ("\nname,cost\n", ":2: expected MPS's NAME or ROWS, or Minimize or Maximize"),
        (b"\x7fELF\x02\x00", ":1: not a text file"),
        (b"PK\x03\x04", ": unpack this zip file"),
        (SPELLINGS["gzip"][:-9], ": the gzip data is truncated"),
        (SPELLINGS["bzip2"][:-9], ": the bzip2 data is truncated"),
        (SPELLINGS["utf-16"][:-1], ": the UTF-16 text is truncated"),
        ("*\n" + "x" * (text.MAX_LINE + 1), ":2: the line is longer"),
    ],
    ids=lambda value: value if isinstance(value, str) and value.startswith(":") else "",
)
def test_a_bad_file_gives_one_line_with_the_place_and_cause(read, content, message):
    with pytest.raises(InputError, match=r"problem\.mps" + message) as error:
        read(content)
    assert "\n" not in str(error.value)


def test_a_file_cut_anywhere_is_refused(read):
    for length in range(len(PLAIN) - 1):
        with pytest.raises(InputError):
            read(PLAIN[:length])


def test_the_size_limit_applies_to_unpacked_content(read, monkeypatch):
    monkeypatch.setattr(text, "MAX_BYTES", 1 << 20)
    with pytest.raises(InputError, match="larger than the limit of 1 MiB"):
        read(gzip.compress(b"*\n" * (1 << 20)))


def test_a_directory_or_missing_file_is_named(tmp_path):
    with pytest.raises(InputError, match="is a directory"):
        load(tmp_path)
    with pytest.raises(InputError, match=r"absent\.mps: no such file"):
        load(tmp_path / "absent.mps")


REFUSED = {"duplicate_entry.mps": ":7: .* second value", "gurobi-relax.lp": ":116: semi-continuous"}


@pytest.mark.parametrize("folder", ["cases", "formats", "formats/one-reader"])
def test_files_from_other_tools_give_their_known_answers(lp_data, folder):
    rows = csv.DictReader((lp_data / folder / "expected.csv").read_text().splitlines())
    for row in rows:
        path = lp_data / folder / row["file"]
        if refusal := REFUSED.get(path.name):
            with pytest.raises(InputError, match=refusal):
                load(path)
        else:
            objective = (
                pytest.approx(float(row["objective"]), abs=1e-9, rel=1e-6) if row["objective"] else None
            )
            assert highs_solve(load(path)) == (row["status"], objective), path.name
    assert rows.line_num > 1


def test_netlibs_awkward_files_read_to_their_known_sizes(lp_data):
    awkward = {"forplan", "qap8", "e226", "blend", "sierra", "gfrd-pnc", "boeing2", "greenbea"}
    rows = csv.DictReader((lp_data / "reference.csv").read_text().splitlines())
    rows = [row for row in rows if row["name"] in awkward]
    assert len(rows) == 9
    for row in rows:
        problem = load(lp_data / row["set"] / f"{row['name']}.mps.gz")
        expected = [float(row[key]) for key in ("rows", "cols", "nonzeros", "objective_constant")]
        assert [*problem.shape, len(problem.matrix.values), problem.offset] == expected, row["name"]
