"""The interpreter's compiled loop, which decodes, times and executes one instruction after another.

Each instruction is decoded from the local store when its turn comes, so code can be changed at any time.
"""

import numpy as np

from cellsim.machine.cores import SpuParameters
from cellsim.native.functions import Record, array_at, compiled, inner, layout
from cellsim.spu import double, integer, pipeline, quadword, single
from cellsim.spu.isa import BY_TOP_BITS, DISABLE_BIT, ENABLE_BIT, FEATURE_BIT, INSTRUCTION_BYTES, OPCODE_SHIFT
from cellsim.spu.operations import DECODING, QUADWORD_BYTES, Op
from cellsim.spu.registers import (
    FILE_SIZE,
    IMMEDIATE,
    LANES,
    RESULT,
    STATUS,
    ZERO,
    copy,
    set_scalar,
    set_word,
    signed,
    word,
)

RUNNING, LIMIT, STOPPED, HALTED, ILLEGAL, READ, WRITE, COUNT, ENABLED, RETURNED = range(10)
"""Why `run` returns."""

CORE = layout(
    "pc interrupts_enabled event_pending srr0 "
    "store store_bytes address_mask table profile element_sizes "  # host addresses, and the store's size
    "return_address "  # `run` returns when control arrives here
    "address code channel value is_answered "  # about the instruction at which `run` returned
    "window window_start window_rows window_used",
    registers=(np.uint32, FILE_SIZE * LANES),
    ready=(np.int64, FILE_SIZE),
)
"""The processor's state. `ready` holds the cycle from which each register can be read."""

PIPELINE = layout(
    " ".join(name for name in pipeline.initial_state(SpuParameters()) if name != "causes"),
    causes=(np.int64, len(pipeline.CAUSES)),
)
WINDOW_ROW = layout("address word cycle refilled waited cause")

_TABLE_ROWS = len(BY_TOP_BITS)
_STATUS_BITS = (0x0F07, 0x3F07, 0x3F07, 0x0F07)
_BREAKPOINT_CODE = 0x3FFF
_EVENT_CHANNEL = 0


