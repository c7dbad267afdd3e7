"""The lexer of the CPLEX LP format, which splits a file into tokens and recognises its keywords."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from solvers.lp.formats.builder import Builder
from solvers.lp.formats.text import FormatError, quoted

SIGNS = {"+": 1, "-": -1}
SENSES = {"<": "<=", "<=": "<=", "=<": "<=", ">": ">=", ">=": ">=", "=>": ">=", "=": "=", "==": "="}
INFINITIES = ("inf", "infinity")
TRUNCATED = "the file ends without End: it may be truncated"

_SPELLINGS = {
    "Minimize": "min, minimize, minimise, minimum",
    "Maximize": "max, maximize, maximise, maximum",
    "Subject To": "subject to, such that, subjectto, subj to, st, st., s.t, s.t., s. t.",
    "Bounds": "bound, bounds",
    "Generals": "gen, general, generals, int, ints, integer, integers",
    "Binaries": "bin, binary, binaries",
    "End": "end",
    "semi-continuous columns": "semi, semis, semicontinuous, semi - continuous, semi continuous",
    "semi-integer columns": "semi - integer, semi integer, semi integers",
    "SOS constraints": "sos, sos1, sos2",
    "lazy constraints": "lazy constraints",
    "user cuts": "user cuts",
    "general constraints": "general constraints, general constraint, gencons, g.c.",
    "piecewise-linear terms": "pwl, pwlobj",
    "scenarios": "scenario",
}
KEYWORDS = {
    tuple(spelling.split()): section
    for section, spellings in _SPELLINGS.items()
    for spelling in spellings.split(", ")
}
"""The section that each sequence of lower-case words begins. Unsupported sections are in lower case."""
KEYWORD_STARTS = {words[0] for words in KEYWORDS}

# A thousands separator is taken into a number, which is then refused. Gurobi allows anything in brackets.
_NUMBER = (
    r"(?:[0-9](?:[0-9,]|['_][0-9]{3})*+(?:\.[0-9,]*)?|\.[0-9][0-9,]*)(?:[eE][+-]?[0-9]+|(?=\.)[0-9.,]+)?"
)
_NUMERAL = re.compile(_NUMBER)
_LETTERS = r"[^-+*^<>=:\[\]\s]"
_NAME = rf"(?!;){_LETTERS}+(?:\[[^\s\[\]]*\]{_LETTERS}*|\]{_LETTERS}*|\[)*(?<!;)"
_TOKEN = re.compile(rf"->|[-+]|{_NUMBER}|!=|{_NAME}|[<>=]+|\S")
_TERMS_ONLY = re.compile(
    r"(?: ++(?:[-+]?+[0-9]++(?:\.[0-9]++)?+(?:e[-+][0-9]++)?+|[-+]|[A-Za-z_][A-Za-z0-9_(),.]*+))++ *+"
)
_GUROBI_TOKEN = re.compile(r"(?:->|[-+](?=[0-9.]|inf)|semi(?=-)|(?<=semi)-)|:|\S*[^\s:]", re.IGNORECASE)
_LABEL = re.compile(r"\s*((?:[^\s:<>=\[]|\[[^\s\[\]]*\])++)\s*:")
_SPLIT_SENSE = re.compile(r"([<>])\s+=|=\s+([<>])")
_FORTRAN = re.compile(r"(?<![\w.])[0-9]*\.[0-9]+[dD][+-][0-9]{2}(?![\w.])")
_TYPESET = str.maketrans(
    {"\u2212": "-", "\u2013": "-", "\u2264": "<=", "\u2265": ">=", "\xd7": "*", "\u221e": "inf"}
)

_PROBLEM_NAME = re.compile(r"(?:Problem(?: name)?\s*:|Model\s|\*\s*Problem:)\s*(.*?)(?:\*\\)?\s*$")
_GUROBI_HEADER = "LP format - for model browsing"
_ARITHMETIC = re.compile(r"/[0-9.]+$|^[$\u20ac\xa3][0-9.]|^%$")
_FOREIGN_COMMENTS = ("#", "//", "%", "!")
_UNSUPPORTED = {
    **dict.fromkeys("[]^", "quadratic terms are not supported"),
    **dict.fromkeys(("->", "<->"), "indicator constraints are not supported"),
    "*": "'*' only joins a number to a column: quadratic terms are not supported, and comments begin with \\",
    "": TRUNCATED,
}


class Keyword(NamedTuple):
    """A section's keyword, which is `length` tokens long."""

    section: str
    length: int


_NO_KEYWORD = Keyword("", 0)


