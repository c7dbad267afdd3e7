"""The state of the dual method, and the tolerances that its kernels share.

All numbers are in the units of the scaled problem, whose typical entry, bound and cost are near 1.
"""

from solvers.primal import field_indices as primal

# `variables` has a column for each variable. It begins with the primal method's fields, so that method can
# take over. FLOOR, CEILING and WORKING_COST are those of the phase, after perturbation and shifts. WEIGHT is
# where a basic variable's weight waits while INVERT changes its slot.
FLOOR, CEILING, WORKING_COST, WEIGHT = range(primal.VARIABLE_FIELDS, primal.VARIABLE_FIELDS + 4)
VARIABLE_FIELDS = primal.VARIABLE_FIELDS + 4

# `rows` has a column for each slot. EXCESS is the squared violation; or 0, or CURED if the slot is still
# listed.
ROW_VALUE, ROW_FLOOR, ROW_CEILING, ROW_WEIGHT, EXCESS = range(5)
ROW_FIELDS = 5
CURED = -1.0

# `seats` has the variable in each slot, or VACANT, and the list of the infeasible slots.
SEATED, INFEASIBLE = range(2)
VACANT = -1

# `prices` has a record for each variable, which belongs to the owner of its column. MOVE is its side, and
# RANGE how far it can flip.
REDUCED_COST, MOVE, RANGE = range(3)
PRICE_FIELDS = 3
NO_FLIP = 1e100
"""The range of a variable that cannot flip."""

# A candidate of the ratio test. RATIO is the dual step at which its reduced cost is zero.
VARIABLE, RATIO, ENTRY, REACH = range(4)
CANDIDATE_FIELDS = 4

# How the weights of the rows are updated. Those of Dantzig's and of Bland's rule belong to the variables.
STEEPEST, DEVEX, FIXED = range(3)

FEASIBILITY = 1e-9
"""A smaller violation of a bound does not leave."""
SLACK = 2e-8
"""How far Harris's test lets a reduced cost pass zero."""
FAR = 1e9
"""No variable is sent to a bound so far off, where its value would cost the others their digits."""
