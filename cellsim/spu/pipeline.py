"""The SPU's pipeline: the rules that give each instruction its cycle, and each cycle its cause.

The rules are plain functions of a state. The interpreter compiles them, and passes a record. The kernels'
compiler calls them from Python, and passes an object with the same fields. The caller knows the registers, so
it says when an instruction's operands are ready. For each instruction it calls `wait_to_issue`, then `issue`,
and then whichever of `hint`, `resolve` and `synchronise` applies.

Instruction fetch works in lines of 128 bytes. It holds the present line and up to two more. A fetch needs a
cycle in which neither DMA nor a load or store has the local store's one port.
"""

from typing import Any

from cellsim.machine.cores import SpuParameters
from cellsim.native.functions import Record, inner
from cellsim.spu.isa import INSTRUCTION_BYTES, Opcode

CAUSES = (
    *("nop", "single_issue", "dual_issue"),  # A cycle with n useful instructions has cause n.
    *("branch_miss", "hint_stall", "dependency", "double_stall", "fetch_stall", "port_stall", "wait"),
)
"""The causes of cycles. `wait` is time that the caller adds, such as a wait on a channel."""
BRANCH_MISS = CAUSES.index("branch_miss")
HINT_STALL = CAUSES.index("hint_stall")
DEPENDENCY = CAUSES.index("dependency")
DOUBLE_STALL = CAUSES.index("double_stall")
FETCH_STALL = CAUSES.index("fetch_stall")
PORT_STALL = CAUSES.index("port_stall")
WAIT = CAUSES.index("wait")

LINE_BYTES = 128
PAIR_BYTES = 8
LINES_AHEAD = 2
DMA_INTERVAL = 8
"""DMA takes the port for at most one cycle in this many."""
NOWHERE = -1
"""An address that no instruction has."""
_HINT_WINDOW = LINE_BYTES // INSTRUCTION_BYTES
"""A branch that comes this many instructions after its hint never waits for it."""

# The traits of an instruction, as bits.
STARTS_PAIR = 1
ENDS_PAIR = 2
USEFUL = 4
USES_PORT = 8
STALLS_ISSUE = 16


def traits(opcode: Opcode, spu: SpuParameters) -> int:
    """All that the rules need to know of an instruction."""
    if opcode.timing == "FPD" and spu.double_stall:
        return USEFUL | STALLS_ISSUE
    bits = 0
    if spu.dual_issue:
        bits |= STARTS_PAIR if opcode.pipe == "even" else ENDS_PAIR
    if opcode.timing not in ("NOP", "LNOP"):
        bits |= USEFUL
    if opcode.timing == "LS":
        bits |= USES_PORT
    return bits


def latency(opcode: Opcode, spu: SpuParameters) -> int:
    """The cycles from an instruction's issue until its result can be used."""
    return {
        "FX2": spu.fixed_latency,
        "FX3": spu.shift_latency,
        "FXB": spu.shift_latency,
        "FP6": spu.single_latency,
        "FP7": spu.multiply_latency,
        "FPD": spu.double_latency,
        "LS": spu.load_latency,
        "SPR": spu.load_latency,
        "SHUF": spu.shuffle_latency,
        "BR": spu.shuffle_latency,
        "HINT": spu.hint_latency,
        "NOP": 1,
        "LNOP": 1,
    }[opcode.timing]


