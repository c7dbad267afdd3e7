"""Iterative refinement: while the last basis fails its check, the chip solves a correction from that basis.

The host only forms the corrections and checks the bases. Every pivot is made on the chip, by the same method.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from cellsim.errors import InputError
from solvers.lp import Answer, Check, scale
from solvers.lp.basis import AT_LOWER, BASIC, Basis
from solvers.lp.correction import Correction, correction_of
from solvers.lp.proof.factor import SingularBasis
from solvers.lp.proof.verification import Proof, verify
from solvers.lp.proof.vertex import Vertex
from solvers.lp.rational import RationalProblem
from solvers.simplex.outcome import Outcome

MOST_ROUNDS = 30

_Strategies = Iterator[tuple[str, Callable[[], Correction]]]


@dataclass(frozen=True)
class Round:
    """One run of the chip on a correction."""

    reason: str
    """Why the basis before it failed its check."""
    strategy: str
    status: str
    """How the run ended. That is the status of the correction, not of the user's problem."""
    iterations: int
    cycles: int
    startup_cycles: int


class Refinement:
    """The check of the last `basis`, and the rounds that improve it. `claim` is the chip's own answer.

    A check raises `OutOfTime` if long exact arithmetic passes the `deadline`.
    """

    def __init__(
        self, data: RationalProblem, basis: Basis, claim: Answer | None, prove: bool, deadline: float
    ) -> None:
        self.basis = basis
        self._claim = claim
        self.rounds: list[Round] = []
        self.refusal: str | None = None
        """Why a correction could not be solved, such as that it did not fit the machine."""
        self._data = data
        self._prove = prove
        self._deadline = deadline

    def check(self) -> None:
        """Set the `proof` from the present basis."""
        self.proof, self._vertex = self._verify()

    def run(self, solve: Callable[[Correction], tuple[Outcome, int]], scaling: bool) -> None:
        """After a `check`, refine until one passes, a limit stops a run, or nothing is left to try.

        `solve` runs the chip, and also gives the iterations made. `scaling` says which units come first.
        """
        untried: dict[bytes, _Strategies] = {}
        """For each basis that has been met, the strategies that have not been tried from it."""
        while not self.proof.check.passed and len(self.rounds) < MOST_ROUNDS:
            key = self._vertex.basis.statuses.tobytes()
            strategy = next(untried.setdefault(key, _strategies(self._vertex, scaling)), None)
            if strategy is None:
                return
            name, form_correction = strategy
            try:
                correction = form_correction()
                outcome, iterations = solve(correction)
            except InputError as error:
                self.refusal = str(error)
                continue
            run = outcome.run
            reason = self.proof.check.reason
            self.rounds.append(
                Round(reason, name, outcome.status, iterations, run.cycles, run.startup_cycles)
            )
            self.basis = correction.recover_basis(outcome.basis)
            self._claim = outcome.answer and correction.recover_certificate(outcome.answer)
            if outcome.status == "iteration_limit":
                return
            self.check()

    def _verify(self) -> tuple[Proof, Vertex]:
        try:
            return verify(self._data, self.basis, self._claim, self._prove, self._deadline)
        except SingularBasis as singular:
            # This only gives the next correction its origin. No basis passes unless the chip has ended on it.
            statuses = self.basis.statuses
            statuses[singular.variables] = AT_LOWER
            statuses[self._data.width + np.array(singular.rows)] = BASIC
            regular = Basis.of(statuses, self._data.width)
            vertex = Vertex(
                self._data, regular, exact=self._prove, strict=self._prove, deadline=self._deadline
            )
            return Proof(Check(False, "the last basis is singular")), vertex


def _strategies(vertex: Vertex, scaling: bool) -> _Strategies:
    """The corrections to try from a vertex, in order, each with its name."""
    infeasible = bool(len(vertex.primal.violated))
    for natural in (scaling, not scaling):
        units = scale(vertex.data.problem, natural).units
        name = "natural units" if natural else "the user's units"
        correct = partial(correction_of, vertex, units)
        yield name, partial(correct, phase_one=False, along_edge=False)
        if infeasible:
            yield f"phase I in {name}", partial(correct, phase_one=True, along_edge=False)
        yield "the units of an edge", partial(correct, phase_one=infeasible, along_edge=True)
        yield "a box round an edge", partial(correct, phase_one=infeasible, along_edge=True, boxed=True)
