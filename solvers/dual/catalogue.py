"""The kernels of the dual methods and of their factors, as attributes, for `cellsim kernel`."""

from solvers.dual.pami.driver import PamiLaunch
from solvers.dual.simplex import SIMPLEX_CODE
from solvers.dual.sip.driver import SipLaunch
from solvers.dual.worker import PARTITION_KERNELS
from solvers.sparse.elimination import ELIMINATION_CODE
from solvers.sparse.forrest_tomlin.spe_solver import SOLVER_KERNELS

_KERNELS = *SIMPLEX_CODE, *SipLaunch.boss_code, *PamiLaunch.boss_code, *PARTITION_KERNELS, *SOLVER_KERNELS
# The kernels of the elimination are listed with the primal method's.
globals().update({each.name: each for each in _KERNELS if each not in ELIMINATION_CODE})
