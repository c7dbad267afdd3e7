"""The experiments of the five papers, for `cellsim reproduce`."""
