"""The memory flow controllers (MFCs): DMA commands, their queues and rules, and the atomic commands."""
