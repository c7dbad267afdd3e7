"""The kernels of the primal iteration. Those that search take the best so far, so that they can go by tiles."""
