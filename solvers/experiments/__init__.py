"""Sweeps and tuning of solves."""