def initial_state(spu: SpuParameters) -> dict[str, Any]:
    """The fields of an idle pipeline at cycle 0, whose first three lines are already fetched."""
    parameters = ("double_stall", "branch_miss", "upper_half_miss", "fetch_latency", "count_interval")
    parameters_of_hints = ("hint_latency", "hint_lead", "hint_overlap")
    return {name: getattr(spu, name) for name in (*parameters, *parameters_of_hints)} | {
        "cycles": 0,  # the first cycle in which nothing has issued or stalled yet
        "causes": [0] * len(CAUSES),
        "issued": 0,  # instructions
        "partner": NOWHERE,  # the address of an instruction that may join the last one
        "useful": 0,  # the useful instructions in the last cycle of issue
        # What the next instruction has waited for so far.
        "refilled": 0,
        "waited": 0,
        "cause": DEPENDENCY,
        # Instruction fetch.
        "line": 0,
        "lines_ahead": LINES_AHEAD,
        "next_arrival": 0,
        "later_arrival": 0,
        "port_free": 0,  # the first cycle in which the port may yet be given to a fetch
        # DMA has the port once in each interval, from the start until the end.
        "dma_start": 0,
        "dma_end": 0,
        "dma_interval": DMA_INTERVAL,
        # The hint in force, and a newer one that is still too close to take its place.
        "hint_site": NOWHERE,
        "hint_target": NOWHERE,
        "hint_ready": 0,
        "hint_number": 0,  # the value of `issued` when the hint came
        "new_site": NOWHERE,
        "new_target": NOWHERE,
        "new_ready": 0,
        "new_number": 0,
        "overlap": 0,  # the cycles by which a miss of the hinted branch is shorter, because it waited
        # The last `rchcnt`.
        "counted_channel": NOWHERE,
        "count_allowed": 0,
    }


def front_end(state: Record) -> dict[str, int]:
    """The fields that describe fetch and hints, for a state that starts again from cycle 0 at this point."""
    _fetch_before(state, state.cycles)
    places = ("line", "lines_ahead", "hint_site", "hint_target", "new_site", "new_target", "overlap")
    times = ("next_arrival", "later_arrival", "port_free", "hint_ready", "new_ready")
    fields = {name: getattr(state, name) for name in places}
    fields |= {name: max(getattr(state, name) - state.cycles, 0) for name in times}
    fields["hint_number"] = state.hint_number - state.issued if fields["hint_ready"] else -_HINT_WINDOW
    fields["new_number"] = state.new_number - state.issued if state.new_site != NOWHERE else 0
    return fields


