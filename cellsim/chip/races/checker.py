"""The race checker: it reports accesses that nothing orders, whether or not this run's timing was lucky."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from cellsim.chip.buffer import Allocation, Buffer, Knowledge
from cellsim.chip.bus.packets import Moved
from cellsim.chip.bus.topology import PPE_THREADS
from cellsim.chip.native import Record, address_of, entry_point, new_record
from cellsim.chip.races import shadow
from cellsim.chip.races.shadow import CROWDED, FULL, TAGS, WRITE
from cellsim.chip.races.sites import Sites
from cellsim.errors import ProgramError

_ACTION_SHIFT = 44
"""An access's `site` holds the number of its action above that of its program line."""


class RaceError(ProgramError):
    """Two accesses to the same bytes, of which one writes, are not ordered."""


class Order(NamedTuple):
    """A command's place in its queue: all that the checker needs to know of it."""

    unit: int
    lane: int
    serial: int
    after: int
    """It starts once the commands of its tag up to this serial have finished."""
    after_all: int
    """The same, for the commands of every tag."""


def first_lane(spe: int, proxy: bool) -> int:
    """The lane of tag 0 of one of an SPE's two queues."""
    return TAGS * (1 + 2 * spe + proxy)


def merged(one: Knowledge | None, other: Knowledge | None) -> Knowledge | None:
    """All that either knows."""
    if one is None or other is None:
        return other if one is None else one
    return np.maximum(one, other)


def _end(buffer: Buffer) -> tuple[int, int]:
    return 0 if buffer.allocation.volatile else buffer.allocation.place, buffer.pointer


