"""The optimising compiler: from the typed tree to scheduled SPU and PPU instructions, and their cycles."""
