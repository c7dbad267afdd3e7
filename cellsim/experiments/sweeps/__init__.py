"""Many runs of any workload: a grid of points, workers that run them, and a folder that keeps the results."""
