"""The addresses of elements. One that is affine in a loop is strength-reduced to a stepped pointer."""

from dataclasses import dataclass, replace

from cellsim.kernels.compiler.instructions import QUADWORD, Linear, Register
from cellsim.kernels.compiler.selector import Selector


@dataclass(frozen=True)
class _Term:
    """`register * factor` bytes, or that many rows if there is a `stride`."""

    register: Register
    factor: int = 1
    stride: Register | None = None


def pointer_to(
    selector: Selector, data: Register, row: Linear, stride: Register, column: Linear, size: int
) -> Register:
    """The address of an element, less `column.offset`, which a load or a store can add itself."""
    terms = [_Term(data), *(_Term(register, factor, stride) for register, factor in row.terms)]
    terms += [_Term(register, factor * size) for register, factor in column.terms]
    pointer = _total(selector, terms)
    return selector.operate("add", "int", pointer, _scaled(selector, _Term(stride, row.offset)))


def low_bits_of(selector: Selector, pointer: Register) -> Register:
    """A register with the same low four bits. A pointer that steps by quadwords keeps those of its start."""
    first, step = selector.emitter.scopes[pointer.depth].induction.get(pointer, (pointer, None))
    return low_bits_of(selector, first) if step and step.sum.congruence == (QUADWORD, 0) else pointer


def _total(selector: Selector, terms: list[_Term]) -> Register:
    depth = max(term.register.depth for term in terms)
    outer = [term for term in terms if term.register.depth < depth]
    inner = [term for term in terms if term.register.depth == depth]
    scope = selector.emitter.scopes[depth]
    if selector.emitter.is_frugal or not all(term.register in scope.induction for term in inner):
        return _add(selector, [_total(selector, outer)] if outer else [], inner)
    key = tuple(terms)
    if key not in scope.pointers:
        firsts = [replace(term, register=scope.induction[term.register][0]) for term in inner]
        steps = [replace(term, register=scope.induction[term.register][1]) for term in inner]
        pointer = Register(depth, file=selector.file_of("int", vector=False))
        scope.pointers[key] = pointer
        scope.induction[pointer] = (_total(selector, outer + firsts), _add(selector, [], steps))
    return scope.pointers[key]


def _add(selector: Selector, registers: list[Register], terms: list[_Term]) -> Register:
    total, *rest = registers + [_scaled(selector, term) for term in terms]
    for register in rest:
        total = selector.operate("add", "int", total, register)
    return total


def _scaled(selector: Selector, term: _Term) -> Register:
    scaled = selector.operate("multiply", "int", term.register, selector.constant("int", term.factor))
    return selector.operate("multiply", "int", scaled, term.stride) if term.stride else scaled
