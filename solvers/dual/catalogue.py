"""The kernels of the dual methods and of their sparse core, as attributes, for `cellsim kernel`."""

from solvers.dual.pami.solving import PamiLaunch
from solvers.dual.share import SHARE_KERNELS
from solvers.dual.simplex import BOSS_CODE
from solvers.dual.sip import SipLaunch
from solvers.sparse.inverting import ELIMINATION_CODE
from solvers.sparse.local import SOLVER_KERNELS

_KERNELS = *BOSS_CODE, *SipLaunch.boss_code, *PamiLaunch.boss_code, *SHARE_KERNELS, *SOLVER_KERNELS
# Those of the elimination are listed with the primal method's.
globals().update({each.name: each for each in _KERNELS if each not in ELIMINATION_CODE})