@compiled
def run(core_address: int, state_address: int, last_cycle: int, last_instruction: int) -> int:
    """Execute until something needs the caller, or the count of cycles or instructions reaches its limit."""
    core = array_at(core_address, 1, CORE)[0]
    state = array_at(state_address, 1, PIPELINE)[0]
    table = array_at(core.table, _TABLE_ROWS, DECODING)
    profile = array_at(core.profile, core.store_bytes // INSTRUCTION_BYTES, np.int64)
    reason = RUNNING
    while reason == RUNNING:
        if state.cycles >= last_cycle or state.issued >= last_instruction:
            return LIMIT
        address = core.pc
        before = state.cycles
        if core.interrupts_enabled and core.event_pending and not core.is_answered:
            _interrupt(core, state)
        else:
            instruction = _load_word(core, address)
            reason = _step(core, state, address, instruction, table[instruction >> OPCODE_SHIFT])
        profile[address >> 2] += state.cycles - before
        core.address = address
        if core.pc == core.return_address:
            return RETURNED
    return reason


@inner
def _step(core: Record, state: Record, address: int, instruction: int, row: Record) -> int:
    operation = row.operation
    ra = instruction >> 7 & 127 if row.reads_a else ZERO
    rb = instruction >> 14 & 127 if row.reads_b else IMMEDIATE
    rc = instruction & 127 if row.reads_c else ZERO
    rt = instruction >> row.target_shift & 127 if row.writes else RESULT
    if operation == Op.ILLEGAL:
        core.code = instruction
        return ILLEGAL

    operands_ready = max(core.ready[ra], core.ready[rb], core.ready[rc])
    cycle = pipeline.wait_to_issue(state, address, row.traits, operands_ready)
    if operation >= Op.READ_CHANNEL and not core.is_answered:
        return _ask(core, state, address, instruction, operation)
    if core.window_used < core.window_rows and cycle >= core.window_start:
        _record(core, state, address, instruction, cycle)
    pipeline.issue(state, address, row.traits)

    if not row.reads_b:
        _set_immediate(core, address, instruction, row)
    core.pc = _wrap(core, address + INSTRUCTION_BYTES)
    reason = RUNNING
    taken = False
    if operation <= Op.EXTEND_SIGN:
        integer.execute(core, operation, row.width, rt, ra, rb, rc)
    elif operation <= Op.RIGHT_BYTES_OF_BITS:
        quadword.execute(core, operation, row.width, rt, ra, rb, rc)
    elif operation <= Op.INTERPOLATE:
        single.execute(core, operation, rt, ra, rb, rc)
    elif operation <= Op.TEST_SPECIAL_VALUE:
        double.execute(core, operation, rt, ra, rb, rc)
    elif operation == Op.NOTHING:
        pass
    elif operation <= Op.WRITE_STATUS:
        _move(core, address, operation, rt, ra, rb, rc)
    elif operation == Op.HINT:
        _hint(core, state, address, instruction, row, _target(core, ra, rb))
    elif operation <= Op.RETURN_FROM_INTERRUPT or operation == Op.BRANCH_IF_EVENT:
        link = core.pc
        taken = _is_taken(core, operation, row.width, word(core, rc, 0))
        if taken:
            core.pc = core.srr0 if operation == Op.RETURN_FROM_INTERRUPT else _target(core, ra, rb)
        set_scalar(core, rt, link)
        if taken and row.reads_a:
            reason = _switch_interrupts(core, instruction)
    else:
        reason = _control(core, state, instruction, operation, rt, word(core, ra, 0), word(core, rb, 0))
    core.is_answered = 0
    core.ready[rt] = cycle + row.latency
    pipeline.resolve(state, address, core.pc, taken)
    return reason


@inner
def _set_immediate(core: Record, address: int, instruction: int, row: Record) -> None:
    field = instruction >> row.immediate_shift & row.immediate_mask
    value = ((field ^ row.immediate_sign) - row.immediate_sign) * row.immediate_scale
    value += address * row.is_relative
    for lane in range(LANES):
        set_word(core, IMMEDIATE, lane, (value & row.element_mask) * row.repeat)


@inner
def _move(core: Record, site: int, operation: int, rt: int, ra: int, rb: int, rc: int) -> None:
    """Move a quadword between a register and the local store or the status register."""
    address = _target(core, ra, rb) & -QUADWORD_BYTES
    element_size = array_at(core.element_sizes, core.store_bytes >> 2, np.int64)[site >> 2]
    word_swap = (element_size - 1) & 4
    if operation == Op.LOAD:
        for lane in range(LANES):
            value = _load_word(core, address + (4 * lane ^ word_swap))
            set_word(core, rt, lane, _reversed_elements(value, element_size))
    elif operation == Op.STORE:
        for lane in range(LANES):
            value = _reversed_elements(word(core, rc, lane), element_size)
            _store_word(core, address + (4 * lane ^ word_swap), value)
    elif operation == Op.READ_STATUS:
        copy(core, rt, STATUS)
    else:
        for lane in range(LANES):
            set_word(core, STATUS, lane, word(core, ra, lane) & _STATUS_BITS[lane])


@inner
def _reversed_elements(value: int, element_size: int) -> int:
    """A word in which the bytes of each element are reversed. The caller swaps the words of a doubleword."""
    if element_size >= 2:
        value = (value & 0x00FF00FF) << 8 | value >> 8 & 0x00FF00FF
    if element_size >= 4:
        value = (value & 0xFFFF) << 16 | value >> 16
    return value


@inner
def _hint(core: Record, state: Record, address: int, instruction: int, row: Record, target: int) -> None:
    if row.reads_a and instruction & FEATURE_BIT:
        return  # `hbrp` hints nothing. It only leaves the port free for a fetch.
    distance = signed((instruction >> row.site_shift & 3) << 7 | instruction & 127, 9)
    pipeline.hint(state, _wrap(core, address + INSTRUCTION_BYTES * distance), target)


@inner
def _is_taken(core: Record, operation: int, width: int, condition: int) -> bool:
    is_zero = condition & ((1 << width) - 1) == 0
    if operation == Op.BRANCH_IF_ZERO:
        return is_zero
    if operation == Op.BRANCH_IF_NOT_ZERO:
        return not is_zero
    if operation == Op.BRANCH_IF_EVENT:
        return bool(core.value != 0)
    return True


@inner
def _switch_interrupts(core: Record, instruction: int) -> int:
    """Apply the two bits of a taken indirect branch."""
    if instruction & DISABLE_BIT:
        core.interrupts_enabled = 0
    elif instruction & ENABLE_BIT and not core.interrupts_enabled:
        core.interrupts_enabled = 1
        return ENABLED
    return RUNNING


@inner
def _interrupt(core: Record, state: Record) -> None:
    core.srr0 = core.pc
    core.interrupts_enabled = 0
    core.pc = 0
    pipeline.flush(state, 0, state.cycles)


@compiled
def _control(core: Record, state: Record, instruction: int, operation: int, rt: int, a: int, b: int) -> int:
    """Synchronise, halt or stop, or finish a channel instruction that has had its answer."""
    if operation == Op.SYNCHRONISE:
        pipeline.synchronise(state, core.pc)
    elif operation == Op.HALT_IF_EQUAL:
        return HALTED if a == b else RUNNING
    elif operation == Op.HALT_IF_GREATER:
        return HALTED if signed(a, 32) > signed(b, 32) else RUNNING
    elif operation == Op.HALT_IF_LOGICALLY_GREATER:
        return HALTED if a > b else RUNNING
    elif operation <= Op.BREAKPOINT:
        core.code = instruction & _BREAKPOINT_CODE if operation == Op.STOP else _BREAKPOINT_CODE
        pipeline.forget_hint(state)
        return STOPPED
    else:
        set_scalar(core, rt, core.value)
        if operation == Op.COUNT_CHANNEL:
            pipeline.note_count(state, core.channel)
    return RUNNING


@compiled
def _ask(core: Record, state: Record, address: int, instruction: int, operation: int) -> int:
    """Leave a channel instruction waiting to issue, and tell the caller what it needs."""
    core.channel = instruction >> 7 & 127
    core.value = 0
    if operation == Op.READ_CHANNEL:
        return READ
    if operation == Op.WRITE_CHANNEL:
        core.value = word(core, instruction & 127, 0)
        return WRITE
    if operation == Op.COUNT_CHANNEL:
        pipeline.wait_to_count(state, address, core.channel)
    else:
        core.channel = _EVENT_CHANNEL
    return COUNT


@compiled
def _record(core: Record, state: Record, address: int, instruction: int, cycle: int) -> None:
    row = array_at(core.window, core.window_rows, WINDOW_ROW)[core.window_used]
    row.address = address
    row.word = instruction
    row.cycle = cycle
    row.refilled = state.refilled
    row.waited = state.waited
    row.cause = state.cause
    core.window_used += 1


@inner
def _target(core: Record, ra: int, rb: int) -> int:
    """The address that a load, a store, a hint or a branch names."""
    return _wrap(core, word(core, ra, 0) + word(core, rb, 0))


@inner
def _wrap(core: Record, address: int) -> int:
    """The word of the local store that an address means. The store's size need not be a power of two."""
    masked: int = address & core.address_mask
    size: int = core.store_bytes
    return masked if masked < size else masked - size


@inner
def _load_word(core: Record, address: int) -> int:
    memory = array_at(core.store + address, 4, np.uint8)
    value = 0
    for position in range(4):
        value = value << 8 | int(memory[position])
    return value


@inner
def _store_word(core: Record, address: int, value: int) -> None:
    memory = array_at(core.store + address, 4, np.uint8)
    for position in range(4):
        memory[position] = value >> (24 - 8 * position) & 0xFF
