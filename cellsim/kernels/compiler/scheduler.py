"""The list scheduler, which orders the instructions of a block so that they wait for each other least."""

from __future__ import annotations

import bisect
import heapq
from collections import Counter, defaultdict
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

from cellsim.kernels.compiler.instructions import Access, Instruction, Processor, Register, Timing

_WINDOW = 256
"""No instruction passes more than this many that have not issued. This bounds the scheduler's own time."""


@dataclass(eq=False, slots=True)
class Node:
    """An instruction in the graph of dependences."""

    instruction: Instruction
    position: int
    timing: Timing
    successors: dict[Node, int] = field(default_factory=dict)
    """The nodes that must follow, each with the least number of cycles."""
    predecessors: int = 0
    sources: list[Node | Register] = field(default_factory=list)
    """The values that it reads: the node that made each, or its register if it came into the block."""
    critical_path: int = 0


@dataclass(frozen=True)
class Surroundings:
    """What the scheduler needs to know of a block besides its instructions."""

    arrays_are_apart: bool = False
    live_out: Collection[Register] = ()
    room: Mapping[str, int] = field(default_factory=dict)
    """For each file, how many registers the block's values may take. Without an entry, there is no limit."""


class _MemoryOrder:
    """The loads and stores of a block so far. A set of them is an integer with a bit for each."""

    def __init__(self, arrays_are_apart: bool) -> None:
        self._arrays_are_apart = arrays_are_apart
        self._accesses: list[tuple[Node, Access]] = []
        self._ancestors: list[int] = []
        """For each access, the set of those that it follows."""
        self._stores = 0

    def add(self, node: Node, access: Access) -> list[Node]:
        """Note an access. Give those that it must follow, but not those that they follow in turn."""
        bit = 1 << len(self._accesses)
        untested = bit - 1 if access.is_store else self._stores
        ancestors = 0
        earlier = []
        while untested:
            latest = untested.bit_length() - 1
            untested ^= 1 << latest
            other, touched = self._accesses[latest]
            if access.conflicts(touched, self._arrays_are_apart):
                earlier.append(other)
                ancestors |= self._ancestors[latest] | 1 << latest
                untested &= ~ancestors
        self._accesses.append((node, access))
        self._ancestors.append(ancestors)
        if access.is_store:
            self._stores |= bit
        return earlier


def dependences(code: list[Instruction], processor: Processor, arrays_are_apart: bool) -> list[Node]:
    """The graph of what must stay in order: a register's writes and reads, and accesses that may meet."""
    nodes: list[Node] = []
    writers: dict[Register, Node] = {}
    readers: defaultdict[Register, list[Node]] = defaultdict(list)
    memory = _MemoryOrder(arrays_are_apart)
    for position, instruction in enumerate(code):
        node = Node(instruction, position, processor.timings[instruction.name])
        nodes.append(node)
        for operand in dict.fromkeys(instruction.operands):
            if writer := writers.get(operand):
                writer.successors[node] = processor.latency(writer.instruction)
            if operand.file:
                node.sources.append(writer or operand)
                readers[operand].append(node)
        earlier = []
        if result := instruction.result:
            earlier = [*readers.pop(result, ()), *([writers[result]] if result in writers else ())]
            writers[result] = node
        if instruction.access:
            earlier += memory.add(node, instruction.access)
        for other in earlier:
            if other is not node:
                other.successors.setdefault(node, 1)
    for node in reversed(nodes):
        node.critical_path = node.timing.latency if node.instruction.result else 1
        for successor, latency in node.successors.items():
            successor.predecessors += 1
            node.critical_path = max(node.critical_path, latency + successor.critical_path)
    return nodes


def list_schedule(
    body: list[Instruction],
    branch: Instruction | None,
    processor: Processor,
    surroundings: Surroundings,
    late: Mapping[Register, int] | None = None,
) -> list[Instruction]:
    """`body` in a new order. `late` has the cycles until registers that come into the block are ready.

    In each cycle, the ready instructions with the longest critical paths issue. While a register file is
    full, only the oldest instruction may take another of its registers.
    """
    if len(body) < 2:
        return body
    nodes = dependences([*body, branch] if branch else body, processor, surroundings.arrays_are_apart)
    return _Schedule(nodes, len(body), processor, surroundings, late or {}).run()


