"""The kernels of the Forrest-Tomlin factors."""
