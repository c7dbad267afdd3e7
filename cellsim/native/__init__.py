"""Machine code for the host: the compiler that kernels and models share, and its cache."""
