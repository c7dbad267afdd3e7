"""Linear programs on the host: reading, generating, scaling, dualising, and checking answers."""

from typing import TYPE_CHECKING

from cellsim.exports import lazy_exports
from solvers.lp.certificates import Check, check
from solvers.lp.duality import DualForm, dualise
from solvers.lp.matrix import SparseMatrix
from solvers.lp.problem import Answer, Problem, crossed_bounds
from solvers.lp.scaling import Scaled, scale
from solvers.lp.sources import Source, load, peek_shape

if TYPE_CHECKING:
    from solvers.lp.disguises import disguise
    from solvers.lp.formats.writer import write_problem
else:
    __getattr__, __dir__ = lazy_exports(
        globals(), {"disguises": ["disguise"], "formats.writer": ["write_problem"]}
    )

__all__ = [
    "Answer",
    "Check",
    "DualForm",
    "Problem",
    "Scaled",
    "Source",
    "SparseMatrix",
    "check",
    "crossed_bounds",
    "disguise",
    "dualise",
    "load",
    "peek_shape",
    "scale",
    "write_problem",
]
