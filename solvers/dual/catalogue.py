"""The kernels of the dual methods and of their sparse core, as attributes, for `cellsim kernel`."""

from solvers.dual.share import SHARE_KERNELS
from solvers.dual.simplex import BOSS_CODE
from solvers.dual.sip import SipLaunch
from solvers.sparse.inverting import ELIMINATION_CODE
from solvers.sparse.local import SOLVER_KERNELS

globals().update(
    {
        each.name: each
        for each in (*BOSS_CODE, *SipLaunch.boss_code, *SHARE_KERNELS, *SOLVER_KERNELS)
        if each not in ELIMINATION_CODE  # those are listed with the primal method's
    }
)
