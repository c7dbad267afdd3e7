"""The sparse core's kernels. None allocates, and none knows where its arrays have come from."""
