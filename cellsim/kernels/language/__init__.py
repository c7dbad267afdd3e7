"""From a kernel's Python text to a typed tree, and what can be learnt from the tree."""
