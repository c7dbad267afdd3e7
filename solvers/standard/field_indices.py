"""What is kept beside the tableau for each of its rows and columns.

Each row of the problem has a logical variable, its activity. The tableau T gives the basic variables from the
nonbasic ones: x_B = T x_N. It starts as the problem's matrix, with the logicals basic.

A *state* is a matrix with a row for each field below and a column for each *position*: a row or column of
the tableau. A *record* is one position's state, its place, and its entries in the held-back pivots. Every
field is a float, so that one DMA moves a state and one loop copies a record.
"""

# These belong to a variable, and move with it when it enters or leaves the basis.
NUMBER = 0
LOWER = 1
UPPER = 2
COST = 3
WEIGHT = 4  # the divisor in pricing
WAS_BASIC = 5  # 1 if a reinversion must bring the variable into the basis
VALUE = 6
PROBE = 7  # its value in a fixed solution of the equations, which shows how wrong the tableau has become
MOVING_FIELDS = 8

# A column also has:
RISE = 8  # 1 if the variable may enter upwards, else 0
FALL = 9
REDUCED_COST = 10
COLUMN_FIELDS = 11

# A row also has:
FLOOR = 8  # the bounds that the ratio test uses: perturbed, or those of phase I
CEILING = 9
WORKING_COST = 10  # the cost in the current phase
ENTRY = 11  # of the entering column
RATIO = 12  # the step at which the variable reaches its floor or ceiling
ROW_FIELDS = 13

# Between iterations, ENTRY and RATIO hold the tableau times VALUE and PROBE.
VALUE_SUM = 11
PROBE_SUM = 12

# A record also has:
POSITION = 13
HELD = 14  # the first of its entries in the held-back pivots

# An SPU has no infinity in single precision, so an absent bound is a large number.
INFINITY = 1e30
LARGEST_FINITE = 5e29

NO_KEY = -1.0
"""The key that a search returns if it finds no candidate."""

MOST_VARIABLES = 1 << 24
"""A single-precision float holds every number and position up to here."""