class Lexer:
    """A cursor over the tokens of a file. It holds one line at a time: `tokens[position]` is the next token.

    `peek` moves on to the next line when this one is used up. `ahead` and `keyword` look at this line alone.
    """

    def __init__(self, lines: Iterator[tuple[int, str]], builder: Builder) -> None:
        self._lines = lines
        self._builder = builder
        self._line = ""
        self.gurobi = False  # Gurobi parts tokens by spaces alone, and so allows names such as a-b and 2x
        self.line_number = 1
        self.tokens: list[str] = []
        self.position = 0

    @property
    def indent(self) -> int:
        """The count of spaces before this line's first token."""
        return len(self._line) - len(self._line.lstrip())

    def peek(self) -> str:
        """The next token, or "" at the end of the file."""
        if self.position < len(self.tokens):
            return self.tokens[self.position]
        for number, line in self._lines:
            self.line_number = number
            if "\\" in line:
                line, comment = line.split("\\", 1)
                self._comment(comment.strip())
            if tokens := self._split(line):
                self._line = line
                self.tokens = tokens
                self.position = 0
                return tokens[0]
        return ""

    def take(self) -> str:
        """Take the token that `peek` or `ahead` has just shown."""
        self.position += 1
        return self.tokens[self.position - 1]

    def ahead(self, count: int = 0) -> str:
        """A later token of this line, or "" if the line ends first."""
        position = self.position + count
        return self.tokens[position] if position < len(self.tokens) else ""

    def keyword(self) -> Keyword:
        """The keyword that the next tokens spell. Its section is "" if they spell none."""
        if self.ahead().lower() in KEYWORD_STARTS:
            for count in (3, 2, 1):
                words = tuple(map(str.lower, self.tokens[self.position : self.position + count]))
                if words in KEYWORDS:
                    return Keyword(KEYWORDS[words], len(words))
        return _NO_KEYWORD

    def label(self) -> str | None:
        """Take a name and its colon, if they are next."""
        name = self.peek()
        if self.ahead(1) != ":":
            return None
        self.position += 2
        return name

    def sign(self) -> int:
        """Take any signs that are next, and return their product."""
        product = 1
        while self.peek() in SIGNS:
            product *= SIGNS[self.take()]
        return product

    def after_number(self) -> str | None:
        """What follows the next signed number on its line, or None if no number is next."""
        token = self.peek()
        count = 0
        while token in SIGNS:
            count += 1
            token = self.ahead(count)
        return self.ahead(count + 1) if is_numeral(token) or token.lower() in INFINITIES else None

    def unexpected(self, expected: str) -> FormatError:
        """The error for a next token that cannot stand where it does."""
        token = self.peek()
        if token in _UNSUPPORTED:
            return FormatError(_UNSUPPORTED[token])
        if token == self.ahead(1) == ":":
            return FormatError("SOS constraints are not supported")
        hint = ""
        if self.tokens[0].startswith(_FOREIGN_COMMENTS) or token.startswith(_FOREIGN_COMMENTS):
            hint = "; a comment begins with \\"
        elif self.position and ":" in self.tokens[self.position :]:
            hint = "; a name cannot hold a space"
        elif self.position and is_numeral(token) and is_numeral(self.ahead(-1)):
            hint = "; a number cannot hold a space"
        return FormatError(f"expected {expected}, found {quoted(token)}{hint}")

    def _split(self, line: str) -> list[str]:
        if _TERMS_ONLY.fullmatch(padded := " " + line):  # most lines of a large file: this is much quicker
            return padded.replace(" +", " + ").replace(" -", " - ").split()
        if self.gurobi:
            return _GUROBI_TOKEN.findall(line)
        if not line.isascii():
            line = line.translate(_TYPESET)
        if "=" in line:
            if "!=" in line or "<>" in line:
                raise FormatError("'not equal' is not a linear constraint")
            line = _SPLIT_SENSE.sub(lambda sense: (sense[1] or sense[2]) + "=", line)
        if ("D+" in line or "D-" in line or "d+" in line or "d-" in line) and (
            number := _FORTRAN.search(line)
        ):
            raise FormatError(
                f"{quoted(number[0])} is ambiguous: write an exponent with E, or put spaces in a sum"
            )
        if ":" in line and (label := _LABEL.match(line)):
            return [label[1], ":", *_TOKEN.findall(line, label.end())]
        return _TOKEN.findall(line)

    def _comment(self, comment: str) -> None:
        """Read a comment. Some writers leave there what the format cannot hold."""
        if not self.tokens:
            self.gurobi |= comment.startswith(_GUROBI_HEADER)
            if len(comment) < 300 and (name := _PROBLEM_NAME.match(comment)):
                self._builder.name = name[1].strip() or self._builder.name
        if comment.startswith("* constant term ="):
            self._builder.warn(
                "the objective's constant is only in a comment, and is left out", comment[2:-3]
            )
        elif comment.startswith("*") and (rest := comment.partition("*\\")[2].partition("\\")[0].strip()):
            self._builder.warn("a comment runs to the end of its line, so this is ignored", rest)


def is_numeral(token: str) -> bool:
    """Whether a token is meant as a number."""
    return bool(_NUMERAL.fullmatch(token))


def is_name(token: str) -> bool:
    """Whether a token is neither a number nor punctuation."""
    return bool(token.strip("+-*^<>=:[];")) and not is_numeral(token)


def is_one_token(name: str) -> bool:
    """Whether every reader would take a name as a single token."""
    return _TOKEN.findall(name.translate(_TYPESET)) == [name]


def looks_like_arithmetic(name: str) -> bool:
    """Whether a name, though legal, may be meant otherwise: x/2, $5, or half of f(a-b)."""
    return name.count("(") != name.count(")") or name[0].isnumeric() or bool(_ARITHMETIC.search(name))
