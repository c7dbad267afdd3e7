"""The element interconnect bus (EIB) and the memory controller, packet by packet."""
