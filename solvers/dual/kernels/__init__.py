"""The kernels of the dual iteration."""
