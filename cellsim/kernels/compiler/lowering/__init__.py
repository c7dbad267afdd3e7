"""From the typed tree to a graph of instructions on virtual registers."""
