"""The shipped workloads. Each module holds one function of its own name, and can be copied as it is."""
