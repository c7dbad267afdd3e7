"""What a PPE program can do: start and join threads, and reach the SPEs' registers and proxy queues."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import TYPE_CHECKING, Any

from cellsim.chip.buffer import Buffer
from cellsim.chip.channels import Mailbox
from cellsim.chip.dma import rules
from cellsim.chip.dma.commands import Copy
from cellsim.chip.fabric import Fabric, SpeHardware
from cellsim.chip.ppu import Ppu
from cellsim.chip.spe import Spe
from cellsim.chip.threads import Job, Threads
from cellsim.chip.unit import Program, Unit, check_program
from cellsim.chip.wait_queues import until_any
from cellsim.spu.image import Image

if TYPE_CHECKING:  # The interpreter is imported only when machine code is started.
    from cellsim.chip.machine_code.thread import MachineThread, SpeStop


class Ppe(Ppu):
    """The first argument of a PPE program: one of the PPE's two hardware threads."""

    def __init__(self, fabric: Fabric, threads: Threads, thread: int) -> None:
        super().__init__(fabric, threads.pipeline, thread)
        self._threads = threads

    async def start(
        self,
        programs: Mapping[int, tuple[Any, ...]],
        mapped: bool = True,
        signal_mode: str = "overwrite",
        window: tuple[int, int] = (0, 0),
    ) -> None:
        """Start `{spe: (program, *arguments)}`. All begin together, when the last thread has been created.

        A program is an `async def` function, or an `Image` of machine code. Unless `mapped`, each access to
        their registers is a system call. `window` is a cycle of the machine code and a number of its
        instructions, which are kept from that cycle on for `Run.executions`.
        """
        self._check_signal_mode(signal_mode)
        if not isinstance(programs, Mapping) or not all(
            isinstance(call, tuple) and call for call in programs.values()
        ):
            raise self._error("start takes a dictionary of the form {spe: (program, *arguments)}")
        calls = {self._check_spe(index): call for index, call in programs.items()}
        threads = self._threads
        await self._clock.synchronise()
        for index, call in calls.items():
            if not isinstance(call[0], Image):
                check_program(call[0])
            if index in threads.spe_jobs:
                raise self._error(f"spe{index} has been started and not yet joined")
        self._spend_startup(len(calls) * self.machine.ppe.spe_start)
        for index, call in calls.items():
            self._fabric.reset_spe(index, mapped, signal_mode)
            spe = threads.units.get(f"spe{index}") or Spe(self._fabric, index)
            if isinstance(call[0], Image):
                from cellsim.chip.machine_code.thread import MachineThread

                assert isinstance(spe, Spe)
                thread = MachineThread(spe, call[0], call[1:], threads, window)
                threads.spe_jobs[index] = self._launch(spe, thread.run)
                threads.spe_jobs[index].machine_code = thread
            else:
                threads.spe_jobs[index] = self._launch(spe, *call)

    async def join(self, *spes: int) -> dict[int, Any]:
        """Wait for SPE programs, by default all, stop their threads, and return their results by SPE.

        The result of machine code is its stop code.
        """
        running = self._threads.spe_jobs
        await self._clock.synchronise()
        jobs = self._jobs(spes)
        for job in jobs.values():
            if job.machine_code:
                job.machine_code.is_abandoned = self._is_alone
                self._threads.notify(self.now)
        await self._await_jobs(jobs.values())
        stopped = [index for index, job in jobs.items() if running.get(index) is job]
        for index in stopped:
            del running[index]
        self._spend_startup(len(stopped) * self.machine.ppe.spe_stop)
        return {index: job.result for index, job in jobs.items()}

    async def wait_stop(self, *spes: int) -> SpeStop | None:
        """Sleep until machine code on one of `spes`, by default any, executes a `stop` that is not an exit.

        Each stop is given once. None means that all of their machine code has exited or is left stopped.
        """
        clock = self._clock
        clock.charge(self._control)
        await clock.synchronise()
        jobs = self._jobs(spes).values()
        code = [(job, job.machine_code) for job in jobs if job.machine_code]

        def stopped() -> list[MachineThread]:
            return [thread for _, thread in code if thread.stop and not thread.is_noticed]

        def running() -> str:
            return ", ".join(job.unit.name for job, thread in code if not (job.done or thread.stop))

        await self._threads.until(
            clock, lambda: stopped() or not running(), "join", lambda: f"{running()} to stop"
        )
        for thread in stopped():
            assert thread.stop
            stop = thread.stop
            thread.is_noticed = True
            self._acquire(thread.message)
            clock.stall("system_call", stop.cycle + self._cycles(self.machine.ppe.interrupt) - clock.now)
            return stop
        return None

    async def resume(self, spe: int) -> None:
        """Let an SPE go on after the stop that `wait_stop` gave. After a host call it skips the argument."""
        await self._enter(spe, privileged=True)
        thread = self._threads.spe_jobs[spe].machine_code
        if not (thread and thread.stop and thread.is_noticed):
            raise self._error(f"spe{spe} cannot be resumed, since wait_stop has given no stop of it")
        thread.resume(self.now, self._release())

    def local_store(self, spe: int, volatile: bool = False) -> Buffer:
        """All the bytes of the local store of an SPE that runs machine code, as an end for DMA."""
        if not self._threads.spe_jobs[self._check_running(spe)].machine_code:
            raise self._error(f"spe{spe} runs a Python program, which allocates its own buffers")
        store = self._fabric.spes[spe].store
        store.expose(self.now)
        return store.whole(bool(volatile))

    def spawn(self, program: Program, *arguments: Any) -> None:
        """Run `program(ppe, *arguments)` on the second hardware thread."""
        check_program(program)
        threads = self._threads
        if threads.second_thread:
            raise self._error("the PPE has two threads, and the second has been spawned and not yet joined")
        self._clock.charge(self._control)
        ppe = threads.units.get("ppe1") or Ppe(self._fabric, threads, 1)
        threads.second_thread = self._launch(ppe, program, *arguments)
        self._pipeline.shared = True

    async def join_thread(self) -> Any:
        """Wait for the program that was spawned, and return its result."""
        job = self._threads.second_thread
        if job is None or job.unit is self:
            raise self._error("there is no spawned thread for it to join")
        await self._await_jobs([job])
        self._threads.second_thread = None
        self._pipeline.shared = False
        return job.result

    async def write_mailbox(self, spe: int, word: int, wait: bool = True) -> None:
        """Send a word to an SPE once there is room. Without `wait`, a full mailbox loses its newest."""
        word = self._check_word(word)
        mailbox = (await self._enter(spe)).inbound
        if wait:
            await mailbox.until(
                self._clock, mailbox.room, "mailbox_wait", lambda: f"room in spe{spe}'s inbound mailbox"
            )
            self._read_register()
        await self._send(spe, mailbox, "mailbox", word)

    async def read_mailbox(self, spe: int) -> int:
        """Poll an SPE's outbound mailbox until it has a word, and take the word."""
        hardware = await self._enter(spe)
        return await self._take(hardware.outbound, spe, "outbound", latency=0, reads=2)

    async def read_interrupt_mailbox(self, spe: int) -> int:
        """Sleep in the operating system until an SPE writes its interrupt mailbox, and take the word."""
        hardware = await self._enter(spe, privileged=True)
        latency = self._cycles(self.machine.ppe.interrupt)
        return await self._take(hardware.interrupt, spe, "interrupt", latency, reads=1)

    async def read_any_mailbox(self, *spes: int) -> tuple[int, int] | None:
        """Wait for a word in either outbound mailbox of one of `spes`, by default any, and take it.

        Return the SPE and the word. None means that no word is left, and that all their programs have ended
        or machine code has a stop for `wait_stop`.
        """
        await self._clock.synchronise()
        jobs = self._jobs(spes)
        hardware = {index: self._fabric.spes[index] for index in jobs}
        mailboxes = [(index, box) for index, spe in hardware.items() for box in (spe.outbound, spe.interrupt)]

        def full() -> list[tuple[int, Mailbox]]:
            return [(index, box) for index, box in mailboxes if box.count()]

        def is_over() -> bool:
            code = (job.machine_code for job in jobs.values() if job.machine_code)
            return all(job.done for job in jobs.values()) or any(thread.stop for thread in code)

        def reason() -> str:
            return "a word from, or the end of, " + ", ".join(
                job.unit.name for job in jobs.values() if not job.done
            )

        queues = [self._threads, *(box for _, box in mailboxes)]
        await until_any(queues, self._clock, lambda: full() or is_over(), "join", reason)
        if not full():
            return None
        index, box = min(full(), key=lambda entry: entry[1].delivered)
        read = self.read_mailbox if box is hardware[index].outbound else self.read_interrupt_mailbox
        return index, await read(index)

    async def mailbox_status(self, spe: int) -> tuple[int, int]:
        """The number of words in an SPE's outbound mailbox, and the room in its inbound one."""
        hardware = await self._enter(spe)
        self._read_register()
        return hardware.outbound.count(), hardware.inbound.room()

    async def send_signal(self, spe: int, word: int, register: int = 0) -> None:
        """Write one of an SPE's signal registers."""
        word = self._check_word(word)
        register = self._check_register(register)
        hardware = await self._enter(spe)
        await self._send(spe, hardware.signals[register], "signal", word)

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
        queue = (await self._enter(spe)).proxy_queue
        mask = queue.mask(self.name, tags)
        await queue.until(
            self._clock, lambda: not queue.busy & mask, "dma_wait", lambda: queue.describe(mask)
        )
        queue.observe(self._clock, tags)
        self._read_register()

    async def _proxy(
        self, put: bool, local: Buffer, remote: Buffer, tag: int, fence: bool, barrier: bool
    ) -> bool:
        operation = "put" if put else "get"
        owners = [spe.space.owner for spe in self._fabric.spes]
        if not isinstance(local, Buffer) or local.owner not in owners:
            raise rules.illegal_command(
                self.name, operation, local, remote, "the first must be in a local store"
            )
        hardware = await self._enter(owners.index(local.owner))
        await self._write_register()
        queue = hardware.proxy_queue
        tag = queue.check_tag(self.name, tag)
        rules.check_transfer(self.name, operation, hardware.space, local, remote)
        accepted = queue.has_room()
        if accepted:
            queue.enqueue(self._clock, Copy(put, local, remote), tag, fence, barrier)
        self._read_register()
        return accepted

    def _jobs(self, spes: Collection[int]) -> dict[int, Job]:
        """The programs on some SPEs, or on all that have one if none is named."""
        running = self._threads.spe_jobs
        return {index: running[index] for index in sorted(set(map(self._check_running, spes)) or running)}

    def _is_alone(self) -> bool:
        """Whether there is no other thread, which could handle a stop while this one waits."""
        second = self._threads.second_thread
        return second is None or second.done

    def _check_running(self, spe: int) -> int:
        spe = self._check_spe(spe)
        if spe not in self._threads.spe_jobs:
            raise self._error(f"spe{spe} has not been started, or has been joined")
        return spe

    def _cycles(self, microseconds: float) -> int:
        return round(microseconds * 1000 * self.machine.chip.clock)

    async def _enter(self, spe: int, privileged: bool = False) -> SpeHardware:
        """Begin an operation on the registers of an SPE, through the operating system if need be."""
        self._clock.charge(self._control)
        await self._clock.synchronise()
        hardware = self._fabric.spes[self._check_running(spe)]
        if privileged or not hardware.mapped:
            self._clock.stall("system_call", self._cycles(self.machine.ppe.system_call))
            await self._clock.synchronise()
        return hardware

    def _read_register(self, reads: int = 1) -> None:
        self._clock.stall("mmio", reads * self.machine.ppe.mmio_read + self._jitter())

    async def _write_register(self) -> None:
        self._clock.stall("mmio", self.machine.ppe.mmio_write + self._jitter())
        await self._clock.synchronise()

    def _jitter(self) -> int:
        return self._fabric.transport.jitter(self._requester, self.now)

    async def _send(self, spe: int, register: Mailbox, kind: str, word: int) -> None:
        sent = self.now
        await self._write_register()
        register.deliver((word, self._release()), self.now)
        for listener in self._fabric.listeners:
            listener.word(self.name, f"spe{spe}", kind, sent, self.now)

    async def _take(self, mailbox: Mailbox, spe: int, kind: str, latency: int, reads: int) -> int:
        """Take a word, which this thread notices `latency` cycles after it was written."""
        clock = self._clock
        while True:  # the other thread may take the word first
            await mailbox.until(
                clock, mailbox.count, "mailbox_wait", lambda: f"a word in spe{spe}'s {kind} mailbox"
            )
            clock.stall("system_call", mailbox.delivered + latency - clock.now)
            self._read_register(reads)
            await clock.synchronise()
            if mailbox.count():
                break
        for listener in self._fabric.listeners:
            listener.word(f"spe{spe}", self.name, "mailbox", mailbox.delivered, clock.now)
        word, vector_clock = mailbox.take(clock.now)
        self._acquire(vector_clock)
        return word

    def _launch(self, unit: Unit, program: Program, *arguments: Any) -> Job:
        self._races = self._fabric.races
        unit._acquire(self._release())
        return self._threads.launch(unit, self.now, program, *arguments)

    async def _await_jobs(self, jobs: Collection[Job]) -> None:
        def unfinished() -> str:
            return ", ".join(job.unit.name for job in jobs if not job.done)

        await self._threads.until(
            self._clock, lambda: not unfinished(), "join", lambda: f"{unfinished()} to end"
        )
        for job in jobs:
            self._acquire(job.vector_clock)

    def _spend_startup(self, microseconds: float) -> None:
        clock = self._clock
        cycles = self._cycles(microseconds)
        end = min(clock.now + cycles, clock.limit)
        self._threads.count_startup(clock.now, end)
        if cycles and all(job.done for job in self._threads.spe_jobs.values()):
            for listener in self._fabric.listeners:
                listener.startup(clock.now, end)
        outer = clock.switch_phase(clock.phases["startup"])
        clock.stall("startup", cycles)
        clock.switch_phase(outer)

    async def _finish(self) -> None:
        """The main program joins whatever it has left running."""
        if self._thread == 0:
            if self._threads.second_thread:
                await self.join_thread()
            await self.join()
