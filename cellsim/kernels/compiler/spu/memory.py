"""The SPU's instructions for loads and stores.

The SPU moves only whole quadwords, and ignores the low four bits of an address. Anything else is rotated
after a load, and merged with its neighbours before a store.
"""

from dataclasses import replace

from cellsim.kernels.compiler.instructions import QUADWORD, Access, Instruction, Register
from cellsim.kernels.compiler.selector import Place
from cellsim.kernels.compiler.spu.builder import Builder
from cellsim.kernels.compiler.spu.processor import FILE

STACK_POINTER = Register(name="$1", number=1)
SCRATCH_OFFSET = -QUADWORD
"""The place, from the stack pointer, that takes a store whose condition is false."""
DISPLACEMENTS = range(-8192, 8192, QUADWORD)
MOST_SLOTS = (SCRATCH_OFFSET - DISPLACEMENTS.start) // QUADWORD
"""The slots of the stack that a displacement can reach."""

_INSERTION_CONTROLS = {1: "cbd", 2: "chd", 4: "cwd", 8: "cdd"}
_IN_ORDER = bytes(range(QUADWORD))
_SPREAD = bytes([0, 1, 2, 3] * 2 + [4, 5, 6, 7] * 2)
"""The shuffle that gives two adjacent words a doubleword each."""


def load(op: Builder, place: Place) -> Register:
    """A scalar or a vector, at any address."""
    array = place.access.array
    lanes = place.access.elements
    if lanes == 1:
        value = op("rotqby", _load_quadword(op, place, 0, place.access), _low_bits(op, place))
        if array.size < 4:
            value = op("rotmai" if array.is_signed else "rotmi", value, 8 * array.size - 32)
        return value
    size = lanes * array.size
    if _is_whole_quadword(place):
        return _load_quadword(op, place, 0, place.access)
    pattern = _IN_ORDER if size == QUADWORD else _SPREAD
    first = _load_quadword(op, place, 0, _whole_quadword(place, 0, lanes))
    if place.modulus == QUADWORD:
        control = op.literal(bytes(byte + place.remainder for byte in pattern))
    else:
        start = op("andi", _low_bits(op, place), QUADWORD - 1)
        control = op("a", op("shufb", start, start, op.literal(b"\x03")), op.literal(pattern))
    second = first
    if _may_straddle(place, size):
        second = _load_quadword(op, place, QUADWORD, _whole_quadword(place, QUADWORD, 0))
    return op("shufb", first, second, control)


def store(op: Builder, place: Place, value: Register, guard: Register | None, is_inside: bool) -> None:
    """Store a scalar or a vector, at any address, in the lanes in which `guard` holds."""
    size = place.access.array.size
    lanes = place.access.elements
    if lanes == 1:
        control = op(_INSERTION_CONTROLS[size], place.low_bits, place.offset % QUADWORD)
        old = _load_quadword(op, place, 0, _whole_quadword(place, 0, 0))
        _store_quadword(op, place, 0, op("shufb", value, old, control), guard)
    elif _is_whole_quadword(place) and not guard:
        _store_quadword(op, place, 0, value)
    else:
        _store_masked(op, place, value, guard, is_inside)


