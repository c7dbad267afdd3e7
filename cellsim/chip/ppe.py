"""What a PPE program can do: start and join threads, and reach the SPEs' registers and proxy queues."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

from cellsim.chip.buffer import Buffer
from cellsim.chip.channels import SIGNAL_MODES, Mailbox
from cellsim.chip.dma import rules
from cellsim.chip.dma.commands import Copy
from cellsim.chip.element import Element
from cellsim.chip.ppu import Ppu
from cellsim.chip.threads import Job
from cellsim.chip.unit import Program, check_program


class Ppe(Ppu):
    """The first argument of a PPE program: one of the PPE's two hardware threads."""

    async def start(
        self, programs: Mapping[int, tuple[Any, ...]], mapped: bool = True, signal_mode: str = "overwrite"
    ) -> None:
        """Start `{spe: (program, *arguments)}`. All begin together, when the last thread has been created.

        Unless `mapped`, each access to their registers is a system call.
        """
        if signal_mode not in SIGNAL_MODES:
            raise self._error(f"a signal mode is 'overwrite' or 'or', not {signal_mode!r}")
        if not isinstance(programs, Mapping) or not all(
            isinstance(c, tuple) and c for c in programs.values()
        ):
            raise self._error("start takes a dictionary of the form {spe: (program, *arguments)}")
        calls, threads = {self._spe_number(index): call for index, call in programs.items()}, self._threads
        await self._clock.catch_up()
        for index, call in calls.items():
            check_program(call[0])
            if index in threads.spe_jobs:
                raise self._error(f"spe{index} has been started and not yet joined")
        jobs = {index: Job(threads.spe(index)) for index in calls}
        for index in calls:
            threads.elements[index].reset(mapped, signal_mode)
        self._spend_startup(len(calls) * self.machine.ppe.spe_start)
        threads.spe_jobs |= jobs
        for index, (program, *arguments) in calls.items():
            self._launch(jobs[index], program, tuple(arguments))

    async def join(self, *spes: int) -> dict[int, Any]:
        """Wait for SPE programs, by default all, stop their threads, and return their results by SPE."""
        running = self._threads.spe_jobs
        await self._clock.catch_up()
        indices = sorted({self._running(index) for index in spes} or running)
        jobs = {index: running[index] for index in indices}
        await self._await_jobs(jobs.values())
        stopped = [index for index, job in jobs.items() if running.get(index) is job]
        for index in stopped:
            del running[index]
        self._spend_startup(len(stopped) * self.machine.ppe.spe_stop)
        return {index: job.result for index, job in jobs.items()}

    def spawn(self, program: Program, *arguments: Any) -> None:
        """Run `program(ppe, *arguments)` on the second hardware thread."""
        check_program(program)
        threads = self._threads
        if threads.second_thread:
            raise self._error("the PPE has two threads, and the second has been spawned and not yet joined")
        self._clock.charge("control", self._control)
        threads.second_thread = Job(threads.units.get("ppe1") or Ppe(self._fabric, threads, 1))
        self._launch(threads.second_thread, program, arguments)

    async def join_thread(self) -> Any:
        """Wait for the program that was spawned, and return its result."""
        job = self._threads.second_thread
        if job is None or job.unit is self:
            raise self._error("there is no spawned thread for it to join")
        await self._await_jobs([job])
        self._threads.second_thread = None
        return job.result

    async def write_mailbox(self, spe: int, word: int, wait: bool = True) -> None:
        """Send a word to an SPE once there is room. Without `wait`, it replaces the newest of a full box."""
        word, clock, element = self._word(word), self._clock, await self._enter(spe)
        mailbox = element.inbound
        if wait:
            await clock.until(
                mailbox, mailbox.room, "mailbox_wait", lambda: f"room in spe{spe}'s inbound mailbox"
            )
            clock.hold("mmio", self.machine.ppe.mmio_read)
        await self._write_register()
        mailbox.deliver(self._message(word), clock.now)
        self._report_word(self.name, f"spe{spe}", "mailbox", clock.now - self.machine.ppe.mmio_write)

    async def read_mailbox(self, spe: int) -> int:
        """Poll an SPE's outbound mailbox until it has a word, and take that."""
        element = await self._enter(spe)
        return await self._take(element.outbound, f"spe{spe}", "outbound", 0, reads=2)

    async def read_interrupt_mailbox(self, spe: int) -> int:
        """Sleep in the operating system until an SPE writes its interrupt mailbox, and take the word."""
        element = await self._enter(spe, privileged=True)
        wake_up = self._fabric.cycles(self.machine.ppe.interrupt)
        return await self._take(element.interrupt, f"spe{spe}", "interrupt", wake_up, reads=1)

    async def mailbox_status(self, spe: int) -> tuple[int, int]:
        """The words waiting in an SPE's outbound mailbox, and the room in its inbound one."""
        element = await self._enter(spe)
        status = element.outbound.count(), element.inbound.room()
        self._clock.hold("mmio", self.machine.ppe.mmio_read)
        return status

    async def send_signal(self, spe: int, word: int, register: int = 0) -> None:
        """Write one of an SPE's signal registers."""
        word, register = self._word(word), rules.whole_number(self.name, "a signal register", register, 2)
        element = await self._enter(spe)
        await self._write_register()
        element.signals[register].deliver(self._message(word), self._clock.now)
        self._report_word(self.name, f"spe{spe}", "signal", self._clock.now - self.machine.ppe.mmio_write)

    async def get(
        self, local: Buffer, remote: Buffer, tag: int = 0, fence: bool = False, barrier: bool = False
    ) -> bool:
        """Have the SPE that owns `local` get `remote`. Return False if its proxy queue is full."""
        return await self._proxy(False, local, remote, tag, fence, barrier)

    async def put(
        self, local: Buffer, remote: Buffer, tag: int = 0, fence: bool = False, barrier: bool = False
    ) -> bool:
        """Have the SPE that owns `local` put it in `remote`. Return False if its proxy queue is full."""
        return await self._proxy(True, local, remote, tag, fence, barrier)

    async def wait(self, spe: int, *tags: int) -> None:
        """Poll until none of `tags` has a command left in an SPE's proxy queue."""
        queue, clock = (await self._enter(spe)).proxy_queue, self._clock
        mask = queue.mask(self.name, tags)
        await queue.until(clock, lambda: not queue.busy & mask, "dma_wait", lambda: queue.predicament(mask))
        queue.observe(clock, tags)
        clock.hold("mmio", self.machine.ppe.mmio_read)

    async def _proxy(
        self, put: bool, local: Buffer, remote: Buffer, tag: int, fence: bool, barrier: bool
    ) -> bool:
        operation = "put" if put else "get"
        owners = [element.space.owner for element in self._threads.elements]
        if not isinstance(local, Buffer) or local.owner not in owners:
            raise rules.illegal(self.name, operation, local, remote, "the first must be in a local store")
        element = await self._enter(owners.index(local.owner))
        await self._write_register()
        queue, tag = element.proxy_queue, element.proxy_queue.tag(self.name, tag)
        rules.check_transfer(self.name, operation, element.space, local, remote)
        accepted = queue.has_room()
        if accepted:
            queue.enqueue(self._clock, Copy(operation, put, local, remote), tag, fence, barrier)
        self._clock.hold("mmio", self.machine.ppe.mmio_read)
        return accepted

    def _running(self, spe: int) -> int:
        spe = self._spe_number(spe)
        if spe not in self._threads.spe_jobs:
            raise self._error(f"spe{spe} has not been started, or has been joined")
        return spe

    async def _enter(self, spe: int, privileged: bool = False) -> Element:
        """Begin an access to the registers of an SPE."""
        self._clock.charge("control", self._control)
        await self._clock.catch_up()
        element = self._threads.elements[self._running(spe)]
        if privileged or not element.mapped:
            self._clock.hold("system_call", self._fabric.cycles(self.machine.ppe.system_call))
            await self._clock.catch_up()
        return element

    async def _write_register(self) -> None:
        self._clock.hold("mmio", self.machine.ppe.mmio_write)
        await self._clock.catch_up()

    async def _take(self, mailbox: Mailbox, spe: str, which: str, wake_up: int, reads: int) -> int:
        clock, reason = self._clock, f"a word in {spe}'s {which} mailbox"
        while True:  # the other thread may take the word first
            await clock.until(mailbox, mailbox.count, "mailbox_wait", lambda: reason)
            clock.stall("system_call", mailbox.delivered + wake_up)
            clock.hold("mmio", reads * self.machine.ppe.mmio_read)
            await clock.catch_up()
            if mailbox.count():
                self._report_word(spe, self.name, "mailbox", mailbox.delivered)
                return self._receive(mailbox.take(clock.now))

    def _report_word(self, sender: str, receiver: str, register: str, sent: int) -> None:
        for listener in self._fabric.listeners:
            listener.word(sender, receiver, register, sent, self._clock.now)

    def _launch(self, job: Job, program: Program, arguments: tuple[Any, ...]) -> None:
        self._races = self._fabric.races
        knowledge = self._races.share(self._clock.rank) if self._races else None
        self._threads.launch(job, program, arguments, self._clock.now, knowledge)

    async def _await_jobs(self, jobs: Iterable[Job]) -> None:
        wanted = list(jobs)

        def unfinished() -> str:
            return ", ".join(job.unit.name for job in wanted if not job.done)

        await self._clock.until(
            self._threads, lambda: not unfinished(), "join", lambda: f"{unfinished()} to end"
        )
        for job in wanted:
            self._receive((0, job.knowledge))

    def _spend_startup(self, microseconds: float) -> None:
        clock = self._clock
        end = clock.now + self._fabric.cycles(microseconds)
        self._threads.count_startup(clock.now, end)
        if end > clock.now and all(job.done for job in self._threads.spe_jobs.values()):
            for listener in self._fabric.listeners:
                listener.startup(clock.now, end)
        outer = self._switch_phase("startup")
        clock.stall("startup", end)
        self._switch_phase(outer)

    async def _finish(self) -> None:
        """The main program joins whatever it has left running."""
        if self._thread == 0:
            if self._threads.second_thread:
                await self.join_thread()
            await self.join()
