"""A result as text and as files."""
