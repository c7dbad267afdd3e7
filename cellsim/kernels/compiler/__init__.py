"""From the tree to scheduled instructions, as an optimising compiler would write them."""
