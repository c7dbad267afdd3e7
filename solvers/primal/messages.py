"""The messages that both parallel methods have. The tags, such as V1, are those of ASYNPLEX's listings.

A `version` counts the changes to the set of basic variables, from 0. A bound flip is no such change.
"""

from collections.abc import Sequence
from typing import NamedTuple

from cellsim.chip import Buffer
from cellsim.runtime import read, write
from cellsim.runtime.messages.ports import Port
from cellsim.runtime.workspace import Workspace, padded

INVERTER = "invert processor"


class Exchange(NamedTuple):
    """I8 to V1: a variable has entered the basis."""

    version: int
    position: int
    entering: int


class Heading(NamedTuple):
    """To V1, at the start and after a repair: the variable at each position of the basis."""

    version: int
    basic: Buffer


class InvertRequest(NamedTuple):
    """To an invert processor that shares its unit: a request for this version or a later one."""

    version: int


class NewInverse(NamedTuple):
    """V2 to I1. If the basis is singular, `repairs` lists each position and the logical to put there."""

    version: int
    forward: Buffer
    backward: Buffer
    work: int
    repairs: Buffer


class Stop(NamedTuple):
    """To all roles, from the one that reaches the final status."""


async def write_numbers(port: Port, space: Workspace, numbers: Sequence[float]) -> Buffer:
    """Return a message body that holds the count of `numbers` and then those. With none, it is empty."""
    if not numbers:
        return port.body(0)
    listed = [len(numbers), *numbers]
    body = port.body(padded(len(listed)))
    async for first, (part,) in space.tiles(write(body)):
        for index, number in enumerate(listed[first : first + len(part)]):
            await space.unit.store(part, index, number)
    return body


async def read_numbers(space: Workspace, body: Buffer) -> list[float]:
    listed = []
    async for _, (part,) in space.tiles(read(body)):
        listed += [await space.unit.load(part, index) for index in range(len(part))]
    return listed[1 : 1 + int(listed[0])] if listed else []
