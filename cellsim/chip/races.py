"""The race checker: it reports accesses that nothing orders, whether or not this run's timing was lucky."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np

from cellsim.chip import shadow
from cellsim.chip.buffer import Allocation, Buffer, Knowledge
from cellsim.chip.bus import PPE_THREADS
from cellsim.chip.native import Record, address_of, entry_point, new_record
from cellsim.chip.shadow import CLEAR, FULL, READ, SETTLE, TAGS, WRITE
from cellsim.chip.sites import Sites
from cellsim.errors import ProgramError

_ACTION_SHIFT = 44
"""An access's `site` holds the number of its action above that of its program line."""


class RaceError(ProgramError):
    """Two accesses to the same bytes, of which one writes, are not ordered."""


class Order:
    """A command's place in its queue: all that the checker needs to know of it."""

    __slots__ = ("after", "after_all", "lane", "serial", "unit")

    if TYPE_CHECKING:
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


class RaceChecker:
    """Units are known by rank: the PPE's threads, then the SPEs."""

    def __init__(self, spes: int) -> None:
        self._names = [f"ppe{n}" for n in range(PPE_THREADS)] + [f"spe{n}" for n in range(spes)]
        self._state, self._address = new_record(shadow.SHADOW)
        self._clocks = [
            self._state["clocks"][unit, : first_lane(spes, False)] for unit in range(len(self._names))
        ]
        self._cells = [clock.data for clock in self._clocks]  # the same numbers, quicker to reach one by one
        for unit, clock in enumerate(self._clocks):
            clock[unit] = 1
        self._pool = np.zeros(1, shadow.ACCESS)
        self._enlarge_pool()
        self._unit_access = entry_point(shadow.unit_access)
        self._command_access = entry_point(shadow.command_access)
        self._forget = entry_point(shadow.forget)
        self._sites = Sites()
        self._actions: dict[str, int] = {}

    def site(self, action: str) -> int:
        """A number for `action` at the present line of the user's program."""
        number = self._actions.get(action)
        if number is None:
            number = self._actions[action] = len(self._actions)
        return number << _ACTION_SHIFT | self._sites.here()

    def access(self, unit: int, kind: int, site: int, buffer: Buffer) -> None:
        """A unit itself reads or writes all of a buffer, or declares it irrelevant."""
        allocation = buffer.allocation
        start = buffer.pointer - allocation.pointer
        if buffer.contiguous:
            self.access_rows(unit, kind, site, allocation, start, buffer.nbytes, buffer.nbytes, 1)
        else:
            rows = buffer.shape[0]
            self.access_rows(unit, kind, site, allocation, start, buffer.nbytes // rows, buffer.stride, rows)

    def access_rows(
        self,
        unit: int,
        kind: int,
        site: int,
        allocation: Allocation,
        start: int,
        width: int,
        stride: int,
        rows: int,
    ) -> None:
        """As `access`, for rows of `width` bytes from byte `start` of an allocation."""
        if allocation.volatile:
            self.learn(unit, allocation.published)
            if kind == WRITE:
                allocation.published = merged(allocation.published, self.share(unit))
            return
        while outcome := self._unit_access(
            self._address, unit, kind, site, allocation.history, start, width, stride, rows
        ):
            self._resolve(outcome, allocation)

    def command(
        self,
        order: Order,
        site: int,
        put: bool,
        local: Buffer,
        remote: Buffer | None,
        size: int,
        pieces: int = 0,
        count: int = 0,
        settle: bool = False,
    ) -> None:
        """A command, or a stretch of a list, has been issued; or with `settle`, is known to have stalled."""
        near, far = local.allocation, (local if remote is None else remote).allocation
        local_kind, remote_kind = (SETTLE, SETTLE) if settle else (READ, WRITE) if put else (WRITE, READ)
        while outcome := self._command_access(
            self._address,
            order.unit,
            order.lane,
            order.serial,
            order.after,
            order.after_all,
            site,
            local_kind,
            0 if near.volatile else near.history,
            local.pointer - near.pointer,
            remote_kind,
            0 if remote is None or far.volatile else far.history,
            0 if remote is None else remote.pointer - far.pointer,
            size,
            pieces,
            count,
        ):
            self._resolve(outcome, near if self._state["history"] == near.history else far)

    def waited(self, unit: int, lanes: int, tags: Iterable[int], serial: int) -> None:
        """A unit has seen that the commands up to `serial` with `tags`, counted from lane `lanes`, are done."""
        cells = self._cells[unit]
        for tag in tags:
            cells[lanes + tag] = serial

    def share(self, unit: int) -> Knowledge:
        """What a unit knows now, to go with a message. What it does later is not part of that."""
        knowledge: Knowledge = self._clocks[unit].copy()
        self._cells[unit][unit] += 1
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
        if knowledge is not None:
            clock = self._clocks[unit]
            np.maximum(clock, knowledge, out=clock)

    def forget(self, allocation: Allocation) -> None:
        """Drop the history of a buffer that is gone."""
        self._forget(self._address, allocation.history, len(allocation.pages))

    def _enlarge_pool(self) -> None:
        used = len(self._pool)
        self._pool = np.concatenate([self._pool, np.zeros(max(used, 1023), shadow.ACCESS)])
        self._pool["next"][used:-1] = np.arange(used + 1, len(self._pool))
        state = self._state
        state["pool"], state["size"], state["free"] = address_of(self._pool), len(self._pool), used

    def _resolve(self, outcome: int, allocation: Allocation) -> None:
        assert outcome != CLEAR
        if outcome == FULL:
            self._enlarge_pool()
            return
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
        raise RaceError(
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
