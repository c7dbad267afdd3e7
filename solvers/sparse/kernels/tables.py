"""INVERT's working storage: a record for each column of the basis and for each row.

A column's entries lie together in `entry_rows` and `entry_values`:

    FIRST ... rows already pivoted ... ACTIVE ... the other rows ... END ... room for fill ... LIMIT

Once it has its pivot, that is at ACTIVE, with its part of U before it and its part of L after it. A row has
only a pattern: the columns that have an entry in it, those that have been pivoted included.
"""

from cellsim.kernels import IntVector, Vector, kernel

# Both kinds of record begin alike. COUNT is of the active entries; MATE is the pivot's row, or its column.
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