@inner
def wait_to_issue(state: Record, address: int, traits: int, operands_ready: int) -> int:
    """Stall until the instruction at `address` can issue, and give that cycle. Asking again adds nothing."""
    if address != state.partner or not traits & ENDS_PAIR:
        state.partner = NOWHERE
    if address // LINE_BYTES != state.line:
        _enter_line(state, address // LINE_BYTES)
    stall(state, operands_ready, DEPENDENCY)
    if state.new_site != NOWHERE and state.issued - state.new_number >= state.hint_lead:
        _adopt_hint(state)
    if address == state.hint_site and state.issued - state.hint_number < _HINT_WINDOW:
        state.overlap = min(max(state.hint_ready - issue_cycle(state), 0), state.hint_overlap)
        stall(state, state.hint_ready, HINT_STALL)
    if traits & USES_PORT and _dma_has_port(state, issue_cycle(state)):
        stall(state, issue_cycle(state) + 1, PORT_STALL)
    return issue_cycle(state)


@inner
def issue(state: Record, address: int, traits: int) -> None:
    """Issue the instruction that `wait_to_issue` has waited for."""
    if traits & USES_PORT:
        cycle = issue_cycle(state)
        _fetch_before(state, cycle)
        state.port_free = max(state.port_free, cycle + 1)
    useful = 1 if traits & USEFUL else 0
    if state.partner == NOWHERE:
        state.cycles += 1
        state.useful = useful
    else:
        state.causes[state.useful] -= 1
        state.useful += useful
    state.causes[state.useful] += 1
    state.partner = NOWHERE
    if traits & STARTS_PAIR and address % PAIR_BYTES == 0:
        state.partner = address + INSTRUCTION_BYTES
    if traits & STALLS_ISSUE:
        state.cycles += state.double_stall
        state.causes[DOUBLE_STALL] += state.double_stall
    state.issued += 1
    state.refilled = 0
    state.waited = 0


@inner
def issue_cycle(state: Record) -> int:
    """The cycle in which the waiting instruction would issue now, alone or as the second of a pair."""
    cycle: int = state.cycles
    return cycle if state.partner == NOWHERE else cycle - 1


@inner
def stall(state: Record, until: int, cause: int) -> None:
    """Let nothing more issue before the cycle `until`."""
    if until < state.cycles:
        return
    state.partner = NOWHERE
    lost = until - state.cycles
    state.cycles = until
    state.causes[cause] += lost
    if cause == BRANCH_MISS:
        state.refilled += lost
    elif lost:
        state.waited += lost
        state.cause = cause


@inner
def hint(state: Record, site: int, target: int) -> None:
    """The instruction that has just issued says that the branch at `site` will go to `target`."""
    is_renewal = state.new_site == state.hint_site and state.new_target == state.hint_target
    if state.new_site != NOWHERE and not is_renewal:
        _adopt_hint(state)
    state.new_site = site
    state.new_target = target
    state.new_ready = state.cycles - 1 + state.hint_latency
    state.new_number = state.issued - 1


@inner
def resolve(state: Record, address: int, successor: int, taken: bool) -> None:
    """Go on at `successor` after the instruction at `address`. Only a hint predicts a taken branch."""
    if address == state.hint_site:
        if successor == state.hint_target:
            start_at(state, successor)
        else:
            flush(state, successor, state.cycles - 1 - state.overlap)
        state.overlap = 0
    elif taken:
        flush(state, successor, state.cycles - 1)


@inner
def synchronise(state: Record, successor: int) -> None:
    """After a `sync`: forget the hint, and fetch the instructions afresh."""
    forget_hint(state)
    flush(state, successor, state.cycles - 1)


@inner
def forget_hint(state: Record) -> None:
    """Leave every branch unhinted."""
    state.hint_site = NOWHERE
    state.new_site = NOWHERE


@inner
def wait_to_count(state: Record, address: int, channel: int) -> None:
    """A `rchcnt` that comes too soon after another on its channel is flushed, and issues after the refill."""
    if channel == state.counted_channel and issue_cycle(state) < state.count_allowed:
        state.counted_channel = NOWHERE
        flush(state, address, issue_cycle(state))


@inner
def note_count(state: Record, channel: int) -> None:
    """The instruction that has just issued is a `rchcnt`."""
    state.counted_channel = channel
    state.count_allowed = state.cycles - 1 + state.count_interval


@inner
def flush(state: Record, target: int, cycle: int) -> None:
    """Throw the fetched instructions away in `cycle`, and refill the pipeline from `target`."""
    arrival = cycle + state.branch_miss
    if target % LINE_BYTES >= LINE_BYTES // 2:
        arrival += state.upper_half_miss
    stall(state, arrival, BRANCH_MISS)
    if state.new_site != NOWHERE:
        _adopt_hint(state)  # The instructions that were too close to it are gone.
    start_at(state, target)


@inner
def start_at(state: Record, address: int) -> None:
    """Go on at `address`, whose line and the two after it have been fetched during a hint or a refill."""
    state.partner = NOWHERE
    state.line = address // LINE_BYTES
    state.lines_ahead = LINES_AHEAD
    state.next_arrival = 0
    state.later_arrival = 0


@inner
def _adopt_hint(state: Record) -> None:
    state.hint_site = state.new_site
    state.hint_target = state.new_target
    state.hint_ready = state.new_ready
    state.hint_number = state.new_number
    state.new_site = NOWHERE


@inner
def _enter_line(state: Record, line: int) -> None:
    """Move on to the next line, which frees a buffer. If the line is not there, fetch has run out."""
    _fetch_before(state, state.cycles)
    state.port_free = max(state.port_free, state.cycles)
    while state.lines_ahead == 0:
        _offer_port(state)
    stall(state, state.next_arrival, FETCH_STALL)
    state.line = line
    state.lines_ahead -= 1
    state.next_arrival = state.later_arrival


@inner
def _fetch_before(state: Record, cycle: int) -> None:
    """Fill the empty buffers, in the cycles before `cycle` that have left the port free."""
    while state.lines_ahead < LINES_AHEAD and state.port_free < cycle:
        _offer_port(state)


@inner
def _offer_port(state: Record) -> None:
    """Fetch a line in the next free cycle of the port, unless DMA takes that cycle."""
    if not _dma_has_port(state, state.port_free):
        state.later_arrival = state.port_free + state.fetch_latency
        if state.lines_ahead == 0:
            state.next_arrival = state.later_arrival
        state.lines_ahead += 1
    state.port_free += 1


@inner
def _dma_has_port(state: Record, cycle: int) -> bool:
    if cycle >= state.dma_end or cycle < state.dma_start:
        return False
    return bool((cycle - state.dma_start) % state.dma_interval == 0)
