"""The plumbing of a kernel's LLVM function: stack slots, the meter's state, loops and failed checks."""

from collections.abc import Callable
from typing import Any

from llvmlite import ir

from cellsim.kernels.host.bounds import Check
from cellsim.kernels.host.state import Row, Word
from cellsim.kernels.language import tree
from cellsim.native import jit
from cellsim.native.jit import POINTER, WORD


class Frame:
    """An LLVM function that is being built. The first word of its argument block points to the state."""

    def __init__(self, program: tree.Program) -> None:
        self.module = ir.Module()
        self.checks: list[Check] = []
        self._program = program
        self._function = ir.Function(self.module, ir.FunctionType(WORD, [POINTER]), jit.ENTRY)
        self._function.attributes.add("noinline")
        builder = ir.IRBuilder(self._function.append_basic_block())
        self._builder = builder
        self._block = builder.bitcast(self._function.args[0], WORD.as_pointer())
        self._state = builder.inttoptr(builder.load(self._block), WORD.as_pointer())
        self._jump_targets: dict[str, Any] = {}

    def _return(self, value: Any) -> None:
        self._builder.ret(value)

    def _check(self, index: Any, length: Any, check: Check) -> None:
        """End the call unless `index` is in `range(length)`."""
        self._fail_if(self._builder.icmp_unsigned(">=", index, length), index, length, check)

    def _fail_if(self, condition: Any, index: Any, length: Any, check: Check) -> None:
        builder = self._builder
        self.checks.append(check)
        with builder.if_then(condition, likely=False):
            builder.store(index, self._state_word(Word.BAD_INDEX))
            builder.store(length, self._state_word(Word.BAD_LENGTH))
            self._return(WORD(-len(self.checks)))

    def _repeat(self, trips: Any, one_pass: Callable[[Any], None]) -> None:
        """A loop that gives `one_pass` each number in `range(trips)`."""
        builder = self._builder
        done = self._slot(WORD(0))

        def counted_pass() -> None:
            trip = builder.load(done)
            self._add(done, WORD(1))
            one_pass(trip)

        self._loop(lambda: builder.icmp_signed("<", builder.load(done), trips), counted_pass)

    def _loop(self, condition: Callable[[], Any], one_pass: Callable[[], None]) -> None:
        builder = self._builder
        outer_targets = self._jump_targets
        test, body, after = (builder.append_basic_block() for _ in range(3))
        builder.branch(test)
        builder.position_at_end(test)
        builder.cbranch(condition(), body, after)
        builder.position_at_end(body)
        self._jump_targets = outer_targets | {"break": after, "continue": test}
        one_pass()
        self._jump_targets = outer_targets
        builder.branch(test)
        builder.position_at_end(after)

    def _room(self, kind: Any) -> Any:
        """A new stack slot for a value of an LLVM type."""
        with self._builder.goto_entry_block():
            return self._builder.alloca(kind)

    def _slot(self, value: Any) -> Any:
        """A new stack slot, set to `value`."""
        slot = self._room(value.type)
        self._builder.store(value, slot)
        return slot

    def _table(self, items: list[Any]) -> Any:
        """The address of the first of some LLVM constants, which are kept beside the code."""
        table = ir.GlobalVariable(
            self.module, ir.ArrayType(items[0].type, len(items)), self.module.get_unique_name("table")
        )
        table.initializer = table.value_type(items)
        table.global_constant = True
        return self._builder.bitcast(table, items[0].type.as_pointer())

    def _state_word(self, word: Word) -> Any:
        return self._word_at(self._state, WORD(int(word)))

    def _word_at(self, words: Any, position: Any) -> Any:
        return self._builder.gep(words, [position], inbounds=True)

    def _in_state(self, row: Row, position: Any) -> Any:
        return self._word_at(self._word_at(self._state, WORD(row.start(self._program))), position)

    def _add(self, address: Any, amount: Any) -> None:
        self._builder.store(self._builder.add(self._builder.load(address), amount), address)
