"""SPU machine code as a program on the chip. The manual is docs/spu.md."""
