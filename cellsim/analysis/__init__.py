"""Views of runs and kernels."""
