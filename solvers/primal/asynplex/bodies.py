"""Bodies of messages: copies of arrays, and lists of numbers that are too long for a message's fields."""

from collections.abc import Sequence

from cellsim.chip import Buffer
from cellsim.runtime import read, write
from cellsim.runtime.messages.ports import Port
from cellsim.runtime.workspace import Workspace, padded


async def write_arrays(port: Port, space: Workspace, *arrays: Buffer) -> Buffer:
    """A body that holds some arrays of doubles, one after the other."""
    body, start = port.body(sum(array.nbytes for array in arrays) // 8), 0
    for array in arrays:
        await space.copy(body[start : (start := start + array.nbytes // 8)], array)
    return body


async def write_numbers(port: Port, space: Workspace, numbers: Sequence[float]) -> Buffer:
    """A body that holds their count and then the numbers, or nothing if there are none."""
    if not numbers:
        return port.body(0)
    listed = [len(numbers), *numbers]
    body = port.body(padded(len(listed)))
    async for first, (part,) in space.tiles(write(body)):
        for place, number in enumerate(listed[first : first + len(part)]):
            await space.unit.store(part, place, number)
    return body


async def read_numbers(space: Workspace, body: Buffer) -> list[float]:
    listed = []
    async for _, (part,) in space.tiles(read(body)):
        listed += [await space.unit.load(part, place) for place in range(len(part))]
    return listed[1 : 1 + int(listed[0])] if listed else []