class _Schedule:
    """The schedule of one block, while its instructions are being chosen."""

    def __init__(
        self,
        nodes: list[Node],
        count: int,
        processor: Processor,
        surroundings: Surroundings,
        late: Mapping[Register, int],
    ) -> None:
        self._nodes = nodes[:count]
        self._processor = processor
        self._room = surroundings.room
        self._cycle = 0
        self._order: list[Instruction] = []
        self._has_issued = [False] * (count + 1)
        self._oldest = 0
        """The position of the first instruction that has not issued."""
        self._admitted = 0
        """The position of the first instruction beyond the window."""
        self._earliest = [
            max((late.get(each, 0) for each in node.sources if isinstance(each, Register)), default=0)
            for node in nodes
        ]
        self._waiting: list[tuple[int, int]] = []
        self._ready: list[Node] = []
        self._free: defaultdict[str, int] = defaultdict(int)
        self._readers = Counter(source for node in nodes for source in node.sources)
        """For each value, the readers that have not issued. What follows the block counts as one."""
        last_values: dict[Register, Node | Register] = {
            each: each for each in self._readers if isinstance(each, Register)
        }
        self._pressure = Counter(register.file for register in last_values)
        last_values |= {node.instruction.result: node for node in nodes if node.instruction.result}
        self._readers.update(
            value for register, value in last_values.items() if register in surroundings.live_out
        )

    def run(self) -> list[Instruction]:
        while len(self._order) < len(self._nodes):
            self._gather()
            first = self._choose(None)
            if first is None:
                self._cycle = self._next_change()
                continue
            self._issue(first)
            if self._processor.dual_issue and not first.timing.stall and (second := self._choose(first)):
                self._issue(second)
            self._cycle += 1 + first.timing.stall
        return self._order

    def _gather(self) -> None:
        """Move the window on, and find the instructions whose operands have arrived."""
        for node in self._nodes[self._admitted : self._oldest + _WINDOW]:
            self._admitted += 1
            if not node.predecessors:
                heapq.heappush(self._waiting, (self._earliest[node.position], node.position))
        while self._waiting and self._waiting[0][0] <= self._cycle:
            node = self._nodes[heapq.heappop(self._waiting)[1]]
            bisect.insort(self._ready, node, key=lambda each: (-each.critical_path, each.position))

    def _next_change(self) -> int:
        """The next cycle in which an operand arrives or a pipe comes free."""
        arrival = [cycle for cycle, _ in self._waiting[:1]]
        return min(cycle for cycle in (*arrival, *self._free.values()) if cycle > self._cycle)

    def _choose(self, partner: Node | None) -> Node | None:
        for node in self._ready:
            if self._free[node.timing.pipe] > self._cycle or (partner and node.timing.stall):
                continue
            if node.position == self._oldest or self._has_room(node):
                return node
        return None

    def _has_room(self, node: Node) -> bool:
        result = node.instruction.result
        if (
            not result
            or result.file not in self._room
            or self._pressure[result.file] < self._room[result.file]
        ):
            return True
        return any(self._readers[each] == 1 and _file_of(each) == result.file for each in node.sources)

    def _issue(self, node: Node) -> None:
        self._ready.remove(node)
        self._order.append(node.instruction)
        self._free[node.timing.pipe] = self._cycle + node.timing.busy
        self._has_issued[node.position] = True
        while self._has_issued[self._oldest]:
            self._oldest += 1
        for source in node.sources:
            self._readers[source] -= 1
            self._pressure[_file_of(source)] -= not self._readers[source]
        self._pressure[_file_of(node)] += bool(self._readers[node])
        for successor, latency in node.successors.items():
            position = successor.position
            self._earliest[position] = max(self._earliest[position], self._cycle + latency)
            successor.predecessors -= 1
            if not successor.predecessors and position < self._admitted:
                heapq.heappush(self._waiting, (self._earliest[position], position))


def _file_of(value: Node | Register) -> str:
    register = value if isinstance(value, Register) else value.instruction.result
    return register.file if register else ""
