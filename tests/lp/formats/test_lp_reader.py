import gzip
from fractions import Fraction
from functools import partial
from math import inf

import pytest

from cellsim.errors import InputError
from solvers import exact
from tests.lp.formats.contents import contents, highs_contents, load_written

PLAIN = """\
Maximize
 gain: 1.5 x - 3 y + 7
Subject To
 need: 2 x >= 6
 room: x + 4 y <= 20
Bounds
 -1 <= y <= 3
End
"""
NUMBERS = (True, 7, [[2, 0], [1, 4]], [1.5, -3], [6, -inf], [inf, 20], [0, -1], [inf, 3])
BOUND = "-1 <= y <= 3"
GUROBI = "\\ LP format - for model browsing. Use MPS format to capture full model detail.\n"


@pytest.fixture
def read(tmp_path):
    return partial(load_written, tmp_path / "problem.lp")


def edited(old, new):
    assert old in PLAIN
    return PLAIN.replace(old, new, 1)


def named(name):
    return PLAIN.replace(" y", f" {name}")


SHARED_WITH_HIGHS = {
    "plain": PLAIN,
    "upper case": PLAIN.upper(),
    "crlf": PLAIN.replace("\n", "\r\n"),
    "tabs": PLAIN.replace(" ", "\t"),
    "no final newline": PLAIN.strip(),
    "comments": PLAIN.replace("\n", " \\ End <= 3\n\n\\* note *\\\n"),
    "a term a line": PLAIN.replace(" + ", "\n+")
    .replace(" - ", "\n-")
    .replace(": ", ":\n")
    .replace(">=", "\n>="),
    "signs end lines": PLAIN.replace(" + ", " +\n").replace(" - ", " -\n").replace(">=", ">=\n"),
    "a factor ends a line": PLAIN.replace("4 y", "4\ny").replace("3 y", "3\ny"),
    "no spaces": PLAIN.replace(" ", "").replace("SubjectTo", "st"),
    "no labels": PLAIN.replace("gain:", "").replace("need:", "").replace("room:", ""),
    "space before a colon": PLAIN.replace(":", " :"),
    "exponents": edited("1.5 x", "15e-1x").replace("20", "2.E+1").replace("4 y", ".4e1 y"),
    "signed sides": edited(">= 6", ">= +6").replace("-1", "- 1"),
    "two signs": edited("- 3 y", "+ -3 y").replace("+ 4", "- - 4"),
    "constant first": edited("1.5 x - 3 y + 7", "7 + 1.5 x - 3 y"),
    "repeated terms": edited("x + 4 y", "3 x + y - 2 x + 3 y"),
    "zero term": edited("2 x", "2 x + 0 y"),
    "times": edited("4 y", "4 * y"),
    "separate bounds": edited(BOUND, "y >= -1\n 3 >= y"),
    "infinite bounds": edited(BOUND, f"{BOUND}\n 0 <= x <= +Infinity"),
    "1e30": edited(BOUND, f"{BOUND}\n x <= 1e30"),
    "empty sections": edited("End", "bin\ngen\nsemi\nend"),
    "punctuation in names": named("y(a,'b')#1.5_~{c}!$%&?@"),
    **{word: edited("Maximize", word) for word in ("max", "MAXIMUM")},
    **{word: edited("Subject To", word) for word in ("st", "s.t.", "such that", "SUBJECT  TO")},
    "bound": edited("Bounds", "bound"),
}
SPELLINGS = {
    **SHARED_WITH_HIGHS,
    "one line": PLAIN.replace("\n", " "),
    "split sense": edited(">=", "> ="),
    "gzip": gzip.compress(PLAIN.encode()),
    **{name: PLAIN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be")},
    "cr": PLAIN.replace("\n", "\r"),
    "typeset": PLAIN.replace("<=", "\u2264").replace(">=", "\u2265").replace("-", "\u2212"),
    "british": edited("Maximize", "Maximise"),
    "colons after headers": edited("Maximize", "max:").replace("To", "To:"),
    "st and a colon": edited("Subject To", "s.t.:"),
    "semicolons": edited("7", "7;").replace("6", "6;").replace("20", "20 ;").replace("<= 3", "<= 3;"),
    "strict senses": PLAIN.replace("<=", "<").replace(">=", ">"),
    "senses turned": PLAIN.replace("<=", "=<").replace(">=", "=>"),
    "descending bound": edited(BOUND, "3 >= y >= -1"),
    "two bounds on a line": edited(BOUND, "y <= 3 -1 <= y"),
    "constant on the left": edited("2 x >= 6", "1 + 2 x - 5 >= 2"),
    "number first": edited("2 x >= 6", "6 <= 2 x"),
    "range with an infinite side": edited("2 x >= 6", "6 <= 2 x <= inf"),
    "odd labels": edited("need", "1a-b").replace("room", "r[x<=1]"),
    "keywords as labels": edited("gain", "max").replace("need", "bounds").replace("room", "end"),
    "keywords as labels, alone": edited("gain:", "min:\n").replace("need:", "max:\n"),
    "brackets in names": named("y[a-b,1.5][2]"),
    "Gurobi's infinity": GUROBI + edited(BOUND, "-infinity <= y <= 3\n y >= -1"),
    "a name that Gurobi wrote": GUROBI + named("y[a]"),
    **{f"a column called {name}": named(name) for name in ("e1", "d2", "inflow", "nancy", "\xe9t\xe9")},
    **{
        f"a column called {name}": named(name).replace(f"-1 <= {name} <= 3", f"{name} >= -1\n{name} <= 3")
        for name in ("end", "st", "bin", "gen", "min", "free", "bounds", "subject", "sos")
    },
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_every_spelling_gives_the_same_problem(read, tmp_path, spelling):
    problem = read(SPELLINGS[spelling])
    assert (contents(problem), problem.warnings) == (NUMBERS, ())
    if spelling in SHARED_WITH_HIGHS:
        assert highs_contents(tmp_path / "problem.lp") == NUMBERS


@pytest.mark.parametrize(
    ("row", "entries", "sides"),
    [
        ("1 <= x - y <= 8", [1, -1], (1, 8)),
        ("8 >= x + 2 >= -1", [1, 0], (-3, 6)),
        ("x == 2", [1, 0], (2, 2)),
        ("<= 3", [0, 0], (-inf, 3)),
        ("0 >= -5", [0, 0], (-5, inf)),
        ("x >= -1e30", [1, 0], (-inf, inf)),
        ("0.1 x + 0.2 x - 0.3 x + y + 0.1 >= 0.3", [0, 1], (0.2, inf)),
        ("1e19 x + x + 0 x - 1e19 x + 1e19 + 3 >= 1e19", [1, 0], (-3, inf)),
    ],
)
def test_rows(read, row, entries, sides):
    _, _, matrix, _, lower, upper, *_ = contents(read(edited("2 x >= 6", row)))
    assert (matrix, lower, upper) == ([entries, [1, 4]], [sides[0], -inf], [sides[1], 20])


@pytest.mark.parametrize(
    ("text", "bounds", "warning"),
    [
        ("y free", (-inf, inf), ""),
        ("y Free\n y <= 2", (-inf, 2), ""),
        ("y = -2", (-2, -2), ""),
        ("2 = y", (2, 2), ""),
        ("-INF <= y <= -2", (-inf, -2), ""),
        ("3 <= y <= 2", (3, 2), ""),
        ("y <= -2", (0, -2), "negative upper bound"),
        ("y <= 2\n y <= 5", (0, 5), "given twice"),
        ("y <= 2\n y free", (-inf, 2), "only the lower bound"),
        ("Y <= 2", (0, inf), "in no row and not in the objective: 'Y'"),
        ("Generals\n y", (0, inf), "relaxation: 'y'"),
        ("Binaries\n x y", (0, 1), "relaxation: 'x', 'y'"),
        ("y = 1\nbin\n y", (1, 1), "relaxation"),
        ("-3 <= y <= 5\nBinary\n y", (0, 1), "wider bounds"),
        ("Integers\n y\nBounds\n y <= 2", (0, 2), "relaxation"),
        ("\\* constant term = 2.5 *\\", (0, inf), "only in a comment"),
        ("\\* at most *\\ y <= 2", (0, inf), "ignored: 'y <= 2'"),
    ],
)
def test_bounds(read, text, bounds, warning):
    problem = read(edited(" " + BOUND, text))
    assert (problem.lower[1], problem.upper[1]) == bounds
    assert warning in problem.warnings[-1] if warning else not problem.warnings


@pytest.mark.parametrize(
    ("row", "name"),
    [("x/2 >= 1", "x/2"), ("$2y >= 1", "$2y"), ("f(a-b) >= 1", "b)"), ("where\n -x >= 1", "where")],
)
def test_a_legal_name_that_is_likely_a_slip_gets_a_warning(read, row, name):
    assert read(edited("need: 2 x >= 6", row)).warnings[0].endswith(repr(name))


@pytest.mark.parametrize("name", ["gen", "end", "bin"])
@pytest.mark.parametrize("section", ["Binaries\n{}\nx\nEnd", "binary\n  {}\n  x\nend"])
def test_a_listed_column_may_spell_a_keyword(read, name, section):
    assert read(named(name).replace("End", section.format(name))).upper.tolist() == [1, 1]


@pytest.mark.parametrize("objective", ["Minimize\n", "min\n obj:\n", "min obj: 0\n", ""])
def test_the_objective_may_be_empty(read, objective):
    assert contents(read(objective + "st\n -x >= 1\nEnd\n")) == (
        False,
        0,
        [[-1]],
        [0],
        [1],
        [inf],
        [0],
        [inf],
    )


def test_unnamed_rows_get_names_that_no_other_has(read):
    assert read(edited("need:", "").replace("room", "c1")).row_names == ("c1_", "c1")


def test_after_gurobis_header_only_spaces_part_words(read):
    problem = read(GUROBI + named("2a-b"))
    assert (contents(problem), problem.column_names) == (NUMBERS, ("x", "2a-b"))
    assert "one name: '2a-b'" in problem.warnings[0]


def test_two_rows_are_one_range_only_if_their_terms_agree(read):
    assert read(edited("room: x + 4 y", "need~upper: 2 x")).row_upper.tolist() == [20]
    assert read(edited("room", "need~upper")).row_upper.tolist() == [inf, 20]


def test_a_column_is_the_constant_only_if_it_is_fixed_at_1_and_in_no_row(read):
    text = edited("7", "7 ~constant").replace("End", "~constant = 1\nEnd")
    assert contents(read(text)) == NUMBERS
    assert read(text.replace("= 1", "= 2")).shape == read(text.replace("2 x", "~constant")).shape == (2, 3)


def test_a_stray_byte_spoils_no_name_and_another_code_page_is_noticed(read):
    problem = read(b"\\ caf\xe9\n" + named("\xe9t\xe9").encode())
    assert (problem.column_names, problem.warnings) == (("x", "\xe9t\xe9"), ())
    assert "not UTF-8" in read(named("\u0441\u0442\u0430\u043b\u044c").encode("cp1251")).warnings[0]


def test_decimals_are_read_exactly(tmp_path):
    path = tmp_path / "tenths.lp"
    path.write_text("max\n 0.1 x + 0.2 x + 0.7\nst\n 0 <= 0.9 x - 0.1 <= 0.2\nend\n")
    assert exact.solve(path).objective == Fraction(8, 10)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("\\ nothing\n", ":1: the file is empty"),
        ("\\ a comment\nBounds\nEnd", ":2: expected Minimize"),
        (edited("End\n", ""), ":7: the file ends without End"),
        (edited("Subject To\n", ""), ":3: expected Subject To"),
        (edited("Subject To", "Subjet To"), ":3: expected .* or Subject To"),
        (edited("Bounds", "Bonuds"), ":7: expected a number, found the column 'y'"),
        (edited("Bounds", "Bounds:"), ":6: 'Bounds:' may be a section or a row's name"),
        (edited("room", "need"), ":5: row 'need' is declared twice"),
        (edited("room", "floor space"), ":5: .*a name cannot hold a space"),
        (edited("x + 4 y", "x 4 y"), ":5: expected \\+, -, <=, >= or =, found '4'"),
        (edited(" >= 6", ""), ":5: expected \\+, -, <=, >= or =, found 'room'"),
        (edited(" 6", ""), ":5: expected a number, found 'room'"),
        (edited("6", "6 y"), ":4: 'y' follows the right-hand side"),
        (edited("6", "6 - 2"), ":4: '-' follows the right-hand side"),
        (edited("6", "y"), ":4: expected a number, found the column 'y'"),
        (edited("6", "6 000"), ":4: .*a number cannot hold a space"),
        (edited("6", "inf"), ":4: nothing can be >= inf"),
        (edited("6", "nan"), ":4: expected a number, found 'nan'"),
        (edited("6", "1/2"), ":4: expected the end of the row"),
        (edited(">=", "!="), ":4: 'not equal'"),
        (edited("2 x >= 6", "1 <= x >= 6"), ":4: the two senses"),
        (edited("1.5", "1,5"), ":2: '1,5' has a comma"),
        (edited("20", "2,000.5"), ":5: '2,000.5' has a comma"),
        (edited("1.5", "1.5.2"), ":2: '1.5.2' is not a number"),
        (edited("1.5", "NaN"), ":2: 'NaN' is not a finite number"),
        (edited("7", "inf"), ":2: 'inf' is not a finite number"),
        (edited("1.5", "1e30"), ":2: '1e30' counts as infinite"),
        (edited("1.5", "1.5D+02"), ":2: '1.5D\\+02' is ambiguous"),
        (edited("1.5 x", "3/2x"), ":2: '/2x' is not a name"),
        (edited("4 y", "4(x + y)"), ":5: '\\(x' is not a name"),
        (edited("4 y", "y\xb2"), ":5: 'y\xb2' is not a name"),
        (named("e1").replace("4 e1", "4e1"), ":5: '4e1' may be a number or a multiple of 'e1'"),
        (edited(BOUND, "2 y <= 3"), ":7: a bound compares one column"),
        (edited(BOUND, "x + y <= 3"), ":7: expected <=, >=, = or 'free'"),
        (edited(BOUND, "x, y <= 3"), ":7: 'x,' is not a name"),
        (edited("Bounds", "x,y >= 0\nBounds"), ":6: 'x,y' is a list of columns"),
        (edited("4 y", "4_000y"), ":5: '4_000' is not a number"),
        (edited("gain:", "z ="), ":2: the objective's name is followed by a colon"),
        (edited(BOUND, "y <= 3 x"), ":7: expected the end of the bound"),
        (edited(BOUND, "# y <= 3"), ":7: .*a comment begins with"),
        (named("gen").replace("End", "bin\n x\ngen\nend"), ":10: 'gen' may be a column or a section"),
        (edited("+ 7", "+ [ x ^ 2 ] / 2"), ":2: quadratic terms"),
        (edited("4 y", "[x*y]"), ":5: quadratic terms"),
        (edited("4 y", "x * y"), ":5: .*quadratic terms"),
        (edited("4 y", "y^2"), ":5: quadratic terms"),
        (edited("- 3 y", "+ __pwl(y)"), ":2: piecewise-linear"),
        (edited("2 x >= 6", "y = 1 -> x >= 6"), ":4: indicator constraints"),
        (edited("2 x >= 6", "y = MAX ( x , 1 )"), ":4: expected a number, found 'MAX'"),
        (edited("End", "SOS\n s: S1 :: x:1 y:2\nEnd"), ":8: SOS constraints"),
        (edited("End", "Generals\n x\nSemi-Continuous\n y\nEnd"), ":10: semi-continuous"),
        (GUROBI + edited("End", "Semi-continuous\n y\nEnd"), ":9: semi-continuous"),
        (edited("End", "General Constraints\n y = ABS ( x )\nEnd"), ":8: general constraints"),
        (edited("End", "PWLObj\n x: (0, 0) (1, 1)\nEnd"), ":8: piecewise-linear"),
        (edited("Bounds", "Lazy Constraints\n x <= 9\nBounds"), ":6: lazy constraints"),
        (edited("Maximize", "Maximize multi-objectives"), ":1: several objectives"),
        (GUROBI + edited("Maximize", "Maximize multi-objectives"), ":2: several objectives"),
        (edited("Bounds", "Minimize\n x\nBounds"), ":6: a second objective"),
        ("max: 3x + 2y;\nc1: x + y <= 4;\n", ":2: .*lp_solve's format"),
        (PLAIN + PLAIN, ":9: 'Maximize' comes after End"),
        (PLAIN + "FREE x\n", ":9: 'FREE x' comes after End"),
    ],
    ids=lambda value: value if value.startswith(":") else "",
)
def test_a_bad_file_gives_one_line_with_the_place_and_cause(read, content, message):
    with pytest.raises(InputError, match=r"problem\.lp" + message) as error:
        read(content)
    assert "\n" not in str(error.value)


def test_a_file_cut_anywhere_is_refused(read):
    whole = named("endow").replace("room", "ending").replace("End", " endow <= 2\nGenerals\n endow\nEnd")
    assert read(whole).shape == (2, 2)
    for length in range(len(whole) - 1):
        with pytest.raises(InputError):
            read(whole[:length])
