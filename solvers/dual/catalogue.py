"""The kernels of the dual methods and of their sparse core, as attributes, for `cellsim kernel`."""

from solvers.dual.pami.driver import PamiLaunch
from solvers.dual.share import SHARE_KERNELS
from solvers.dual.simplex import BOSS_CODE
from solvers.dual.sip.driver import SipLaunch
from solvers.sparse.elimination import ELIMINATION_CODE
from solvers.sparse.forrest_tomlin.spe_solver import SOLVER_KERNELS

_KERNELS = *BOSS_CODE, *SipLaunch.boss_code, *PamiLaunch.boss_code, *SHARE_KERNELS, *SOLVER_KERNELS
# Those of the elimination are listed with the primal method's.
globals().update({each.name: each for each in _KERNELS if each not in ELIMINATION_CODE})
