"""A program while it is being assembled: its sections, its symbols and the values that must wait."""

from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

from cellsim.spu.assembler import expressions
from cellsim.spu.assembler.expressions import Expression, Symbols, UnknownValueError, Value
from cellsim.spu.assembler.sections import Kind, Section, kind_of, lay_out, segments_of
from cellsim.spu.assembler.source import Place, StatementError, blaming
from cellsim.spu.image import LOCAL_STORE, STACK_TOP, Image
from cellsim.spu.isa import INSTRUCTION_BYTES

MOST_SECTIONS = 4096


class _Fixup(NamedTuple):
    """Bits to be set in a section once all addresses are known."""

    section: Section
    offset: int
    size: int
    bits: Callable[[], int]
    place: Place


class Program:
    """The state that instructions and directives act on."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.place = Place(name, 1)
        """Where the statement at hand was written."""
        self.symbols = Symbols()
        self.exported: set[str] = set()
        self._sections: dict[tuple[str, int], Section] = {}
        self.section = self.previous = self.section_named(".text")
        self.pushed: list[tuple[Section, Section]] = []
        self._size = 0
        self._fixups: list[_Fixup] = []
        self._instructions: list[tuple[Value, Place]] = []

    @property
    def here(self) -> Value:
        """The address of the next byte."""
        return Value(len(self.section.data), self.section)

    def section_named(self, name: str, flags: str = "", subsection: int = 0) -> Section:
        """A section, which is made when it is first named."""
        if (name, subsection) not in self._sections:
            if len(self._sections) == MOST_SECTIONS:
                raise StatementError(f"the program has more than the limit of {MOST_SECTIONS} sections")
            self._sections[name, subsection] = Section(name, kind_of(name, flags), subsection)
        return self._sections[name, subsection]

    def switch_to(self, section: Section) -> None:
        """Put the following statements in `section`."""
        self.previous = self.section
        self.section = section

    def parse(self, text: str) -> Expression:
        """An expression, whose names have the meanings that they have here."""
        return expressions.parse(text, self.symbols, self.here)

    def constant(self, text: str) -> int:
        """The value of an expression that must be known now."""
        return self.parse(text)().number

    def assign(self, name: str, text: str) -> None:
        """Give a symbol the value of an expression."""
        symbol = self.symbols.assign(name, self.parse(text))
        with suppress(UnknownValueError):
            symbol.value()  # this keeps the value, so that a counter never becomes a long chain

    def check_room(self, size: int) -> None:
        """Refuse `size` more bytes if they cannot fit."""
        if size < 0:
            raise StatementError(f"a size cannot be negative, as {size} is")
        if self._size + size > LOCAL_STORE:
            raise StatementError(
                f"the program grows beyond the limit of {LOCAL_STORE:,} bytes, a local store"
            )

    def emit(self, data: bytes) -> None:
        """Add bytes to the present section."""
        self.check_room(len(data))
        if self.section.kind == Kind.ZEROS and any(data):
            raise StatementError(f"the section {self.section.name} can hold only zeros")
        self._size += len(data)
        self.section.data += data

    def emit_number(self, size: int, known: int, *parts: Callable[[], int]) -> None:
        """Add a big-endian number: the bits `known`, and those of each part as soon as it can give them."""
        for part in parts:
            try:
                known |= part()
            except UnknownValueError:
                self._fixups.append(_Fixup(self.section, len(self.section.data), size, part, self.place))
        self.emit(known.to_bytes(size))

    def emit_instruction(self, known: int, *parts: Callable[[], int]) -> None:
        """As `emit_number`, for an instruction."""
        if len(self.section.data) % INSTRUCTION_BYTES:
            raise StatementError(
                "an instruction must lie on a multiple of 4 bytes; put `.balign 4` before it"
            )
        self.section.alignment = max(self.section.alignment, INSTRUCTION_BYTES)
        self._instructions.append((self.here, self.place))
        self.emit_number(INSTRUCTION_BYTES, known, *parts)

    def link(self, origin: int) -> Image:
        """Lay the sections out from the address `origin`, and fill in the values that had to wait."""
        with blaming(self.place):
            sections = lay_out(self._sections.values(), origin)
        labels = self._labels()
        self._provide(sections)
        for section, offset, size, bits, place in self._fixups:
            with blaming(place):
                number = int.from_bytes(section.data[offset : offset + size]) | bits()
            section.data[offset : offset + size] = number.to_bytes(size)
        with blaming(self.place):
            has_start = self.symbols.is_defined("_start")
            first = self.section_named(".text").address or 0
            entry = self.symbols.lookup("_start").value().number if has_start else first
            if entry % INSTRUCTION_BYTES or not 0 <= entry < LOCAL_STORE:
                raise StatementError(f"_start is at {entry:#x}, where no instruction can be")
        lines = {address.number: str(place) for address, place in self._instructions}
        return Image(self.name, segments_of(sections), entry, labels, lines)

    def _labels(self) -> dict[str, int]:
        """The addresses of the named labels, without the `.L` ones that a compiler makes."""
        values = {
            name: symbol.value()
            for name, symbol in self.symbols.named.items()
            if symbol.is_label and not name.startswith(".L")
        }
        return {
            name: value.number
            for name, value in values.items()
            if value.section and value.section.kind != Kind.UNLOADED
        }

    def _provide(self, sections: list[Section]) -> None:
        """Define the symbols that the linker provides."""

        def end_of(last: Kind) -> int:
            return max((each.address or 0) + len(each.data) for each in sections if each.kind <= last)

        end = end_of(Kind.ZEROS)
        provided = {
            "__stack": STACK_TOP,
            "_etext": end_of(Kind.TEXT),
            "_edata": end_of(Kind.DATA),
            "__bss_start": end_of(Kind.DATA),
            "_end": end + -end % 16,
        }
        for name, address in provided.items():
            if not self.symbols.is_defined(name):
                self.assign(name, str(address))
