"""The numerics: what the host runs to get a kernel's results and the counts of its edges."""
