"""The kernels of the primal iteration. A search is given the best so far, so it can go tile by tile."""
