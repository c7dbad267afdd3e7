"""The SPU as a target: its instructions for each operation, its pipeline, and its assembly text."""
