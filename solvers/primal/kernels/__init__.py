"""The kernels of the primal iteration. A search takes the best so far, so that it can go by tiles."""
