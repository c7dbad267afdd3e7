"""Experiments on the simulated chip: micro-benchmarks, validation, sweeps and tuning."""
