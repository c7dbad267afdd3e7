"""LU factors with Forrest-Tomlin updates, which the dual methods use."""
