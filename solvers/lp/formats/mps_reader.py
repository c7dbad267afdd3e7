"""Read an MPS file: find its sections, and split its lines into fields in the free or the fixed way."""

import re
from collections.abc import Callable

from solvers.lp.formats.builder import Fault, Model, is_number
from solvers.lp.formats.mps_records import Records
from solvers.lp.formats.text import LineError, Text, quoted

_SECTIONS: dict[str, Callable[[Records, list[str]], None]] = {
    "OBJSENSE": Records.objective_sense,
    "OBJSENS": Records.objective_sense,
    "OBJNAME": Records.objective_name,
    "ROWS": Records.row,
    "COLUMNS": Records.entries,
    "RHS": Records.right_hand_side,
    "RANGES": Records.row_range,
    "BOUNDS": Records.bound,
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
_KEYWORDS = {"NAME", "ENDATA", *_SECTIONS, *_UNSUPPORTED}

# The six fields begin in columns 2, 5, 15, 25, 40 and 50. A number may run on into the gap after its field,
# and columns 73 to 80 are the punched card's sequence number.
_CARD = re.compile(r" (..) (.{8})  (.{8})  (.{14}) (.{8})  (.{22}) (?:\S{0,8})\s*")
_CARD_WIDTH = 72


def read_mps(text: Text, new_model: Callable[[], Model]) -> Model:
    """Read the file as free MPS or, if that fails, in fixed columns.

    A file that needs fixed columns has a space in a name or a blank column name. Either gives a line a wrong
    number of fields, so the free reading fails and does not misread it.
    """
    errors = []
    for fixed in (False, True):
        try:
            return _Reader(new_model(), fixed).read(text)
        except LineError as error:
            errors.append(error.with_traceback(None))
    raise max(errors, key=lambda error: error.line) from None  # the reading that got further


class _Reader:
    def __init__(self, model: Model, fixed: bool) -> None:
        self.model = model
        self.fixed = fixed
        self.records = Records(model)
        self.section = ""
        self.seen: set[str] = set()
        self.sense_comment = ""

    def read(self, text: Text) -> Model:
        number = 1
        try:
            for number, line in text.lines():  # noqa: B007 (a fault is reported at the last number)
                if fields := line.split():
                    self._line(line, fields)
            self._finish()
        except Fault as fault:
            raise LineError(text.path, number, str(fault)) from None
        return self.model

    def _line(self, line: str, fields: list[str]) -> None:
        first = fields[0]
        if line[0] == "*" or (first == "*" and not self._names_something(fields[1:2])):
            if re.match(r"\*\s*SENSE:\s*MAX", line, re.IGNORECASE):
                self.sense_comment = line.strip()
        elif first.upper() in _KEYWORDS and self._is_header(line, fields):
            self._begin(first.upper(), fields[1:])
        elif self.section in _SECTIONS:
            if len(fields) == 1 and not self.section.startswith("OBJ"):
                raise Fault(
                    f"{quoted(first)} is neither a section of MPS nor a whole record of {self.section}"
                )
            if self.fixed:
                fields = self._fixed_fields(line)
            elif "$" in line:
                fields = self._without_comment(fields)
            if fields:
                _SECTIONS[self.section](self.records, fields)
        elif self.section == "ENDATA":
            self.model.warn("text after ENDATA is ignored", line.strip())
        else:
            expected = (
                "a section of MPS, such as ROWS"
                if self.seen
                else "MPS's NAME or ROWS, or Minimize or Maximize"
            )
            raise Fault(f"expected {expected}, found {quoted(line.strip())}")

    def _is_header(self, line: str, fields: list[str]) -> bool:
        """Tell a header from a record that begins with a keyword, as many in RHS do, however indented."""
        keyword = fields[0].upper()
        if len(fields) == 1:
            return True
        if self.section in ("", "NAME", "ENDATA") or self.section.startswith("OBJ"):
            return True
        if len(fields) == 2 and keyword.startswith("OBJ") and not is_number(fields[1]):
            return True
        is_record = self._names_something(fields[:1]) or (
            len(fields) > 2 and self._names_something(fields[1:2])
        )
        return not line[0].isspace() and not is_record and (keyword in _UNSUPPORTED or len(fields) == 2)

    def _begin(self, keyword: str, rest: list[str]) -> None:
        if keyword in _UNSUPPORTED:
            raise Fault(f"{_UNSUPPORTED[keyword]} (section {keyword}) are not supported")
        if self.section == "ENDATA":
            if keyword in _SECTIONS:
                raise Fault(f"section {keyword} comes after ENDATA: a file holds one problem")
            return
        if keyword in self.seen:
            raise Fault(f"section {keyword} appears twice")
        if self.section.startswith("OBJSENS") and not self.records.sense_given:
            raise Fault("OBJSENSE must be followed by MAX or MIN")
        self.section = keyword
        self.seen.add(keyword)
        if keyword == "NAME":
            self.model.name = " ".join(rest) or self.model.name
        elif rest and keyword.startswith("OBJ"):
            _SECTIONS[keyword](self.records, rest)
        elif rest and (keyword in ("ROWS", "COLUMNS") or self._names_something(rest[:1])):
            raise Fault(f"{quoted(' '.join(rest))} follows {keyword}: a record needs a line of its own")

    def _finish(self) -> None:
        if not self.seen:
            raise Fault("the file is empty, or has only comments")
        if self.section != "ENDATA":
            raise Fault(f"the file ends in {self.section} without ENDATA: it may be truncated")
        if "ROWS" not in self.seen:
            raise Fault("the file has no ROWS section")
        if self.sense_comment and not self.records.sense_given:
            self.model.warn(
                "minimising, since only a comment and no OBJSENSE says otherwise", self.sense_comment
            )
        if "RHS" not in self.seen and (self.records.column or "").upper().startswith("RHS"):
            self.model.warn("there is no RHS header, so this is read as a column", str(self.records.column))
        self.records.finish()

    def _names_something(self, words: list[str]) -> bool:
        return any(word in self.records.row_types or word in self.model.columns for word in words)

    def _without_comment(self, fields: list[str]) -> list[str]:
        """From the third field on, a $ that begins no known name begins a comment."""
        for place, word in enumerate(fields[2:], 2):
            if word[0] == "$" and not self._names_something([word]):
                return fields[:place]
        return fields

    def _fixed_fields(self, line: str) -> list[str]:
        if self.section.startswith("OBJ"):
            return [line.strip()]
        for start in (14, 39):
            if line[start : start + 1] == "$" and not self._names_something(
                [line[start : start + 8].strip()]
            ):
                line = line[:start]
        card = _CARD.fullmatch(line.ljust(_CARD_WIDTH))
        if not card or "\t" in line.rstrip():
            raise Fault("the line is not in fixed columns, which earlier lines of this file need")
        fields = [field.strip() for field in card.groups()]
        if self.section == "COLUMNS" and not fields[1] and any(fields):
            fields[1] = self.records.column or ""
        return [field for field in fields if field]
