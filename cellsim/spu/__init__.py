"""The SPU's instruction set: its table, assembler, disassembler, ELF loader, interpreter and pipeline."""
