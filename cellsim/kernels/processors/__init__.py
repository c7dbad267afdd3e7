"""The SPU and the PPU: their instructions, and the pipeline that issues them."""
