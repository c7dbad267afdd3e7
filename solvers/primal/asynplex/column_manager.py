"""The column selection manager (algorithm 5): it gives each idle process the best candidate that is free.

Where the listing would hand out "no candidate", this one lets the process wait for the next set.
"""

from collections import deque

import numpy as np

from cellsim.chip import Spe
from cellsim.chip.memory import MainMemory
from cellsim.runtime.collectives.communicator import copy_words
from cellsim.runtime.messages.ports import Port
from solvers.primal.asynplex.kernels import MARKS, TABLE_FIELDS, mark, select
from solvers.primal.asynplex.messages import Candidates, Column, Left, Review, Stop, Unattractive
from solvers.primal.choices import Candidate

_TAG = 5


async def column_selection_manager(port: Port, memory: MainMemory, processes: int, table_rows: int) -> None:
    unit = port.unit
    if isinstance(unit, Spe):
        unit.link(mark, select)
    alloc = unit.alloc if isinstance(unit, Spe) else memory.alloc
    marks, table = alloc("marks", (MARKS, 2), np.int32), alloc("candidates", (table_rows, TABLE_FIELDS))
    basis, next_row, newest_maker = -1, table_rows, ""
    idle: deque[str] = deque()

    while not isinstance((message := await port.receive()).content, Stop):
        with unit.phase("CHUZC"):
            match message.content:
                case Left(left_at, variable):  # C1
                    await unit.run(mark, marks, variable, left_at)
                case Candidates(found_at, found):  # C2
                    if found_at > basis:
                        basis, next_row, newest_maker = found_at, 0, message.sender
                        if isinstance(unit, Spe):
                            await unit.get(table.reshape(-1), found, _TAG)
                            await unit.wait(_TAG)
                        else:
                            await unit.run(copy_words, table.reshape(-1).view(np.int32), found.view(np.int32))
                    port.release(message)
                    idle.append(message.sender)
                case Unattractive(rejected_at, variable):  # C4
                    if variable >= 0:
                        await unit.run(mark, marks, variable, rejected_at + 1)
                    idle.append(message.sender)

            while idle and next_row < table_rows:
                next_row, variable, *prices = await unit.run(select, table, next_row, marks, basis)
                if variable >= 0:
                    await port.send(idle.popleft(), Column(basis, Candidate(variable, *prices)))  # C3, C5
            if len(idle) == processes:
                idle.remove(newest_maker)
                await port.send(newest_maker, Review())
