"""From the typed tree to host code, which computes a kernel's results and counts its branches and loops."""