def _store_masked(
    op: Builder, place: Place, value: Register, guard: Register | None, is_inside: bool
) -> None:
    """Merge a vector into the one or two quadwords in which it lies."""
    element_size = place.access.array.size
    size = place.access.elements * element_size
    mask = op.literal(b"\xff" * size + bytes(QUADWORD - size))
    if size < QUADWORD:
        value = op.shuffle(value, value, (0, 2))
        if guard:
            mask = op("and", op.shuffle(guard, guard, (0, 2)), mask)
    elif guard:
        mask = op.widen(guard) if element_size == 8 else guard

    # If both addresses lie in one quadword, the mask of the last is empty. So the last is stored first.
    if place.modulus < QUADWORD:
        back = op("sfi", op("andi", _low_bits(op, place), QUADWORD - 1), 0)
        value = op("rotqby", value, back)
        masks = {size - element_size: op("shlqby", mask, op("ai", back, QUADWORD))}
        masks[0] = op("rotqmby", mask, back)
    elif place.remainder:
        value = op("rotqbyi", value, -place.remainder)
        masks = {size - element_size: op("shlqbyi", mask, QUADWORD - place.remainder)}
        masks[0] = op("rotqmbyi", mask, -place.remainder)
    else:
        masks = {0: mask}
    if not _may_straddle(place, size):
        masks = {0: masks[0]}
    merged = {
        distance: op(
            "selb", _load_quadword(op, place, distance, _whole_quadword(place, distance, 0)), value, part
        )
        for distance, part in masks.items()
    }
    for distance, part in masks.items():
        is_wanted = op.invert(op("ceqi", op("orx", part), 0)) if guard and not is_inside else None
        _store_quadword(op, place, distance, merged[distance], is_wanted)


def _is_whole_quadword(place: Place) -> bool:
    return (
        place.access.elements * place.access.array.size == place.modulus == QUADWORD and not place.remainder
    )


def _may_straddle(place: Place, size: int) -> bool:
    """Whether `size` bytes at the place may lie in two quadwords."""
    return place.remainder + size > place.modulus


def _whole_quadword(place: Place, distance: int, elements: int) -> Access:
    """The elements that may share a quadword with the one that is `distance` bytes from the place."""
    size = place.access.array.size
    is_known = place.modulus == QUADWORD
    before = (place.remainder + distance) % QUADWORD if is_known else QUADWORD - size
    after = QUADWORD - size - before if is_known else before
    return replace(
        place.access,
        first=(distance - before) // size,
        last=(distance + after) // size,
        elements=elements,
        is_store=False,
        leaves_row=not is_known or not place.rows_are_aligned,
    )


def _load_quadword(op: Builder, place: Place, distance: int, access: Access) -> Register:
    base, displacement = _base(op, place, distance)
    vector = place.access.elements > 1
    instruction = op.emitter.compute(
        "lqd",
        (base,),
        FILE,
        vector,
        immediate=displacement,
        purpose=place.contents,
        least_depth=place.least_depth,
    )
    earlier = instruction.access
    if not earlier:
        instruction.access = access
    elif access.last - access.first > earlier.last - earlier.first:
        instruction.access = replace(access, elements=earlier.elements)
    assert instruction.result
    return instruction.result


def _store_quadword(
    op: Builder, place: Place, distance: int, value: Register, guard: Register | None = None
) -> None:
    """A quadword whose `guard` is false goes to the stack, since its address may be anything."""
    base, displacement = _base(op, place, distance)
    if guard:
        base = op.select(guard, _add(op, base, displacement), op("ai", STACK_POINTER, SCRATCH_OFFSET))
        displacement = 0
    access = replace(place.access, elements=0) if distance else place.access
    op.emitter.block.instructions.append(Instruction("stqd", None, (base, value), displacement, access))


def _base(op: Builder, place: Place, distance: int) -> tuple[Register, int]:
    """A register and a displacement that name the quadword of the byte `distance` after the place."""
    offset = place.offset + distance
    if place.modulus == QUADWORD and (place.remainder - place.offset) % QUADWORD == 0:
        offset -= offset % QUADWORD  # The pointer itself is aligned.
    displacement = offset - offset % QUADWORD
    if displacement not in DISPLACEMENTS:
        displacement %= DISPLACEMENTS.stop
    return _add(op, place.pointer, offset - displacement), displacement


def _low_bits(op: Builder, place: Place) -> Register:
    """A register with the low four bits of the address."""
    return _add(op, place.low_bits, place.offset % QUADWORD)


def _add(op: Builder, pointer: Register, offset: int) -> Register:
    if not offset:
        return pointer
    return op("ai", pointer, offset) if -512 <= offset < 512 else op("a", pointer, op.words(offset))
