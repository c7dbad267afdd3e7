"""The limits on what the page may ask for. docs/lab.md states them."""

REQUEST_BYTES = 64 << 10
TEXT_CHARACTERS = 16 << 10
"""The length of a problem that is typed in."""
WHOLE_NUMBER = 1 << 22
"""The value of any option that is a whole number, unless its default is larger."""
SIDE = 1024
"""The `size` of a workload for which that is the side of a square."""
CYCLES = 1_000_000_000
"""The cycles of one run of the chip, with its start-up."""
SECONDS = 300.0
"""The host's time for one run, with any compiling."""
EVENTS = 60_000
"""The events of a replay. A longer run is measured whole, and replayed from its start up to this limit."""
