"""The subjects of experiments: workloads here, and linear programs in `solvers`."""
