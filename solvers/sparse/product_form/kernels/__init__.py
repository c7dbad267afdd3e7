"""The kernels of the product form."""
