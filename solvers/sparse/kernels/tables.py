"""INVERT's working storage: a record for each column of the basis and for each row.

A column's entries lie together in `entry_rows` and `entry_values`:

    FIRST ... rows already pivoted ... ACTIVE ... the other rows ... END ... room for fill ... LIMIT

A pivoted column has its pivot at ACTIVE, its part of U before that and its part of L after it. A row has only
a pattern, which lists the columns that have an entry in the row, pivoted or not.
"""

from cellsim.kernels import IntVector, Vector, kernel

# Both kinds of record begin alike. COUNT counts the active entries.
# MATE is the row in which a column has its pivot, or the column in which a row has its pivot.
FIRST, END, LIMIT, COUNT, MATE = range(5)
ACTIVE, NEXT, PREVIOUS = range(5, 8)
COLUMN_FIELDS = 8
# MARK is the row's entry in the pivot column, and SEEN the last update to meet it. The k-th record also
# holds the HEAD of the list of columns with k entries, and the column that is k-th in the ORDER of pivots.
MARK, SEEN, HEAD, ORDER = range(5, 9)
ROW_FIELDS = 9

NONE = -1
DEPENDENT = -2
"""The mate of a column that has nothing left to pivot on."""
LEAST_PIVOT = 1e-11


@kernel
def swap_entries(entry_rows: IntVector, entry_values: Vector, one: int, other: int) -> None:
    entry_rows[one], entry_rows[other] = entry_rows[other], entry_rows[one]
    entry_values[one], entry_values[other] = entry_values[other], entry_values[one]
