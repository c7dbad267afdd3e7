"""The host code of a PPE kernel, which passes the address of each load and store through the caches.

In the argument block, each array is followed by the address of its line table's header.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

from llvmlite import ir

from cellsim.kernels.host import caches
from cellsim.kernels.host.bounds import Spans
from cellsim.kernels.host.caches import Header, State
from cellsim.kernels.host.codegen import Generator, Passes
from cellsim.kernels.language import tree
from cellsim.kernels.language.analysis import (
    Affine,
    LoopAnalysis,
    certain_loads,
    induction_variables,
    is_straight,
)
from cellsim.native.jit import WORD

_Loop = tree.For | tree.While | tree.Unrolled
_FLAG = ir.IntType(1)
_FEWEST_SAMPLED_TRIPS = 16
"""A shorter loop makes every access, since its loads may meet the stores of its previous run."""


class _Table(NamedTuple):
    """The words of an array's `Header`."""

    to_simulated: Any
    entries: Any


class PpeGenerator(Generator):
    """Generates a kernel's function with the look-ups of the PPE's caches and store queue."""

    def __init__(self, program: tree.Program) -> None:
        self._tables: dict[tree.ArrayParameter, _Table] = {}
        self._loops: list[_Loop] = []
        """The loops around the present statement."""
        self._is_sampled = False
        """Whether the accesses of the present loop have been made ahead of it."""
        self._last_stores: dict[tree.ArrayParameter, tree.Element] = {}
        """The element of each array whose stored value the compiler still has in a register."""
        loaded = {element.array.type for element in tree.loads_in(program.body)}
        self._queued_types = loaded & {element.array.type for element in tree.stores_in(program.body)}
        """The types of element for which a load can meet a store."""
        super().__init__(program, spu_singles=False)

    @property
    def libraries(self) -> list[str]:
        return [*super().libraries, caches.LIBRARY]

    def _take_array(self, array: tree.ArrayParameter, words: Iterator[Any]) -> None:
        super()._take_array(array, words)
        header = next(words)
        if not self._tables:
            self._caches = self._call("read", header, WORD(Header.STATE))
            self._now = self._slot(self._call("read", self._caches, WORD(State.NOW)))
            # The stores of the last call have left the queue.
            self._add(self._now, self._call("read", self._caches, WORD(State.LOAD_HIT_STORE)))
        fields = (Header.TO_SIMULATED, Header.ENTRIES)
        self._tables[array] = _Table(*(self._call("read", header, WORD(field)) for field in fields))

    def _return(self, value: Any) -> None:
        if self._tables:
            arguments = [self._caches, WORD(State.NOW), self._builder.load(self._now)]
            self._call("write", *arguments, result=ir.VoidType())
        super()._return(value)

    def _statements(self, body: list[tree.Statement]) -> None:
        before = dict(self._last_stores)
        for statement in body:
            if self._tables and not self._is_sampled:
                self._add(self._now, WORD(_operations(statement)))
            if isinstance(statement, _Loop):
                self._forget_stores(statement)
                self._loops.append(statement)
                super()._statements([statement])
                self._loops.pop()
            else:
                super()._statements([statement])
                self._forget_stores(statement)
                if isinstance(statement, tree.Store):
                    self._last_stores[statement.target.array] = statement.target
        self._last_stores = before

    def _forget_stores(self, statement: tree.Statement) -> None:
        """Forget the last store to each array that `statement` stores to, or whose index it changes."""
        assigned = set(tree.assigned_in([statement]))
        written = {element.array for element in tree.stores_in([statement])}
        self._last_stores = {
            array: element
            for array, element in self._last_stores.items()
            if array not in written and assigned.isdisjoint(tree.parts_of(element))
            if not any(isinstance(part, tree.LocalElement) for part in tree.parts_of(element))
        }

    def _address(self, element: tree.Element, is_store: bool) -> Any:
        pointer = super()._address(element, is_store)
        is_in_register = not is_store and self._last_stores.get(element.array) == element
        if not self._is_sampled and not is_in_register:
            self._access(element, pointer, is_store)
        return pointer

    def _access(self, element: tree.Element, pointer: Any, is_store: bool) -> None:
        """The access of an element. An unaligned vector takes two, for its first and last lanes."""
        lanes = tree.LANES[element.type]
        self._access_at(element, pointer, is_store)
        if lanes > 1 and not element.aligned:
            self._access_at(element, self._builder.gep(pointer, [WORD(lanes - 1)]), is_store)

    def _access_at(self, element: tree.Element, pointer: Any, is_store: bool) -> None:
        builder = self._builder
        table = self._tables[element.array]
        address = builder.add(builder.ptrtoint(pointer, WORD), table.to_simulated)
        now = builder.add(builder.load(self._now), WORD(1))
        if element.array.type in self._queued_types:
            now = self._call("enqueue" if is_store else "await_store", self._caches, address, now)
        if is_store:
            now = self._call("store", self._caches, table.entries, address, now)
        else:
            is_sequential = _FLAG(_is_sequential(element, self._loops))
            now = self._call("load", self._caches, table.entries, address, now, is_sequential)
        builder.store(now, self._now)

    def _is_worth_checking_ahead(self, loop: tree.For, trips: Any) -> Any:
        if _walks(loop):
            return self._builder.icmp_signed(">=", trips, WORD(_FEWEST_SAMPLED_TRIPS))
        return super()._is_worth_checking_ahead(loop, trips)

    def _passes(self, passes: Passes, ahead: Spans) -> None:
        """A loop that only walks its arrays makes its accesses ahead, so that LLVM can still vectorise it."""
        walks = _walks(passes.loop) if ahead else []
        if walks:
            self._sample(passes, walks, ahead)
        self._is_sampled = bool(walks)
        super()._passes(passes, ahead)
        self._is_sampled = False

    def _sample(self, passes: Passes, walks: list[tuple[tree.Element, bool]], ahead: Spans) -> None:
        """Make the accesses of just enough passes, the last among them, to reach every line of each walk."""
        builder = self._builder
        self._checked_ahead = ahead

        def pointers_at(trip: Any) -> list[Any]:
            self._loop_variable = passes.variable_at(trip)
            unchecked = [(replace(element, aligned=False), is_store) for element, is_store in walks]
            return [Generator._address(self, element, is_store) for element, is_store in unchecked]

        def larger(left: Any, right: Any) -> Any:
            return self._arithmetic.operate("max", "int", left, right)

        longest_step = WORD(1)
        for first, second in zip(pointers_at(WORD(0)), pointers_at(WORD(1)), strict=True):
            step = builder.sub(builder.ptrtoint(second, WORD), builder.ptrtoint(first, WORD))
            longest_step = larger(longest_step, larger(step, builder.neg(step)))
        interval = larger(builder.udiv(WORD(1 << caches.LINE_BITS), longest_step), WORD(1))
        last = builder.sub(passes.trips, WORD(1))
        operations = sum(map(_operations, tree.statements_in(passes.loop.body)))

        def one_sample(sample: Any) -> None:
            trip = self._arithmetic.operate("min", "int", builder.mul(sample, interval), last)
            self._add(self._now, builder.mul(interval, WORD(operations)))
            for (element, is_store), pointer in zip(walks, pointers_at(trip), strict=True):
                self._access(element, pointer, is_store)

        intervals = builder.udiv(builder.add(last, builder.sub(interval, WORD(1))), interval)
        self._repeat(builder.add(intervals, WORD(1)), one_sample)
        self._checked_ahead = {}

    def _call(self, name: str, *arguments: Any, result: Any = WORD) -> Any:
        """Call a function of `caches.LIBRARY`."""
        signature = ir.FunctionType(result, [argument.type for argument in arguments])
        return self._builder.call(self.module.declare_intrinsic(name, fnty=signature), arguments)


