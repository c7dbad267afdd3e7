"""The boss's kernels that suboptimization adds to those of the dual method."""