class RaceChecker:
    """Units are known by rank: the PPE's threads, then the SPEs."""

    def __init__(self, spes: int) -> None:
        self._names = [f"ppe{n}" for n in range(PPE_THREADS)] + [f"spe{n}" for n in range(spes)]
        self._state, self.address = new_record(shadow.SHADOW)
        self._clocks = [
            self._state["clocks"][unit, : first_lane(spes, False)] for unit in range(len(self._names))
        ]
        self.cells = [clock.data for clock in self._clocks]
        """Each unit's vector clock, in the form that is quickest to set one lane of."""
        for unit, clock in enumerate(self._clocks):
            clock[unit] = 1
        self._last_learnt: list[Knowledge | None] = [None] * len(self._names)
        self._pool = np.zeros(1, shadow.ACCESS)
        self._enlarge_pool()
        self.unit_access = entry_point(shadow.unit_access)
        self._unit_rows = entry_point(shadow.unit_rows)
        self._command_access = entry_point(shadow.command_access)
        self._refile = entry_point(shadow.refile)
        self._forget = entry_point(shadow.forget)
        self._sites = Sites()
        self.here = self._sites.here
        self._actions: dict[str, int] = {}

    def action(self, name: str) -> int:
        """A number for a kind of operation. With `here()` added, it is the site of an access."""
        return self._actions.setdefault(name, len(self._actions)) << _ACTION_SHIFT

    def site(self, action: str) -> int:
        """The site of an operation at the present line of the user's program."""
        return self.action(action) | self.here(2)

    def access(self, unit: int, kind: int, site: int, buffer: Buffer) -> None:
        """A unit itself reads or writes all of a buffer, or declares it irrelevant."""
        rows = 1 if buffer.extent >= 0 else buffer.shape[0]
        width = buffer.nbytes // rows
        self.access_rows(
            unit,
            kind,
            site,
            buffer.allocation,
            buffer.pointer,
            width,
            buffer.stride if rows > 1 else width,
            rows,
        )

    def access_rows(
        self,
        unit: int,
        kind: int,
        site: int,
        allocation: Allocation,
        pointer: int,
        width: int,
        stride: int,
        rows: int,
    ) -> None:
        """As `access`, for rows of `width` bytes from the host address `pointer`."""
        if allocation.volatile:
            self.learn(unit, allocation.published)
            if kind == WRITE:
                allocation.published = merged(allocation.published, self.share(unit))
            return
        while outcome := self._unit_rows(
            self.address, unit, kind, site, allocation.place, pointer, width, stride, rows
        ):
            self._resolve(outcome, allocation)

    def command(
        self,
        order: Order,
        site: int,
        put: bool,
        local: Buffer,
        remote: Buffer,
        moved: Moved,
        elements: Buffer | None,
        settle: bool = False,
    ) -> None:
        """A command, or a stretch of a list, has been issued; or with `settle`, has been seen to stall."""
        listed = (0, 0, 0) if elements is None else (*_end(elements), elements.nbytes)
        ends = *_end(local), *_end(remote)
        while outcome := self._command_access(
            self.address, *order, site, put, settle, *listed, *ends, *moved
        ):
            involved = (each.allocation for each in (local, remote, elements) if each is not None)
            self._resolve(outcome, next(each for each in involved if each.place == self._state["place"]))

    def share(self, unit: int) -> Knowledge:
        """What a unit knows now, to go with a message. What it does later is not part of that."""
        knowledge: Knowledge = self._clocks[unit].copy()
        self.cells[unit][unit] += 1
        return knowledge

    def share_through(self, order: Order) -> Knowledge:
        """What is sure when a command arrives: what its issuer knew, and what it was held back for."""
        knowledge, lane = self.share(order.unit), order.lane
        if order.after > knowledge[lane]:
            knowledge[lane] = order.after
        if order.after_all:
            lanes = knowledge[lane - lane % TAGS :][:TAGS]
            np.maximum(lanes, order.after_all, out=lanes)
        return knowledge

    def learn(self, unit: int, knowledge: Knowledge | None) -> None:
        """A unit has received a message that came with `knowledge`."""
        if knowledge is not None and knowledge is not self._last_learnt[unit]:
            self._last_learnt[unit] = knowledge
            clock = self._clocks[unit]
            np.maximum(clock, knowledge, out=clock)

    def forget(self, allocation: Allocation) -> None:
        """Drop the history of a buffer that is gone."""
        self._forget(self.address, allocation.place, len(allocation.pages))

    def _enlarge_pool(self) -> None:
        used = len(self._pool)
        self._pool = np.concatenate([self._pool, np.zeros(max(used, 1023), shadow.ACCESS)])
        self._pool["next"][used:-1] = np.arange(used + 1, len(self._pool))
        state = self._state
        state["pool"], state["size"], state["free"] = address_of(self._pool), len(self._pool), used

    def _resolve(self, outcome: int, allocation: Allocation) -> None:
        """Make the room that an access needs before it is tried again, or report its race."""
        if outcome == FULL:
            self._enlarge_pool()
        elif outcome == CROWDED:
            old_pages = allocation.quarter_pages()
            while self._refile(self.address, allocation.place, address_of(old_pages), len(old_pages)):
                self._enlarge_pool()
        else:
            raise self._report(outcome, allocation)

    def _report(self, outcome: int, allocation: Allocation) -> RaceError:
        new, old = self._state["new"], self._pool[outcome]
        name = self._names[self._state["unit"]]
        if old["lane"] < TAGS:
            missing = f"no message from {self._names[old['lane']]} tells {name} that this is over"
        elif self._maker(old) == self._maker(new):
            missing = f"tag {old['lane'] % TAGS} has not been waited for since, and no fence orders the two"
        else:
            missing = (
                f"no wait, or message sent after a wait or behind a fence, tells {name} that this is over"
            )
        low, high = max(new["low"], old["low"]), min(new["high"], old["high"])
        return RaceError(
            f"race on buffer {allocation.name!r} of {allocation.owner}, within bytes {low} to {high - 1}: "
            f"{self._describe(new)}, but {self._describe(old)}, and {missing}"
        )

    def _maker(self, access: Record) -> str:
        lane = int(access["lane"])
        if lane < TAGS:
            return self._names[lane]
        spe, proxy = divmod(lane // TAGS - 1, 2)
        return f"spe{spe}'s proxy queue" if proxy else f"spe{spe}"

    def _describe(self, access: Record) -> str:
        action, site = divmod(int(access["site"]), 1 << _ACTION_SHIFT)
        verb = "writes" if access["kind"] == WRITE else "reads"
        tag = f" with tag {access['lane'] % TAGS}" if access["lane"] >= TAGS else ""
        place = self._sites.describe(site)
        return f"{self._maker(access)} {verb} it by {list(self._actions)[action]}{tag} ({place})"