def _operations(statement: tree.Statement) -> int:
    """The operations of a statement itself, apart from its loads and its store."""
    return sum(isinstance(part, tree.Operation) for part in tree.parts_of(*tree.inputs_of(statement)))


def _is_sequential(element: tree.Element, loops: list[_Loop]) -> bool:
    """Whether the innermost loop that moves an access takes it along a row, by steps that need no load."""
    for loop in reversed(loops):
        stepped = induction_variables(loop.body)
        if not isinstance(loop, tree.While):
            stepped.add(loop.variable)
        changing = stepped | set(tree.assigned_in(loop.body))
        if changing.isdisjoint(tree.parts_of(element)):
            continue
        if element.row and not changing.isdisjoint(tree.parts_of(element.row)):
            return False
        if isinstance(loop, tree.For) and LoopAnalysis(loop).affine(element.column):
            return True
        moving = changing.intersection(tree.parts_of(element.column))
        return moving <= stepped and not tree.has_load(element.column)
    return False


def _walks(loop: tree.For) -> list[tuple[tree.Element, bool]]:
    """The loads and stores of a loop, if their addresses are known before it starts. Otherwise none.

    That needs every pass to make them all, at affine indices, and no pass to load what an earlier one stored.
    """
    has_unrolled = any(isinstance(each, tree.Unrolled) for each in tree.statements_in(loop.body))
    if has_unrolled or not is_straight(loop.body):
        return []
    loads = dict.fromkeys(tree.loads_in(loop.body))
    stores = dict.fromkeys(tree.stores_in(loop.body))
    always_loaded = {load for each in loop.body for load in certain_loads(*tree.inputs_of(each))}
    certain_stores = {each.target for each in loop.body if isinstance(each, tree.Store)}
    if always_loaded != loads.keys() or certain_stores != stores.keys():
        return []
    analysis = LoopAnalysis(loop)
    places: dict[tree.ArrayParameter, list[list[Affine]]] = {}
    for element in loads | stores:
        indices = [analysis.affine(index) for index in tree.operands_of(element)]
        known = [index for index in indices if index and not index.has_load]
        if known != indices:
            return []
        places.setdefault(element.array, []).append(known)
    for array in analysis.written & {element.array for element in loads}:
        axes = zip(*places[array], strict=True)
        if not any(len(set(axis)) == 1 and axis[0].slope for axis in axes):
            return []
    return [*((element, False) for element in loads), *((element, True) for element in stores)]
