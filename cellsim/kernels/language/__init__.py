"""The front end: from a kernel's Python source to a typed tree, and analyses of that tree."""
