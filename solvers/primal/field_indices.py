"""The state of the primal method: three matrices, each with a row for each field."""

# `variables` and `rows` begin alike. The first has a column for each variable, the second for each position
# in the basis. REFERENCE is 1 for a variable in Devex's reference framework.
VALUE, REFERENCE, LOWER, UPPER, COST = range(5)
SHARED_FIELDS = 5

# A basic variable has no SIDE, and its VALUE is in `rows`.
SIDE, IS_BASIC = range(5, 7)
VARIABLE_FIELDS = 7

# FLOOR, CEILING and WORKING_COST are the bounds and the cost after perturbation, or those of phase I.
FLOOR, CEILING, WORKING_COST, NUMBER = range(5, 9)
ROW_FIELDS = 9

# `prices` has what CHUZC reads. FREEDOM is the SIDE, but for a variable that has been passed over.
REDUCED_COST, WEIGHT, FREEDOM = range(3)
PRICE_FIELDS = 3

# The sides: which way a nonbasic variable can move.
STUCK, RISES, FALLS, EITHER = 0.0, 1.0, -1.0, 2.0

INFINITY = 1e308
LARGEST_FINITE = 1e300
