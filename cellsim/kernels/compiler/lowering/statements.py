"""The lowering of statements, and the choice between a branch and a select."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import replace

from cellsim.kernels.compiler.graph import Frequency
from cellsim.kernels.compiler.lowering.control import ControlLowering, Path
from cellsim.kernels.compiler.selector import Selector
from cellsim.kernels.language.analysis import can_finish, is_straight
from cellsim.kernels.language.operators import DIVISIONS
from cellsim.kernels.language.tree import (
    Call,
    Element,
    For,
    If,
    Jump,
    Operation,
    Program,
    Statement,
    While,
    reads_in,
    stores_in,
)
from cellsim.kernels.options import Options

_LONGEST_SELECT = 12
"""In scalar code, an `if` with more operations than this is worth a branch."""


class StatementLowering(ControlLowering, ABC):
    """Lowers every statement but a loop."""

    def __init__(self, program: Program, selector: Selector, options: Options) -> None:
        super().__init__(program, selector, options.hints)
        self.options = options

    @abstractmethod
    def loop(self, loop: For | While) -> None:
        """Lower a loop."""

    def statements(self, body: list[Statement]) -> None:
        """Lower `body`, up to a point that control cannot reach."""
        for statement in body:
            match statement:
                case _ if self.frequency is None:
                    return
                case If() if not self.can_select(statement):
                    self._if(statement)
                case Jump(kind):
                    self.jumps[kind] += self.jump()
                case Call():
                    self._call(statement)
                case While() | For():
                    self.loop(statement)
                case _:
                    self.without_branches([statement])

    def can_select(self, branch: If) -> bool:
        """Whether an `if` in scalar code computes both arms. One without counters cannot be a branch."""
        if branch.counter is None:
            return True
        arms = branch.then + branch.otherwise
        if not self.options.select or self.has_predictor or not is_straight(arms):
            return False
        work = [part for part in reads_in(arms) if isinstance(part, Operation | Element)]
        divides = any(isinstance(part, Operation) and part.name in DIVISIONS for part in work)
        return len(work) + len(stores_in(arms)) <= _LONGEST_SELECT and not divides

    def _if(self, branch: If) -> None:
        """The first arm follows the branch, unless it is empty or it alone jumps away."""
        assert branch.counter is not None
        near, far = branch.then, branch.otherwise
        is_turned = can_finish(far) and not (near and can_finish(near))
        if is_turned:
            near, far = far, near
        to_far = Frequency.of(branch.counter + (not is_turned))
        taken, untaken = self.branch(self.value(branch.condition), is_turned, to_far)
        if self.has_predictor:  # The predictor learns the commoner way, so it misses the rarer.
            (path,) = taken
            rarer = Frequency.of(branch.counter + 2)
            taken = [replace(path, frequency=to_far - rarer, missed=False), replace(path, frequency=rarer)]
        after = self._arm(near, untaken, "if: not taken", jumps_over=bool(far) and can_finish(far))
        after += self._arm(far, taken, "if: taken", jumps_over=False)
        self.join(after, "after if")

    def _arm(self, body: list[Statement], paths: list[Path], label: str, jumps_over: bool) -> list[Path]:
        match body:
            case [] if not jumps_over:
                return paths
            case [Jump(kind)] if paths[0].taken:  # The branch itself can go there.
                self.jumps[kind] += paths
                return []
        with self.emitter.conditionally():
            self.join(paths, label)
            self.statements(body)
            return self.jump() if jumps_over else self.fall_through()

    def _call(self, call: Call) -> None:
        outer = self.jumps["return"]
        self.jumps["return"] = []
        with self.emitter.conditionally():
            self.statements(call.body)
        self.join(self.fall_through() + self.jumps["return"], "after return")
        self.jumps["return"] = outer
