"""The reader of the CPLEX LP format, which finds a file's sections and has their statements parsed.

The format reserves no words in practice: files have columns called `gen`, `bin` and `end`. So a keyword
begins a section only where it cannot be a name, and a place where it may be either is refused.
"""

from cellsim.progress import progress
from solvers.lp.formats.builder import Builder
from solvers.lp.formats.lp_lexer import SENSES, SIGNS, TRUNCATED, Lexer
from solvers.lp.formats.lp_parser import StatementParser
from solvers.lp.formats.text import FormatError, LineError, Text, quoted

_OBJECTIVES = ("Minimize", "Maximize")
_LISTS = ("Generals", "Binaries")
_LINDO = ("free", "gin", "sub", "slb")  # LINDO's bounds, which come after its END


def read_lp(text: Text, builder: Builder) -> Builder:
    """Fill the builder from the file."""
    with progress(len(text.content)) as update:
        lexer = Lexer(text.lines(update), builder)
        try:
            _SectionParser(lexer, builder).parse(text.ends_in_newline)
        except FormatError as error:
            raise LineError(text.path, error.line or lexer.line_number, str(error)) from None
    return builder


class _SectionParser:
    """The parser that finds the sections of an LP file."""

    def __init__(self, lexer: Lexer, builder: Builder) -> None:
        self.lexer = lexer
        self.builder = builder
        self.statements = StatementParser(lexer, builder)
        self.section = ""
        self.header = ""  # the section's first token, as it is spelled
        self.indent = 0  # of the header

    def parse(self, ends_in_newline: bool) -> None:
        lexer = self.lexer
        if not lexer.peek():
            raise FormatError("the file is empty, or has only comments")
        if lexer.keyword().section not in (*_OBJECTIVES, "Subject To"):
            raise lexer.unexpected("Minimize, Maximize or Subject To")
        while self.section != "End":
            last_indent = self.indent
            self._header()
            if self.section in _OBJECTIVES:
                self._objective()
            elif self.section != "End":
                self._statements()
        if not ends_in_newline and self.indent > last_indent and len(lexer.tokens) == 1 and not lexer.peek():
            cause = (
                f"the last word, {quoted(self.header)}, is indented like a name: the file may be truncated"
            )
            raise FormatError(cause)
        self._after_end()
        self.statements.finish()

    def _header(self) -> None:
        lexer = self.lexer
        section, length = lexer.keyword()
        if section in _OBJECTIVES and self.section:
            raise FormatError("a second objective is not supported, and the first must come before the rows")
        if section == "Subject To" and self.section not in ("", *_OBJECTIVES, section):
            raise FormatError(f"Subject To must come before {self.section}")
        self.section = section
        self.header = lexer.peek()
        self.indent = lexer.indent
        lexer.position += length
        if lexer.ahead() == ":":
            lexer.take()

    def _objective(self) -> None:
        lexer = self.lexer
        self.builder.maximise = self.section == "Maximize"
        if "".join(map(lexer.ahead, range(3))).lower() in ("multi-objective", "multi-objectives"):
            raise FormatError("several objectives (multi-objectives) are not supported")
        lexer.peek()
        may_be_label = lexer.keyword().section != "Subject To" or lexer.ahead(2)
        labelled = may_be_label and lexer.label()
        lexer.peek()
        is_empty = lexer.keyword().length > 1 if labelled and lexer.position else self._at_header()
        if not is_empty:
            self.statements.objective()
        semicolon = lexer.peek() == ";"
        if semicolon:
            lexer.take()
        token = lexer.peek()
        section, length = lexer.keyword()
        if section and (section == "Subject To" or lexer.ahead(length) != ":" or not lexer.ahead(length + 1)):
            return
        if semicolon and token:
            raise FormatError("expected Subject To after the objective; lp_solve's format is not supported")
        if token == "=" and lexer.position == 1:
            raise FormatError("the objective's name is followed by a colon, not by =")
        if token in SENSES or (lexer.ahead(1) == ":" and not lexer.position):
            raise FormatError("expected Subject To between the objective and the first row")
        raise lexer.unexpected("+, - or Subject To")

    def _statements(self) -> None:
        start = self.lexer.line_number
        parse = {
            "Subject To": self.statements.row,
            "Bounds": self.statements.bound,
            "Generals": self.statements.integer,
            "Binaries": self.statements.binary,
        }.get(self.section)
        while token := self.lexer.peek():
            if token == ";":
                self.lexer.take()
            elif self._at_header():
                return
            elif parse:
                parse()
            else:  # HiGHS writes such sections with nothing in them, so only their content is refused
                raise FormatError(f"{self.section} are not supported", start)
        raise FormatError(TRUNCATED)

    def _at_header(self) -> bool:
        """Whether a section's keyword is next, and not a name that spells one."""
        lexer = self.lexer
        section, length = lexer.keyword()
        token = lexer.ahead()
        is_column = token in self.builder.columns
        if self.section in _LISTS and token.lower() == "free" and not is_column:
            raise FormatError("'free' belongs in Bounds, after a column's name")
        if length != 1:
            return length > 1
        following = lexer.ahead(1)
        if following == ":":
            if lexer.ahead(2) or section not in ("Subject To", "Bounds", *_LISTS):
                return False
            if self.section in _OBJECTIVES:
                return section == "Subject To"
            cause = f"{quoted(token + ':')} may be a section or a row's name: drop the colon, or join the row"
            raise FormatError(cause)
        if self.section in _LISTS and is_column:  # a header is indented and capitalised like the last one
            if lexer.position or lexer.indent > self.indent or token.islower() != self.header.islower():
                return False
            if section == "End":  # if it was a name, what follows is refused
                return True
            cause = f"{quoted(token)} may be a column or a section: indent it, or spell the section otherwise"
            raise FormatError(cause)
        if following in SIGNS:  # as in "Bounds -5 <= x"
            return not is_column and section == "Bounds" and lexer.ahead(3) in SENSES
        return following not in SENSES and (following.lower() != "free" or bool(lexer.ahead(2)))

    def _after_end(self) -> None:
        lexer = self.lexer
        while token := lexer.peek():
            rest = lexer.tokens[lexer.position :]
            if lexer.keyword().section or token.lower() in _LINDO or SENSES.keys() & rest:
                raise FormatError(f"{quoted(' '.join(rest))} comes after End, which must close the problem")
            self.builder.warn("text after End is ignored", " ".join(rest))
            lexer.position += len(rest)
