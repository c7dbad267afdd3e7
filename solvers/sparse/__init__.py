"""Sparse linear algebra on the chip, which all the revised simplex methods share."""
