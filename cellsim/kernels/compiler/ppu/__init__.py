"""The PPU as a target: its instructions for each operation, and its pipeline."""
