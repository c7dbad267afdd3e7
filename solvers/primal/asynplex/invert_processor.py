"""The invert processor (algorithm 4), which is also the second processor of `--method two-processor`."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from cellsim.chip import Unit
from cellsim.runtime import update
from cellsim.runtime.messages.ports import Pool, Port
from cellsim.runtime.workspace import GRAIN, Workspace, around, padded
from solvers.primal.asynplex.bodies import write_numbers
from solvers.primal.asynplex.messages import Basis, Exchange, InvertRequest, NewInverse, Stop
from solvers.sparse.matrix import MatrixImage
from solvers.sparse.product_form.invert import InverseStore, Inverter


@dataclass
class InvertCounts:
    inversions: int = 0
    page_misses: int = 0


async def invert_processor(
    port: Port, workspace: Callable[[Unit], Workspace], matrix: MatrixImage, users: Sequence[str], eager: bool
) -> InvertCounts:
    """Invert the newest basis for `users`, without pause if `eager`, and else whenever one of them asks."""
    space, counts = workspace(port.unit), InvertCounts()
    inverter, stores = Inverter(space, matrix), Pool(InverseStore)
    basic = space.alloc("the invert processor's basis", padded(matrix.size), np.int32)
    version = inverted = wanted = -1
    early = {}  # changes come from different processes, so one can overtake another

    while True:
        due = version > inverted and (eager or inverted < wanted <= version)
        if message := await (port.poll() if due else port.receive()):  # V1
            if isinstance(message.content, Stop):
                counts.page_misses = space.page_misses if eager else 0  # else its workspace is a user's
                return counts
            if isinstance(message.content, InvertRequest):
                wanted = max(wanted, message.content.version)
            else:
                early[message.content.version] = message
            while message := early.pop(version + 1, None):
                with port.unit.phase("INVERT"):
                    match message.content:
                        case Exchange(version, position, entering):
                            async for _, (part,) in space.tiles(update(around(basic, position))):
                                await port.unit.store(part, position % GRAIN, entering)
                        case Basis(version, listed):
                            await space.copy(basic, listed)
                            port.release(message)
            continue

        store = stores.take()
        inverse = await inverter.build(basic, store)
        repairs = await write_numbers(port, space, [number for pair in inverse.repairs for number in pair])
        news = NewInverse(version, inverse.forward, inverse.backward, inverse.work, repairs)
        stores.lend(store, await port.send(users, news))  # V2
        inverted = version
        counts.inversions += 1
