"""The simulated chip, and all that its programs can do. The manual is docs/chip.md."""

from typing import TYPE_CHECKING

from cellsim.chip.buffer import Buffer
from cellsim.chip.chip import Chip
from cellsim.chip.dma.rules import STALL, DmaError
from cellsim.chip.listener import Dma, Listener
from cellsim.chip.machine_code.addresses import effective_address, spe_address
from cellsim.chip.ppe import Ppe
from cellsim.chip.races.checker import RaceError
from cellsim.chip.results import CycleLimitError, Run, Traffic, UnitCycles
from cellsim.chip.spe import Spe
from cellsim.chip.unit import Unit
from cellsim.exports import lazy_exports

if TYPE_CHECKING:
    from cellsim.chip.machine_code.thread import SpeStop
else:
    __getattr__, __dir__ = lazy_exports(globals(), {"machine_code.thread": ["SpeStop"]})

__all__ = [
    "STALL",
    "Buffer",
    "Chip",
    "CycleLimitError",
    "Dma",
    "DmaError",
    "Listener",
    "Ppe",
    "RaceError",
    "Run",
    "Spe",
    "SpeStop",
    "Traffic",
    "Unit",
    "UnitCycles",
    "effective_address",
    "spe_address",
]
