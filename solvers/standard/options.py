"""The options of the standard method."""

from dataclasses import dataclass
from typing import Annotated, ClassVar

from cellsim.options import Option
from solvers.simplex.options import ChipOptions, Residency

PRECISIONS = ("double", "single", "mixed", "exact")


@dataclass(frozen=True, kw_only=True)
class StandardOptions(ChipOptions):
    title: ClassVar[str] = "The standard method"
    only_for_spes: ClassVar[tuple[str, ...]] = ("buffers", "buffer_size")

    precision: Annotated[str, Option("The arithmetic.", choices=PRECISIONS)] = "double"
    protocol: Annotated[
        str,
        Option(
            "Whether the SPEs agree on a pivot among themselves, or through the PPE's mailboxes.",
            choices=("direct", "mailbox"),
        ),
    ] = "direct"
    block: Annotated[
        int | None,
        Option(
            "The pivots that one pass over the tableau applies.",
            least=1,
            default_text="chosen by the sizes",
            tune=(1, 2, 4, 6, 8, 12, 16, 24, 32, 48),
        ),
    ] = None
    buffers: Annotated[
        int, Option("The buffers through which rows are streamed.", least=1, most=4, tune=(1, 2, 3, 4))
    ] = 3
    buffer_size: Annotated[
        int | None,
        Option(
            "The size of each buffer.",
            least=16,
            multiple_of=16,
            unit="bytes",
            default_text="chosen by the sizes",
            tune=(4096, 8192, 16384, 32768, 49152, 65536),
            tune_with="buffers",
        ),
    ] = None
    unroll: Annotated[
        int, Option("How far the loop of the update is unrolled.", least=1, most=64, tune=(1, 2, 4, 8, 16))
    ] = 4
    residency: Residency = "auto"
