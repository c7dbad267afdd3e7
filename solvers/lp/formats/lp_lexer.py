"""The words of a file in the CPLEX LP format, and which of them are its keywords."""

import re

from solvers.lp.formats.builder import Fault, Model
from solvers.lp.formats.text import Text, quoted

SIGNS = {"+": 1, "-": -1}
SENSES = {"<": "<=", "<=": "<=", "=<": "<=", ">": ">=", ">=": ">=", "=>": ">=", "=": "=", "==": "="}
INFINITIES = ("inf", "infinity")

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
KEYWORDS = {tuple(one.split()): section for section, all_ in _SPELLINGS.items() for one in all_.split(", ")}
"""The section that each sequence of lower-case words begins. Those that we cannot solve are in lower case."""
OPENINGS = {words[0] for words in KEYWORDS}

# A thousands separator is taken into a number, which is then refused. Gurobi allows anything in brackets.
_NUMBER = (
    r"(?:[0-9](?:[0-9,]|['_][0-9]{3})*+(?:\.[0-9,]*)?|\.[0-9][0-9,]*)(?:[eE][+-]?[0-9]+|(?=\.)[0-9.,]+)?"
)
_NUMERAL = re.compile(_NUMBER)
_LETTERS = r"[^-+*^<>=:\[\]\s]"
_NAME = rf"(?!;){_LETTERS}+(?:\[[^\s\[\]]*\]{_LETTERS}*|\]{_LETTERS}*|\[)*(?<!;)"
_WORD = re.compile(rf"->|[-+]|{_NUMBER}|!=|{_NAME}|[<>=]+|\S")
_TERMS_ONLY = re.compile(
    r"(?: ++(?:[-+]?+[0-9]++(?:\.[0-9]++)?+(?:e[-+][0-9]++)?+|[-+]|[A-Za-z_][A-Za-z0-9_(),.]*+))++ *+"
)
_SPACED_WORD = re.compile(r"(?:->|[-+](?=[0-9.]|inf)|semi(?=-)|(?<=semi)-)|:|\S*[^\s:]", re.IGNORECASE)
_LABEL = re.compile(r"\s*((?:[^\s:<>=\[]|\[[^\s\[\]]*\])++)\s*:")
_SPLIT_SENSE = re.compile(r"([<>])\s+=|=\s+([<>])")
_FORTRAN = re.compile(r"(?<![\w.])[0-9]*\.[0-9]+[dD][+-][0-9]{2}(?![\w.])")
_TYPESET = str.maketrans(
    {"\u2212": "-", "\u2013": "-", "\u2264": "<=", "\u2265": ">=", "\xd7": "*", "\u221e": "inf"}
)

_PROBLEM_NAME = re.compile(r"(?:Problem(?: name)?\s*:|Model\s|\*\s*Problem:)\s*(.*?)(?:\*\\)?\s*$")
_GUROBI = "LP format - for model browsing"


class Words:
    """A cursor over the words of a file, which holds one line at a time: `line[at]` is the next word.

    `peek` moves on to the next line when this one is used up. The other methods look at this line alone.
    """

    def __init__(self, text: Text, model: Model) -> None:
        self._lines = text.lines()
        self._model = model
        self._raw = ""
        self.spaced = False  # Gurobi parts words by spaces alone, and so allows names such as a-b and 2x
        self.number = 1
        self.line: list[str] = []
        self.at = 0

    @property
    def indent(self) -> int:
        """The spaces before this line's first word."""
        return next(place for place, character in enumerate(self._raw) if not character.isspace())

    def peek(self) -> str:
        """The next word, or "" at the end of the file."""
        if self.at < len(self.line):
            return self.line[self.at]
        for number, raw in self._lines:
            self.number = number
            if "\\" in raw:
                raw, comment = raw.split("\\", 1)
                self._comment(comment.strip())
            if line := self._split(raw):
                self._raw, self.line, self.at = raw, line, 0
                return line[0]
        return ""

    def ahead(self, count: int = 0) -> str:
        """A later word of this line, or "" if the line ends first."""
        return self.line[self.at + count] if self.at + count < len(self.line) else ""

    def keyword(self) -> tuple[str, int]:
        """The section whose keyword the next words spell, and their count; or "" and 0."""
        if self.ahead().lower() in OPENINGS:
            for count in (3, 2, 1):
                words = tuple(word.lower() for word in self.line[self.at : self.at + count])
                if words in KEYWORDS:
                    return KEYWORDS[words], len(words)
        return "", 0

    def label(self) -> str | None:
        """Take the name before a colon, if one is next."""
        name = self.peek()
        if self.ahead(1) != ":":
            return None
        self.at += 2
        return name

    def _split(self, raw: str) -> list[str]:
        if _TERMS_ONLY.fullmatch(padded := " " + raw):  # most lines of a large file: this is much quicker
            return padded.replace(" +", " + ").replace(" -", " - ").split()
        if self.spaced:
            return _SPACED_WORD.findall(raw)
        if not raw.isascii():
            raw = raw.translate(_TYPESET)
        if "=" in raw:
            if "!=" in raw or "<>" in raw:
                raise Fault("'not equal' is not a linear constraint")
            raw = _SPLIT_SENSE.sub(lambda sense: (sense[1] or sense[2]) + "=", raw)
        if ("D+" in raw or "D-" in raw or "d+" in raw or "d-" in raw) and (number := _FORTRAN.search(raw)):
            raise Fault(f"{quoted(number[0])} is ambiguous: write an exponent with E, or put spaces in a sum")
        if ":" in raw and (label := _LABEL.match(raw)):
            return [label[1], ":", *_WORD.findall(raw, label.end())]
        return _WORD.findall(raw)

    def _comment(self, comment: str) -> None:
        """Some writers leave in a comment what the format cannot hold."""
        if not self.line:
            self.spaced |= comment.startswith(_GUROBI)
            if len(comment) < 300 and (name := _PROBLEM_NAME.match(comment)):
                self._model.name = name[1].strip() or self._model.name
        if comment.startswith("* constant term ="):
            self._model.warn("the objective's constant is only in a comment, and is left out", comment[2:-3])
        elif comment.startswith("*") and (rest := comment.partition("*\\")[2].partition("\\")[0].strip()):
            self._model.warn("a comment runs to the end of its line, so this is ignored", rest)


def is_numeral(word: str) -> bool:
    """Whether a word is meant as a number."""
    return bool(_NUMERAL.fullmatch(word))


def is_name(word: str) -> bool:
    """Whether a word is neither a number nor punctuation."""
    return bool(word.strip("+-*^<>=:[];")) and not is_numeral(word)


def is_one_word(name: str) -> bool:
    """Whether every reader would take this as a single word."""
    return _WORD.findall(name.translate(_TYPESET)) == [name]


def shown(word: str) -> str:
    """A word for a message."""
    return quoted(word) if word else "the end of the file"
