"""The field indices of the primal method's state, which is three matrices with a row for each field."""

# `variables` and `rows` begin alike. The first has a column for each variable, the second for each position
# in the basis. REFERENCE is 1 for a variable in Devex's reference framework.
VALUE, REFERENCE, LOWER, UPPER, COST = range(5)
SHARED_FIELDS = 5

# The other fields of `variables`. A basic variable is STUCK, and its VALUE is in `rows`.
SIDE, IS_BASIC = range(5, 7)
VARIABLE_FIELDS = 7

# The other fields of `rows`. FLOOR, CEILING and WORKING_COST are the working bounds and cost, which are
# perturbed or those of phase I. NUMBER is the basis heading.
FLOOR, CEILING, WORKING_COST, NUMBER = range(5, 9)
ROW_FIELDS = 9

# `prices` has what CHUZC reads. FREEDOM is the SIDE, except for a variable that has been rejected.
REDUCED_COST, WEIGHT, FREEDOM = range(3)
PRICE_FIELDS = 3

# The sides: which way a nonbasic variable can move.
STUCK, RISES, FALLS, EITHER = 0.0, 1.0, -1.0, 2.0

INFINITY = 1e308
LARGEST_FINITE = 1e300
