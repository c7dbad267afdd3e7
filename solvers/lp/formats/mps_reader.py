"""The reader of MPS, which finds a file's sections and splits its lines into free or fixed fields."""

import re
from collections.abc import Callable

from solvers.lp.formats.builder import Builder
from solvers.lp.formats.decimals import is_number
from solvers.lp.formats.mps_records import RecordParser
from solvers.lp.formats.text import FormatError, LimitError, LineError, Text, quoted

_SECTIONS: dict[str, Callable[[RecordParser, list[str]], None]] = {
    "OBJSENSE": RecordParser.objective_sense,
    "OBJNAME": RecordParser.objective_name,
    "ROWS": RecordParser.row,
    "COLUMNS": RecordParser.entries,
    "RHS": RecordParser.right_hand_side,
    "RANGES": RecordParser.row_range,
    "BOUNDS": RecordParser.bound,
}
_UNSUPPORTED = {
    **dict.fromkeys(("QUADOBJ", "QMATRIX", "QSECTION", "QUADS", "HESSIAN"), "quadratic terms"),
    **dict.fromkeys(("SOS", "SETS"), "SOS constraints"),
    **dict.fromkeys(("PWLOBJ", "PWLNAM", "PWLCON"), "piecewise-linear terms"),
    **dict.fromkeys(("LAZYCONS", "DELAYEDROWS"), "lazy constraints"),
    **dict.fromkeys(("USERCUTS", "MODELCUTS"), "user cuts"),
    "QCMATRIX": "quadratic constraints",
    "CSECTION": "conic constraints",
    "INDICATORS": "indicator constraints",
    "GENCONS": "general constraints",
    "SCENARIOS": "scenarios",
}
_OBJSENSE = ("OBJSEN", "OBJSENS")  # other spellings
_KEYWORDS = {"NAME", "ENDATA", *_OBJSENSE, *_SECTIONS, *_UNSUPPORTED}

# The six fields begin in columns 2, 5, 15, 25, 40 and 50. A number may run on into the gap after its field,
# and columns 73 to 80 are the punched card's sequence number.
_CARD = re.compile(r" (..) (.{8})  (.{8})  (.{14}) (.{8})  (.{22}) (?:\S{0,8})\s*")
_CARD_WIDTH = 72


def read_mps(text: Text, new_builder: Callable[[], Builder]) -> Builder:
    """Read the file as free MPS or, if that fails, in fixed columns.

    A file that needs fixed columns has a space in a name or a blank column name. Either gives a line a wrong
    number of fields, so the free reading fails and does not misread it.
    """
    errors = []
    for fixed in (False, True):
        builder = new_builder()
        parser = _SectionParser(builder, fixed)
        try:
            text.parse(parser.parse_line, parser.finish)
            return builder
        except LineError as error:
            if isinstance(error.__cause__, LimitError):
                raise
            errors.append(LineError(*error.args))  # without the traceback, which holds the builder
    raise max(errors, key=lambda error: error.args[1]) from None  # the reading that got further


