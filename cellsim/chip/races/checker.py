"""The race checker: it reports accesses that nothing orders, whether or not this run's timing was lucky."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from cellsim.chip.buffer import Allocation, Buffer, VectorClock, rows_of
from cellsim.chip.bus.packets import Payload
from cellsim.chip.bus.topology import PPE_THREADS
from cellsim.chip.races import shadow
from cellsim.chip.races.shadow import CROWDED, FULL, TAGS, WRITE
from cellsim.chip.sites import Sites
from cellsim.errors import ProgramError
from cellsim.native.functions import Record, address_of, entry_point, new_record

_ACTION_SHIFT = 44
"""An access's `site` holds the number of its action above that of its program line."""


class RaceError(ProgramError):
    """Two accesses to the same bytes, of which one writes, are not ordered."""


class Order(NamedTuple):
    """A command's position in its queue, which is all that the checker needs to know of it."""

    unit: int
    strand: int
    serial: int
    after: int
    """It starts once the commands of its tag up to this serial have finished."""
    after_all: int
    """The same, for the commands of every tag."""


def first_strand(spe: int, proxy: bool) -> int:
    """The strand of tag 0 of one of an SPE's two queues."""
    return TAGS * (1 + 2 * spe + proxy)


def merged(one: VectorClock | None, other: VectorClock | None) -> VectorClock | None:
    """The join of two vector clocks, of which either may be absent."""
    if one is None:
        return other
    if other is None:
        return one
    return np.maximum(one, other)


def _end(buffer: Buffer) -> tuple[int, int]:
    return 0 if buffer.allocation.volatile else buffer.allocation.descriptor, buffer.pointer


