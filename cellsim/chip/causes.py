"""Every cycle of every unit has one of these causes. Waits on a channel or a flag end in `_wait`."""

from cellsim.kernels import causes as pipeline

CAUSES: dict[str, str] = pipeline.CAUSES | {
    "control": "code between kernels, at a stated cost for each operation",
    "channel": "the SPU ran the channel instructions that issue a command, or send or take a word",
    "l1_miss": "a PPE load went to the level-2 cache",
    "l2_miss": "the PPE waited for lines from main memory",
    "load_hit_store": "a PPE load waited for an earlier store to the same address",
    "other_thread": "the PPE's other thread had the pipeline",
    "mmio": "the PPE read or wrote a register of an SPE",
    "system_call": "the PPE was in the operating system, for a mailbox or an interrupt",
    "dma_wait": "waiting for the commands of a tag to finish, or for a list to stall",
    "queue_wait": "waiting for room in the DMA queue",
    "mailbox_wait": "waiting for a word in a mailbox, or for room in one",
    "signal_wait": "waiting for a signal",
    "atomic_wait": "waiting for an atomic command, or for the loss of a reservation",
    "spin_wait": "looping on loads until another unit changes a flag",
    "overlay_wait": "waiting for a kernel's code to arrive",
    "timer_wait": "waiting for the decrementer",
    "event_wait": "machine code waited for an event",
    "stop_wait": "machine code had stopped, and waited for the PPE to resume it",
    "join": "the PPE waited for SPE programs, or its other thread, to end",
    "startup": "SPE threads were being started or stopped",
    "idle": "the unit had no program",
}

_SPE_WAITS = ("dma", "queue", "mailbox", "signal", "atomic", "spin", "overlay", "timer", "event", "stop")
SPE_CAUSES = (
    *pipeline.UNIT_CAUSES["spu"],
    *("control", "channel"),
    *(f"{channel}_wait" for channel in _SPE_WAITS),
    *("startup", "idle"),
)
PPE_CAUSES = (
    *pipeline.UNIT_CAUSES["ppu"],
    *("control", "l1_miss", "l2_miss", "load_hit_store", "other_thread", "mmio", "system_call"),
    *("dma_wait", "mailbox_wait", "spin_wait", "join", "startup", "idle"),
)
