"""Readers and writers of MPS, LP and basis files."""
