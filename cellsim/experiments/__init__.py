"""Micro-benchmarks of the simulated chip, and its validation against real ones."""