class RaceChecker:
    """A happens-before checker with vector clocks. It numbers units by rank: PPE threads, then SPEs."""

    def __init__(self, spes: int) -> None:
        self._names = [f"ppe{n}" for n in range(PPE_THREADS)] + [f"spe{n}" for n in range(spes)]
        self._state, self.address = new_record(shadow.SHADOW)
        self._clocks = [
            self._state["clocks"][unit, : first_strand(spes, False)] for unit in range(len(self._names))
        ]
        self.vector_clocks = [clock.data for clock in self._clocks]
        """Each unit's vector clock, in the form in which one entry is set fastest."""
        for unit, clock in enumerate(self._clocks):
            clock[unit] = 1
        self._last_acquired: list[VectorClock | None] = [None] * len(self._names)
        self._pool = np.zeros(1, shadow.ACCESS)
        self._enlarge_pool()
        self.unit_access = entry_point(shadow.unit_access)
        self._unit_rows = entry_point(shadow.unit_rows)
        self._command_access = entry_point(shadow.command_access)
        self._redistribute = entry_point(shadow.redistribute)
        self._forget = entry_point(shadow.forget)
        self._sites = Sites()
        self.here = self._sites.here
        self._actions: dict[str, int] = {}

    def action(self, name: str) -> int:
        """A number for a kind of operation. With `here()` added, it is the site of an access."""
        return self._actions.setdefault(name, len(self._actions)) << _ACTION_SHIFT

    def site(self, action: str, place: str = "") -> int:
        """The site of an operation at a `place` in machine code, or else at the user's present line."""
        return self.action(action) | (self._sites.named(place) if place else self.here(2))

    def access(self, unit: int, kind: int, site: int, buffer: Buffer) -> None:
        """Check and record that a unit itself reads or writes all of a buffer, or declares it irrelevant."""
        self.access_rows(unit, kind, site, buffer.allocation, *rows_of(buffer))

    def access_rows(
        self,
        unit: int,
        kind: int,
        site: int,
        allocation: Allocation,
        offset: int,
        width: int,
        stride: int,
        rows: int,
    ) -> None:
        """As `access`, for `rows` rows of `width` bytes, from `offset` in an allocation."""
        if allocation.volatile:
            self.acquire(unit, allocation.released)
            if kind == WRITE:
                allocation.released = merged(allocation.released, self.release(unit))
            return
        while outcome := self._unit_rows(
            self.address,
            unit,
            kind,
            site,
            allocation.descriptor,
            allocation.pointer + offset,
            width,
            stride,
            rows,
        ):
            self._resolve(outcome, allocation)

    def command(
        self,
        order: Order,
        site: int,
        put: bool,
        local: Buffer,
        remote: Buffer,
        payload: Payload,
        elements: Buffer | None,
        settle: bool,
    ) -> None:
        """Check and record the issue of a command or of a section of a list, or with `settle` its stall."""
        dma_list = (0, 0, 0) if elements is None else (*_end(elements), elements.nbytes)
        ends = *_end(local), *_end(remote)
        while outcome := self._command_access(
            self.address, *order, site, put, settle, *dma_list, *ends, *payload
        ):
            involved = (each.allocation for each in (local, remote, elements) if each is not None)
            self._resolve(
                outcome, next(each for each in involved if each.descriptor == self._state["descriptor"])
            )

    def release(self, unit: int) -> VectorClock:
        """A copy of a unit's vector clock, to go with a message. It covers none of the unit's later work."""
        vector_clock: VectorClock = self._clocks[unit].copy()
        self.vector_clocks[unit][unit] += 1
        return vector_clock

    def release_through(self, order: Order) -> VectorClock:
        """As `release`, for a command. The clock also covers the commands that it was held back for."""
        vector_clock = self.release(order.unit)
        strand = order.strand
        if order.after > vector_clock[strand]:
            vector_clock[strand] = order.after
        if order.after_all:
            strands = vector_clock[strand - strand % TAGS :][:TAGS]
            np.maximum(strands, order.after_all, out=strands)
        return vector_clock

    def acquire(self, unit: int, vector_clock: VectorClock | None) -> None:
        """Join the vector clock that came with a message into that of the unit that received it."""
        if vector_clock is not None and vector_clock is not self._last_acquired[unit]:
            self._last_acquired[unit] = vector_clock
            clock = self._clocks[unit]
            np.maximum(clock, vector_clock, out=clock)

    def forget(self, allocation: Allocation) -> None:
        """Drop the history of a buffer that is gone."""
        self._forget(self.address, allocation.descriptor, len(allocation.pages))

    def _enlarge_pool(self) -> None:
        used = len(self._pool)
        self._pool = np.concatenate([self._pool, np.zeros(max(used, 1023), shadow.ACCESS)])
        self._pool["next"][used:-1] = np.arange(used + 1, len(self._pool))
        state = self._state
        state["pool"] = address_of(self._pool)
        state["size"] = len(self._pool)
        state["free"] = used

    def _resolve(self, outcome: int, allocation: Allocation) -> None:
        """Make the room that an access needs before it is tried again, or report its race."""
        if outcome == FULL:
            self._enlarge_pool()
        elif outcome == CROWDED:
            old_pages = allocation.quarter_pages()
            while self._redistribute(
                self.address, allocation.descriptor, address_of(old_pages), len(old_pages)
            ):
                self._enlarge_pool()
        else:
            raise self._report(outcome, allocation)

    def _report(self, outcome: int, allocation: Allocation) -> RaceError:
        new = self._state["new"]
        old = self._pool[outcome]
        name = self._names[self._state["unit"]]
        if old["strand"] < TAGS:
            missing = f"no message from {self._names[old['strand']]} tells {name} that this is over"
        elif self._accessor(old) == self._accessor(new):
            missing = f"tag {old['strand'] % TAGS} has not been waited for since, and no fence orders the two"
        else:
            missing = (
                f"no wait, or message sent after a wait or behind a fence, tells {name} that this is over"
            )
        low = max(new["low"], old["low"])
        high = min(new["high"], old["high"])
        return RaceError(
            f"race on buffer {allocation.name!r} of {allocation.owner}, within bytes {low} to {high - 1}: "
            f"{self._describe(new)}, but {self._describe(old)}, and {missing}"
        )

    def _accessor(self, access: Record) -> str:
        strand = int(access["strand"])
        if strand < TAGS:
            return self._names[strand]
        spe, proxy = divmod(strand // TAGS - 1, 2)
        return f"spe{spe}'s proxy queue" if proxy else f"spe{spe}"

    def _describe(self, access: Record) -> str:
        action, site = divmod(int(access["site"]), 1 << _ACTION_SHIFT)
        verb = "writes" if access["kind"] == WRITE else "reads"
        tag = f" with tag {access['strand'] % TAGS}" if access["strand"] >= TAGS else ""
        line = self._sites.describe(site)
        return f"{self._accessor(access)} {verb} it by {list(self._actions)[action]}{tag} ({line})"
