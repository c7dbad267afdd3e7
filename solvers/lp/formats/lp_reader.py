"""Read a file in the CPLEX LP format: find its sections, and hand their statements on.

The format reserves no words in practice: files have columns called `gen`, `bin` and `end`. So a keyword
begins a section only where it cannot be a name, and a place where it may be either is refused.
"""

import re

from solvers.lp.formats.builder import Fault, Model
from solvers.lp.formats.lp_lexer import SENSES, SIGNS, Words
from solvers.lp.formats.lp_statements import Statements
from solvers.lp.formats.lp_terms import TRUNCATED, Terms
from solvers.lp.formats.text import LineError, Text, quoted

_OPENING = re.compile(r"(min|max)(imi[sz]e|imum)?\b|subject\s+to\b|such\s+that\b|s\.?t\b", re.IGNORECASE)
_MPS_OPENING = re.compile(r"(NAME|ROWS|OBJSENSE?|OBJNAME)\b", re.IGNORECASE)
_OBJECTIVES = ("Minimize", "Maximize")
_LISTS = ("Generals", "Binaries")
_LINDO = ("free", "gin", "sub", "slb")  # LINDO's bounds, which come after its END


def is_lp_format(text: Text) -> bool:
    """Whether the file begins as an LP file does, and not as MPS."""
    commented = False
    for _, line in text.lines():
        start = line.lstrip()
        if _OPENING.match(start) or _MPS_OPENING.match(start):
            return not _MPS_OPENING.match(start)
        commented |= start.startswith("\\")
        if start[:1] not in ("", "\\", "*"):
            break
    return commented


def read_lp(text: Text, model: Model) -> Model:
    """Fill the model from the file."""
    words = Words(text, model)
    try:
        _Reader(words, model).read(text.ends_in_newline)
    except Fault as fault:
        raise LineError(text.path, fault.line or words.number, str(fault)) from None
    return model


class _Reader:
    def __init__(self, words: Words, model: Model) -> None:
        self.words, self.model = words, model
        self.terms = Terms(words, model)
        self.statements = Statements(self.terms)
        self.section = ""
        self.header = ""  # its first word, as spelled
        self.indent = 0  # of the header

    def read(self, ends_in_newline: bool) -> None:
        words = self.words
        if not words.peek():
            raise Fault("the file is empty, or has only comments")
        if words.keyword()[0] not in (*_OBJECTIVES, "Subject To"):
            raise self.terms.unexpected("Minimize, Maximize or Subject To")
        while self.section != "End":
            indent = self.indent
            self._begin()
            if self.section in _OBJECTIVES:
                self._objective()
            elif self.section != "End":
                self._statements()
        if not ends_in_newline and self.indent > indent and len(words.line) == 1 and not words.peek():
            raise Fault(
                f"the last word, {quoted(self.header)}, is indented like a name: the file may be truncated"
            )
        self._after_end()
        self.terms.finish()
        self.statements.finish()

    def _begin(self) -> None:
        words = self.words
        section, count = words.keyword()
        if section in _OBJECTIVES and self.section:
            raise Fault("a second objective is not supported, and the first must come before the rows")
        if section == "Subject To" and self.section not in ("", *_OBJECTIVES, section):
            raise Fault(f"Subject To must come before {self.section}")
        self.section, self.header, self.indent = section, words.peek(), words.indent
        words.at += count
        if words.ahead() == ":":
            words.at += 1

    def _objective(self) -> None:
        words, model = self.words, self.model
        model.maximise = self.section == "Maximize"
        if re.fullmatch(r"multi-objectives?", "".join(words.line[words.at : words.at + 3]), re.IGNORECASE):
            raise Fault("several objectives (multi-objectives) are not supported")
        words.peek()
        section, count = words.keyword()
        labelled = (section != "Subject To" or bool(words.ahead(2))) and words.label() is not None
        words.peek()
        if not (words.keyword()[1] > 1 if labelled and words.at else self._at_header()):
            total = self.terms.sum(in_objective=True)
            model.offset = total.constant or 0
            for column, value in total.terms.items():
                model.cost[column] = value
        semicolon = words.peek() == ";"
        words.at += semicolon
        word = words.peek()
        section, count = words.keyword()
        if section and (section == "Subject To" or words.ahead(count) != ":" or not words.ahead(count + 1)):
            return
        if semicolon and word:
            raise Fault("expected Subject To after the objective; lp_solve's format is not supported")
        if word == "=" and words.at == 1:
            raise Fault("the objective's name is followed by a colon, not by =")
        if word in SENSES or (words.ahead(1) == ":" and not words.at):
            raise Fault("expected Subject To between the objective and the first row")
        raise self.terms.unexpected("+, - or Subject To")

    def _statements(self) -> None:
        words, statements, start = self.words, self.statements, self.words.number
        read = {
            "Subject To": statements.row,
            "Bounds": statements.bound,
            "Generals": statements.integer,
            "Binaries": statements.binary,
        }.get(self.section)
        while word := words.peek():
            if word == ";":
                words.at += 1
            elif self._at_header():
                return
            elif read:
                read()
            else:  # HiGHS writes such sections with nothing in them, so only their content is refused
                raise Fault(f"{self.section} are not supported", start)
        raise Fault(TRUNCATED)

    def _at_header(self) -> bool:
        """Between statements: whether a section's keyword is next, and not a name that spells one."""
        words = self.words
        section, count = words.keyword()
        if count != 1:
            if (
                self.section in _LISTS
                and words.ahead().lower() == "free"
                and words.ahead() not in self.model.columns
            ):
                raise Fault("'free' belongs in Bounds, after a column's name")
            return count > 1
        word, after = words.ahead(), words.ahead(1)
        if after == ":":
            if words.ahead(2) or section not in ("Subject To", "Bounds", *_LISTS):
                return False
            if self.section in _OBJECTIVES:
                return section == "Subject To"
            raise Fault(
                f"{quoted(word + ':')} may be a section or a row's name: drop the colon, or join the row"
            )
        if self.section in _LISTS and word in self.model.columns:
            return self._ends_list(word, section)
        if after in SIGNS and word not in self.model.columns:  # as in "Bounds -5 <= x"
            return section == "Bounds" and words.ahead(3) in SENSES
        return not (after in SIGNS or after in SENSES or (after.lower() == "free" and not words.ahead(2)))

    def _ends_list(self, word: str, section: str) -> bool:
        """In a list of names, a column's that spells a keyword is told from one by how the header is set."""
        words = self.words
        if words.at or words.indent > self.indent or word.islower() != self.header.islower():
            return False
        if section == "End":  # if it was a name, what follows is refused
            return True
        raise Fault(f"{quoted(word)} may be a column or a section: indent it, or spell the section otherwise")

    def _after_end(self) -> None:
        words = self.words
        while word := words.peek():
            rest = words.line[words.at :]
            if words.keyword()[0] or word.lower() in _LINDO or any(other in SENSES for other in rest):
                raise Fault(f"{quoted(' '.join(rest))} comes after End, which must close the problem")
            self.model.warn("text after End is ignored", " ".join(rest))
            words.at += len(rest)
