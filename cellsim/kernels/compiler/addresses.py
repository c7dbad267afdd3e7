"""The address of an element: a pointer that steps with its loop where it can, plus a displacement."""

from dataclasses import dataclass, replace

from cellsim.kernels.compiler.emitter import Emitter
from cellsim.kernels.processors.instructions import Register, Sum


@dataclass(frozen=True)
class _Term:
    """`register * factor` bytes, or that many rows if there is a `stride`."""

    register: Register
    factor: int = 1
    stride: Register | None = None


def address(emitter: Emitter, data: Register, row: Sum, stride: Register, column: Sum, size: int) -> Register:
    """The address of an element, less `column.offset`, which a load or a store adds for nothing."""
    terms = [_Term(data), *(_Term(register, factor, stride) for register, factor in row.terms)]
    terms += [_Term(register, factor * size) for register, factor in column.terms]
    pointer = _total(emitter, terms)
    return emitter.operate("add", "int", pointer, _scaled(emitter, _Term(stride, row.offset)))


def _total(emitter: Emitter, terms: list[_Term]) -> Register:
    depth = max(term.register.depth for term in terms)
    outer = [term for term in terms if term.register.depth < depth]
    inner = [term for term in terms if term.register.depth == depth]
    level = emitter.levels[depth]
    if not all(term.register in level.stepping for term in inner):
        return _add(emitter, [_total(emitter, outer)] if outer else [], inner)
    key = tuple(terms)
    if key not in level.pointers:
        firsts = [replace(term, register=level.stepping[term.register][0]) for term in inner]
        steps = [replace(term, register=level.stepping[term.register][1]) for term in inner]
        pointer = level.pointers[key] = Register(depth)
        level.stepping[pointer] = (_total(emitter, outer + firsts), _add(emitter, [], steps))
    return level.pointers[key]


def _add(emitter: Emitter, registers: list[Register], terms: list[_Term]) -> Register:
    total, *rest = registers + [_scaled(emitter, term) for term in terms]
    for register in rest:
        total = emitter.operate("add", "int", total, register)
    return total


def _scaled(emitter: Emitter, term: _Term) -> Register:
    scaled = emitter.operate("multiply", "int", term.register, emitter.constant("int", term.factor))
    return emitter.operate("multiply", "int", scaled, term.stride) if term.stride else scaled
