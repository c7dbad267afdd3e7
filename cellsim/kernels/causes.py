"""The causes to which the cycles of a kernel are charged."""

CAUSES: dict[str, str] = {
    "single_issue": "one useful instruction issued",
    "dual_issue": "two useful instructions issued together",
    "nop": "only padding issued, to align a pair or to give a hint its lead",
    "branch_miss": "the pipeline refilled after a branch went the unexpected way",
    "hint_stall": "a hinted SPU branch waited because its hint came too late",
    "dependency": "the next instruction waited for an operand",
    "double_stall": "the SPU issued nothing after a double-precision operation",
    "fetch_stall": "the fetch of instructions fell behind, for an SPU's loads and stores or a PPE's branch",
    "port_stall": "an SPU load or store waited while DMA had the local store's port",
    "unit_busy": "the next PPE instruction waited for a divide or multiply that is not pipelined",
}

UNIT_CAUSES: dict[str, tuple[str, ...]] = {
    "spu": (
        *("single_issue", "dual_issue", "nop", "branch_miss", "hint_stall", "dependency", "double_stall"),
        *("fetch_stall", "port_stall"),
    ),
    "ppu": ("single_issue", "dual_issue", "branch_miss", "dependency", "unit_busy", "fetch_stall"),
}
"""The causes that each kind of processor can report, in the order of tables."""