class _SectionParser:
    """The parser that finds the sections of an MPS file, in free or in fixed format."""

    def __init__(self, builder: Builder, fixed: bool) -> None:
        self.builder = builder
        self.fixed = fixed
        self.records = RecordParser(builder)
        self.section = ""
        self.seen: set[str] = set()
        self.sense_comment = ""

    def parse_line(self, line: str) -> None:
        fields = line.split()
        first = fields[0]
        if line[0] == "*" or (first == "*" and not self._has_known_name(fields[1:2])):
            if re.match(r"\*\s*SENSE:\s*MAX", line, re.IGNORECASE):
                self.sense_comment = line.strip()
        elif first.upper() in _KEYWORDS and self._is_header(line, fields):
            self._begin_section(first.upper(), fields[1:])
        elif self.section in _SECTIONS:
            if len(fields) == 1 and not self.section.startswith("OBJ"):
                raise FormatError(
                    f"{quoted(first)} is neither a section of MPS nor a whole record of {self.section}"
                )
            if self.fixed:
                fields = self._fixed_fields(line)
            elif "$" in line:
                fields = self._without_comment(fields)
            if fields:
                _SECTIONS[self.section](self.records, fields)
        elif self.section == "ENDATA":
            self.builder.warn("text after ENDATA is ignored", line.strip())
        elif self.seen:
            raise FormatError(f"expected a section of MPS, such as ROWS, found {quoted(line.strip())}")
        else:
            raise FormatError(
                f"expected MPS's NAME or ROWS, or Minimize or Maximize, found {quoted(line.strip())}"
            )

    def _is_header(self, line: str, fields: list[str]) -> bool:
        """Tell a header from a record that begins with a keyword, as many in RHS do, however indented."""
        keyword = fields[0].upper()
        if len(fields) == 1 or self.section in ("", "NAME", "ENDATA") or self.section.startswith("OBJ"):
            return True
        if len(fields) == 2 and keyword.startswith("OBJ") and not is_number(fields[1]):
            return True
        is_record = self._has_known_name(fields[:2] if len(fields) > 2 else fields[:1])
        return not line[0].isspace() and not is_record and (keyword in _UNSUPPORTED or len(fields) == 2)

    def _begin_section(self, keyword: str, rest: list[str]) -> None:
        if keyword in _OBJSENSE:
            keyword = "OBJSENSE"
        if keyword in _UNSUPPORTED:
            raise FormatError(f"{_UNSUPPORTED[keyword]} (section {keyword}) are not supported")
        if self.section == "ENDATA":
            if keyword in _SECTIONS:
                raise FormatError(f"section {keyword} comes after ENDATA: a file holds one problem")
            return
        if keyword in self.seen:
            raise FormatError(f"section {keyword} appears twice")
        if self.section == "OBJSENSE" and not self.records.sense_given:
            raise FormatError("OBJSENSE must be followed by MAX or MIN")
        if keyword == "COLUMNS" and self.builder.columns:
            raise FormatError("COLUMNS must come before BOUNDS")
        self.section = keyword
        self.seen.add(keyword)
        if keyword == "NAME":
            self.builder.name = " ".join(rest) or self.builder.name
        elif rest and keyword.startswith("OBJ"):
            _SECTIONS[keyword](self.records, rest)
        elif rest and (keyword in ("ROWS", "COLUMNS") or self._has_known_name(rest[:1])):
            raise FormatError(f"{quoted(' '.join(rest))} follows {keyword}: a record needs a line of its own")

    def finish(self) -> None:
        if not self.seen:
            raise FormatError("the file is empty, or has only comments")
        if self.section != "ENDATA":
            raise FormatError(f"the file ends in {self.section} without ENDATA: it may be truncated")
        if "ROWS" not in self.seen:
            raise FormatError("the file has no ROWS section")
        if self.sense_comment and not self.records.sense_given:
            self.builder.warn(
                "minimising, since only a comment and no OBJSENSE says otherwise", self.sense_comment
            )
        if "RHS" not in self.seen and self.records.column.upper().startswith("RHS"):
            self.builder.warn("there is no RHS header, so this is read as a column", self.records.column)
        self.records.finish()

    def _has_known_name(self, words: list[str]) -> bool:
        return any(word in self.records.row_types or word in self.builder.columns for word in words)

    def _without_comment(self, fields: list[str]) -> list[str]:
        """The fields before a comment, which is a $ that begins no known name, from the third field on."""
        for place, word in enumerate(fields[2:], 2):
            if word[0] == "$" and not self._has_known_name([word]):
                return fields[:place]
        return fields

    def _fixed_fields(self, line: str) -> list[str]:
        if self.section.startswith("OBJ"):
            return [line.strip()]
        for start in (14, 39):
            if line[start : start + 1] == "$" and not self._has_known_name([line[start : start + 8].strip()]):
                line = line[:start]
        card = _CARD.fullmatch(line.ljust(_CARD_WIDTH))
        if not card or "\t" in line.rstrip():
            raise FormatError("the line is not in fixed columns, which earlier lines of this file need")
        fields = [field.strip() for field in card.groups()]
        if self.section == "COLUMNS" and not fields[1] and any(fields):
            fields[1] = self.records.column
        return [field for field in fields if field]
