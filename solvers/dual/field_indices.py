"""The layout of the dual method's arrays, and the tolerances that its kernels share.

All numbers are in the units of the scaled problem, whose typical entry, bound and cost are near 1.
"""

from solvers.primal import field_indices as primal

# `variables` has a column for each variable. It begins with the primal method's fields, so that method can
# take over. The working bounds and cost are those of the phase, after perturbation and shifts. WEIGHT keeps
# a basic variable's weight while INVERT changes its slot.
VARIABLE_FIELDS = primal.VARIABLE_FIELDS + 4
WORKING_LOWER, WORKING_UPPER, WORKING_COST, WEIGHT = range(primal.VARIABLE_FIELDS, VARIABLE_FIELDS)

# `rows` has a column for each slot of the factors. INFEASIBILITY is the squared violation of a bound. For a
# feasible variable it is 0, or STILL_LISTED until CHUZR drops the slot from the list of infeasible ones.
ROW_VALUE, ROW_LOWER, ROW_UPPER, ROW_WEIGHT, INFEASIBILITY = range(5)
ROW_FIELDS = 5
STILL_LISTED = -1.0

# `heading` has the basis heading, which is the variable in each slot or VACANT, and the infeasible slots.
BASIC_VARIABLE, INFEASIBLE_LIST = range(2)
VACANT = -1

# `prices` has a record for each variable, which the owner of its column updates. MOVE is the way in which
# the variable can move, and RANGE is how far it can flip.
REDUCED_COST, MOVE, RANGE = range(3)
PRICE_FIELDS = 3
NO_FLIP = 1e100
"""The range of a variable that cannot flip."""

# `candidates` has a record for each candidate of the ratio test. RATIO is the dual step at which its reduced
# cost is zero, and SLOPE_DROP is what its flip takes from the slope of the dual objective.
VARIABLE, RATIO, ENTRY, SLOPE_DROP = range(4)
CANDIDATE_FIELDS = 4

# How the rows' weights are updated. Those of Dantzig's and of Bland's rule are FIXED for each variable.
STEEPEST, DEVEX, FIXED = range(3)

PRIMAL_TOLERANCE = 1e-9
"""A basic variable that violates a bound by less counts as feasible."""
DUAL_TOLERANCE = 2e-8
"""How far Harris's test lets a reduced cost pass zero."""
HUGE_BOUND = 1e9
"""No variable is sent to a bound so far off, because its value would cost the others their digits."""
