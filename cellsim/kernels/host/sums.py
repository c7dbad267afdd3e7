"""The host code of reordered sums, which adds in exactly the order of the machine code.

A loop whose first tier takes W trips at a time keeps W partial sums. Trip t of that tier adds to partial
t % W, and trip t of a tier of single vectors adds to partial t % lanes. The partials are then combined and
added to the sum, to which the remaining trips add in order.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir

from cellsim.kernels.host.expressions import ExpressionGenerator
from cellsim.kernels.host.state import MOST_PARTIALS, Row
from cellsim.kernels.language import tree
from cellsim.native.jit import WORD


class SumGenerator(ExpressionGenerator):
    """Generates the passes of a loop that has `sums`."""

    def _reordered_passes(
        self, loop: tree.For, trips: Any, taken: list[Any], one_pass: Callable[[Any], None]
    ) -> None:
        """Give `one_pass` each trip. `taken` holds the trips that each tier takes."""
        builder = self._builder
        lanes = builder.load(self._in_state(Row.LANES, WORD(loop.counter)))
        width, next_width = (builder.load(self._in_state(Row.WIDTH, WORD(loop.counter + n))) for n in (0, 2))
        in_vectors = self._slot(WORD(0))
        with builder.if_then(builder.icmp_signed(">", lanes, WORD(1))):
            in_second = builder.select(builder.icmp_signed("==", next_width, lanes), taken[1], WORD(0))
            builder.store(builder.add(taken[0], in_second), in_vectors)
            self._partial_passes(loop, lanes, width, taken[0], builder.load(in_vectors), one_pass)
        done = builder.load(in_vectors)
        self._repeat(builder.sub(trips, done), lambda trip: one_pass(builder.add(done, trip)))

    def _partial_passes(
        self,
        loop: tree.For,
        lanes: Any,
        width: Any,
        in_first: Any,
        trips: Any,
        one_pass: Callable[[Any], None],
    ) -> None:
        """The trips of the vector tiers. During each, a sum's variable holds one of its partials."""
        builder = self._builder
        before = {total: self._value(total) for total in loop.sums}
        # The queue that combines the partials grows to twice their number.
        rooms = {
            total: self._room(ir.ArrayType(value.type, 2 * MOST_PARTIALS)) for total, value in before.items()
        }
        upcoming = self._slot(WORD(0))

        def partial(total: tree.Variable, number: Any) -> Any:
            return builder.gep(rooms[total], [WORD(0), number], inbounds=True)

        def clear(number: Any) -> None:
            for total, value in before.items():
                builder.store(value.type(0), partial(total, number))

        def partial_pass(trip: Any) -> None:
            number = builder.load(upcoming)
            for total in loop.sums:
                builder.store(builder.load(partial(total, number)), self._variables[total])
            one_pass(trip)
            for total in loop.sums:
                builder.store(self._value(total), partial(total, number))
            following = builder.add(number, WORD(1))
            period = builder.select(builder.icmp_signed("<", trip, in_first), width, lanes)
            builder.store(
                builder.select(builder.icmp_signed("==", following, period), WORD(0), following), upcoming
            )

        self._repeat(width, clear)
        self._repeat(trips, partial_pass)
        for total, value in before.items():
            combined = self._combined(total.type, partial(total, WORD(0)), lanes, width)
            builder.store(
                self._arithmetic.operate("add", total.type, value, combined), self._variables[total]
            )

    def _combined(self, kind: tree.Type, partials: Any, lanes: Any, width: Any) -> Any:
        """The sum of the partials. The first two vectors of a queue leave it, and their sum joins it."""
        builder = self._builder

        def add(first: Any, second: Any) -> Any:
            operands = (builder.load(self._word_at(partials, number)) for number in (first, second))
            return self._arithmetic.operate("add", kind, *operands)

        def add_lane(number: Any) -> None:
            first = builder.sub(builder.add(number, number), builder.urem(number, lanes))
            builder.store(
                add(first, builder.add(first, lanes)), self._word_at(partials, builder.add(width, number))
            )

        appended = builder.sub(width, lanes)
        self._repeat(appended, add_lane)
        last = [builder.add(builder.add(appended, appended), WORD(lane)) for lane in range(4)]
        with builder.if_then(builder.icmp_signed("==", lanes, WORD(4))):
            for lane in range(2):
                builder.store(add(last[lane], last[lane + 2]), self._word_at(partials, last[lane]))
        return add(last[0], last[1])
