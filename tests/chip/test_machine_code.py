import numpy as np
import pytest

from cellsim.analysis.recorder import Recorder
from cellsim.chip import Chip, DmaError, RaceError, effective_address, spe_address
from cellsim.errors import InputError, ProgramError
from cellsim.kernels import Vector, kernel
from cellsim.machine import load_machine
from cellsim.spu import assemble, load, start

MACHINE = load_machine("cell", {"ppe.spe_start": 0, "ppe.spe_stop": 0})
MACROS = """
.macro put_word channel, value; ilhu $70,(\\value)@h; iohl $70,(\\value)@l; wrch \\channel,$70; .endm
.macro command code, local, size, tag
  put_word $MFC_LSA,\\local; put_word $MFC_Size,\\size; put_word $MFC_TagID,\\tag; put_word $MFC_Cmd,\\code
.endm
.macro dma code, local, remote, size, tag=0, offset=0
  wrch $MFC_EAH,\\remote; rotqbyi $71,\\remote,4; ai $71,$71,\\offset; wrch $MFC_EAL,$71
  command \\code,\\local,\\size,\\tag
.endm
.macro wait mask=1, how=2
  put_word $MFC_WrTagMask,\\mask; put_word $MFC_WrTagUpdate,\\how; rdch $72,$MFC_RdTagStat
.endm
GET=0x40; PUT=0x20; FENCE=2; LIST=4
""".replace("\n", ";")


def program(text, data=""):
    return assemble(f"{MACROS} {text}\nstop 0x2000; .data; .balign 128; {data}", "a.s")


def run(image, *arguments, chip=None, host=None, **options):
    """Runs an image on SPE 0, while the PPE does `host`."""

    async def main(ppe):
        await ppe.start({0: (image, *arguments)})
        result = await host(ppe) if host else None
        await ppe.join()
        return result

    return checked((chip or Chip(MACHINE)).run(main, **options))


def checked(outcome):
    for unit in outcome.units.values():
        for table in (unit.cycles, unit.phases):
            assert sum(table.values()) == outcome.cycles
            assert min(table.values()) >= 0
    return outcome


def words(outcome, *registers, spe="spe0"):
    return [outcome.executions[spe].registers[register][0] for register in registers]


def filled(chip, name, values, dtype=">u4", **options):
    buffer = chip.memory.alloc(name, len(values), dtype, **options)
    chip.write(buffer, np.asarray(values, dtype))
    return buffer


def saxpy(spes=1, **options):
    chip = Chip(MACHINE, **options)
    xs, ys = np.random.default_rng(1).integers(-999, 999, (2, 6 * 1024)).astype(np.float32) / 8
    x = filled(chip, "x", xs, ">f4")
    y = filled(chip, "y", ys, ">f4")
    share = len(xs) // spes

    async def main(ppe):
        image = load("saxpy.s")
        await ppe.start(
            {n: (image, np.float32(2.5), x[n * share :], y[n * share :], share) for n in range(spes)}
        )
        return await ppe.join()

    outcome = checked(chip.run(main))
    np.testing.assert_array_equal(chip.read(y), 2.5 * xs + ys)
    return outcome


@pytest.mark.parametrize("spes", [1, 3])
def test_saxpy_gives_numpys_numbers_and_its_cycles_add_up(spes):
    outcome = saxpy(spes)
    assert outcome.result == dict.fromkeys(range(spes), 0x2000)
    unit = outcome.units["spe0"]
    assert outcome.traffic.dma_commands == 18
    assert unit.cycles["dma_wait"] > 0 == unit.cycles["control"] == outcome.units["ppe0"].instructions
    assert unit.instructions == unit.cycles["single_issue"] + 2 * unit.cycles["dual_issue"]
    assert unit.phases["compute"] > 3 * 1536 // spes  # two loads and a store for each quadword
    assert (spes == 1) <= unit.cycles["port_stall"] <= outcome.traffic.packets // spes
    assert unit.local_store.code == {"saxpy.s": load("saxpy.s").end}


def test_watching_changes_no_cycle_and_a_trace_names_the_symbols():
    recorder = Recorder()
    watched = saxpy(listeners=[recorder])
    assert watched.units == saxpy(check_races=False).units
    spans = [span for span in recorder.timeline().spans if span.unit == "spe0"]
    assert {"compute", "dma_wait"} <= {span.name for span in spans}
    busy = watched.cycles - watched.units["spe0"].cycles["idle"]
    assert sum(span.end - span.start for span in spans) == busy


def test_a_long_loop_takes_the_cycles_that_it_takes_off_the_chip():
    image = assemble("il $3,3000; idle: ai $3,$3,-1; brnz $3,idle; end: stop 0x2007")
    alone = start(image)
    alone.run()
    outcome = run(image)
    unit = outcome.units["spe0"]
    assert outcome.stops == {"spe0": 0x2007}
    assert unit.instructions == alone.instructions == 6002
    assert all(unit.cycles[cause] == count for cause, count in alone.causes.items() if count)
    assert unit.phases["idle:"] == alone.cycles_by_address[1:3].sum()


def test_arguments_go_in_their_preferred_slots():
    chip = Chip(MACHINE)
    chip.memory.alloc("first", 16)
    second = chip.memory.alloc("second", 16)
    vector = np.arange(4, dtype=np.int32)
    outcome = run(program(""), -2, second, np.float32(1), np.float64(1), np.int16(-1), vector, chip=chip)
    registers = outcome.executions["spe0"].registers
    assert registers[1][0] == 0x3FFF0
    assert [row[:2] for row in registers[3:8]] == [
        (0xFFFFFFFE, 0),
        (0, 128),
        (0x3F800000, 0),
        (0x3FF00000, 0),
        (0xFFFFFFFF, 0),
    ]
    assert registers[8] == (0, 1, 2, 3)
    with pytest.raises(InputError, match="float32"):
        run(program(""), 1.5)


def test_python_loads_and_stores_big_endian_elements():
    chip = Chip(MACHINE)
    buffer = filled(chip, "b", [7, 0], ">i8")

    async def main(ppe):
        await ppe.store(buffer, 1, await ppe.load(buffer, 0) + 251)

    chip.run(main)
    assert chip.read(buffer.view(np.uint8))[8:].tolist() == [0, 0, 0, 0, 0, 0, 1, 2]


def test_a_kernel_refuses_a_big_endian_buffer():
    @kernel
    def clear(x: Vector) -> None:
        x[0] = 0.0

    async def main(ppe, buffer):
        await ppe.run(clear, buffer)

    chip = Chip(MACHINE)
    with pytest.raises(ProgramError, match=">f8"):
        chip.run(main, chip.memory.alloc("b", 2, ">f8"))


def test_mailboxes_and_signals_block_and_count():
    async def host(ppe):
        await ppe.write_mailbox(0, 40)
        await ppe.send_signal(0, 2, register=1)
        return await ppe.read_mailbox(0), await ppe.read_interrupt_mailbox(0)

    outcome = run(
        program(
            "rchcnt $10,$SPU_RdInMbox; rchcnt $11,$MFC_Cmd; rchcnt $12,$SPU_RdDec; rchcnt $13,$ch40;"
            "rdch $3,$SPU_RdInMbox; rdch $4,$SPU_RdSigNotify2; a $3,$3,$4; wrch $SPU_WrOutMbox,$3;"
            "rchcnt $14,$SPU_WrOutMbox; wrch $SPU_WrOutIntrMbox,$4"
        ),
        host=host,
    )
    assert outcome.result == (42, 2)
    assert words(outcome, 10, 11, 12, 13, 14) == [0, 16, 1, 0, 0]
    assert min(outcome.units["spe0"].cycles[cause] for cause in ("mailbox_wait", "signal_wait")) > 500


def test_a_full_queue_stalls_and_a_tag_status_can_be_polled():
    chip = Chip(MACHINE)
    source = chip.memory.alloc("source", 1024)
    text = "n=0; .rept 20; dma GET,0x8000+8192*n,$3,8192,tag=1; n=n+1; .endr; wait 3,0; lr $10,$72; wait 3"
    outcome = run(program(text), source, chip=chip)
    assert words(outcome, 10, 72) == [1, 3]
    assert outcome.units["spe0"].cycles["queue_wait"] > 0


def test_a_list_spans_buffers_and_reads_its_later_elements_after_a_stall():
    chip = Chip(MACHINE)
    first = filled(chip, "first", range(100, 108))
    second = filled(chip, "second", range(200, 208))
    elements = f"list: .long 16,{second.address}, 4+(1<<31),{first.address + 8}, 16,0, 0,0"
    text = f"""
        put_word $MFC_EAL,list; command GET+LIST,0x1000,24,5
        rdch $10,$MFC_RdListStallStat; lqa $11,0x1000; lqa $12,0x1010
        il $3,16; il $4,{second.address + 16}; shlqbyi $4,$4,12; rotqmbyi $4,$4,-4
        shlqbyi $3,$3,12; or $3,$3,$4
        stqa $3,list+16; put_word $MFC_WrListStallAck,5; wait 1<<5; lqa $13,0x1020"""
    registers = run(program(text, elements), chip=chip).executions["spe0"].registers
    assert registers[10][0] == 1 << 5
    assert registers[11:14] == ((200, 201, 202, 203), (0, 0, 102, 0), (204, 205, 206, 207))


def test_a_put_list_a_wrapping_get_and_the_other_commands_move_the_right_bytes():
    chip = Chip(MACHINE)
    source = filled(chip, "source", range(8))
    target = filled(chip, "target", [9] * 96, volatile=True)
    elements = f"list: .long 16,{target.address + 16}, 16,{target.address}; .balign 128; line: .fill 32,4,5"
    text = """
        .rept 4; lnop; .endr; dma GET,0x3fff0,$3,32; command 0xc0,0,0,1
        put_word $MFC_EAL,list; command PUT+LIST,0x3fff0,16,2
        dma 0x89,0,$4,16,offset=128; dma 0xb8,line,$4,0,offset=256
        dma 0x80,0,$4,128; dma GET,1,$4,0; wait -1"""
    run(program(text, elements), source, target, chip=chip)
    assert chip.read(target).tolist() == [4, 5, 6, 7, 0, 1, 2, 3] + [9] * 24 + [0] * 32 + [5] * 32


def test_atomics_lose_no_update_beside_a_python_program():
    chip = Chip(MACHINE)
    counter = chip.memory.alloc("counter", 32, ">u4", volatile=True)

    async def python(spe):
        line = spe.alloc("line", 32, ">u4")
        added = 0
        while added < 50:
            await spe.getllar(line, counter)
            await spe.store(line, 0, await spe.load(line, 0) + 1)
            added += await spe.putllc(line, counter)

    async def main(ppe):
        image = load("counter.s")
        await ppe.start({0: (image, 0, 0, counter), 1: (python,), 2: (image, 0, 0, counter)})

    checked(chip.run(main))
    assert chip.read(counter)[:2].tolist() == [250, 0]


def test_machine_code_reaches_other_spes_by_address():
    chip = Chip(MACHINE)
    copy = chip.memory.alloc("copy", 16, ">u4")
    sender = program(
        "dma PUT,data,$3,64; dma PUT+FENCE,data,$3,16,offset=64; dma 0xa0,data+12,$4,4; dma PUT,data+12,$5,4;"
        "rdch $6,$SPU_RdInMbox; rotqmbyi $6,$6,-4; or $6,$6,$7;"
        "dma PUT,data,$6,16; dma 0xa2,data+12,$4,4; wait",
        "data: .long 1,2,3,4; .fill 12,4,8",
    )
    poller = program("1: lqa $4,0x1040; brz $4,1b; dma PUT,0x1000,$3,64; wait")

    async def python(spe):
        inbox = spe.alloc("inbox", 4, ">u4")
        told = await spe.read_mailbox(), await spe.read_signal(1)
        await spe.send_mailbox(0, effective_address(inbox) % (1 << 32))
        await spe.wait(0)
        await spe.read_signal(1)
        return *told, await spe.load(inbox, 2)

    async def main(ppe):
        targets = spe_address(1) + 0x1000, spe_address(2, "signal1"), spe_address(2, "mailbox")
        arguments = (*map(np.uint64, targets), 0, spe_address(2) >> 32)
        await ppe.start({0: (sender, *arguments), 1: (poller, copy), 2: (python,)})
        return await ppe.join()

    assert checked(chip.run(main)).result == {0: 0x2000, 1: 0x2000, 2: (4, 4, 3)}
    assert chip.read(copy).tolist() == [1, 2, 3, 4] + [8] * 12


def test_events_wake_the_spu_and_stay_until_they_are_acknowledged():
    async def host(ppe):
        await ppe.read_mailbox(0)
        await ppe.send_signal(0, 1)

    outcome = run(
        program(
            "put_word $SPU_WrEventMask,0x220; put_word $SPU_WrDec,9; rchcnt $10,$ch0; rdch $11,$ch0;"
            "rdch $12,$SPU_RdDec; rchcnt $13,$ch0; wrch $SPU_WrOutMbox,$11; rdch $14,$ch0;"
            "put_word $SPU_WrEventAck,0x20; rdch $15,$ch0"
        ),
        host=host,
    )
    assert words(outcome, 10, 11, 12, 13, 14, 15) == [0, 0x20, 0xFFFFFFFF, 0, 0x220, 0x200]
    assert outcome.units["spe0"].cycles["event_wait"] > 9 * 223


@pytest.mark.parametrize(
    ("event", "text"),
    [
        (0x1, "dma GET,0x1000,$3,16; put_word $MFC_WrTagMask,1; put_word $MFC_WrTagUpdate,1"),
        (0x2, "put_word $MFC_EAL,list; command GET+LIST,0x1000,16,0"),
        (0x8, "n=0; .rept 16; dma GET,0x4000+4096*n,$3,4096; n=n+1; .endr"),
        (0x10, ""),
        (0x80, "wrch $SPU_WrOutMbox,$3"),
        (0x400, "dma 0xd0,0x1000,$3,128"),
    ],
)
def test_each_source_raises_its_event(event, text):
    chip = Chip(MACHINE)
    shared = chip.memory.alloc("shared", 1024, ">u4", volatile=True)

    async def host(ppe):
        await ppe.write_mailbox(0, 1)
        await ppe.store(shared, 0, 1)
        if event == 0x80:
            await ppe.read_mailbox(0)

    after = "rdch $10,$ch0; rchcnt $11,$ch25; brz $11,1f; rdch $11,$ch25; wrch $ch26,$0; 1:"
    image = program(f"put_word $SPU_WrEventMask,{event}; {text}; {after}", "list: .long 16+(1<<31),0,16,0")
    assert words(run(image, shared, chip=chip, host=host), 10) == [event]


def test_a_race_between_machine_code_and_a_python_program_names_both():
    chip = Chip(MACHINE)
    target = chip.memory.alloc("target", 16)

    async def python(spe):
        await spe.get(spe.alloc("copy", 16), target)
        await spe.wait(0)

    async def main(ppe):
        image = program("send: put_word $MFC_EAL,list; command PUT+LIST,0,8,0; wait", "list: .long 16,32")
        await ppe.start({0: (image,), 1: (python,)})

    with pytest.raises(RaceError, match="'target' of memory, within bytes 32 to 47") as race:
        chip.run(main)
    assert "<send+" in str(race.value) and "test_machine_code.py" in str(race.value)


@pytest.mark.parametrize("victim", ["br victim", "rdch $9,$SPU_RdInMbox"])
def test_an_event_interrupts_a_loop_or_a_blocked_channel(victim):
    text = f"""
        rdch $10,$SPU_RdSRR0; rdch $11,$ch0; rdch $12,$SPU_RdDec; stop 0x2001
        _start: put_word $SPU_WrEventMask,0x20; put_word $SPU_WrDec,30; ila $3,victim; bie $3
        victim: {victim}"""
    image = program(text)
    outcome = run(image)
    assert outcome.stops == {"spe0": 0x2001}
    assert words(outcome, 10, 11, 12) == [image.symbols["victim"], 0x20, 0xFFFFFFFF]


def test_the_ppe_handles_a_stop_and_resumes_the_spe():
    chip = Chip(MACHINE)
    text = chip.memory.alloc("text", 16, np.uint8)
    image = program("stop 7; ai $4,$3,1; stop 0x2100; .long text; ai $5,$4,1", 'text: .asciz "hello"')

    async def host(ppe):
        codes = []
        while stop := await ppe.wait_stop():
            codes.append(stop.code)
            if stop.code == 7:
                stop.registers[3] = 40
            else:
                await ppe.put(ppe.local_store(0)[stop.argument :][:16], text)
                await ppe.wait(0, 0)
            await ppe.resume(0)
        return codes

    outcome = run(image, chip=chip, host=host)
    assert outcome.result == [7, 0x2100]
    assert words(outcome, 5) == [42]
    assert chip.read(text)[:6].tobytes() == b"hello\0"
    assert outcome.units["spe0"].cycles["stop_wait"] > 2 * 7.85 * 3200


def test_join_gives_a_stop_that_was_seen_and_the_spe_can_then_run_python():
    async def python(spe):
        return spe.free_bytes

    async def main(ppe):
        await ppe.start({0: (program("stop 0x102"),)})
        await ppe.wait_stop(0)
        codes = await ppe.join()
        await ppe.start({0: (python,)})
        return codes, await ppe.join()

    assert checked(Chip(MACHINE).run(main)).result == ({0: 0x102}, {0: (256 - 8) << 10})


def test_the_second_thread_can_handle_stops_while_the_first_joins():
    async def handler(ppe):
        while stop := await ppe.wait_stop():
            await ppe.resume(stop.spe)

    async def host(ppe):
        ppe.spawn(handler)

    assert run(program("stop 1; stop 2"), host=host).stops == {"spe0": 0x2000}


@pytest.mark.parametrize(
    ("text", "kind", "message"),
    [
        ("stop 0x2100; .long 0", ProgramError, r"unhandled stop 0x2100 at 0x4 <here>, a.s:1.*C library"),
        ("br 0x1000", ProgramError, r"stop 0x0 at 0x1004 .*run past its end"),
        ("nop; heqi $9,0", ProgramError, r"halted by `heqi \$9,0` at 0x8 <here\+0x4>"),
        (".long 0x00800000", ProgramError, "illegal instruction 0x00800000 at 0x4 <here>"),
        ("dfceq $3,$3,$3", ProgramError, "illegal instruction .* only the PowerXCell 8i"),
        ("rdch $3,$SPU_RdInMbox", ProgramError, "deadlock.*inbound mailbox at 0x4 <here>"),
        ("rdch $3,$MFC_RdTagStat", ProgramError, "has not requested"),
        ("wait 1,3", ProgramError, "MFC_WrTagUpdate takes"),
        ("dma GET,0x1000,$3,24", DmaError, r"at 0x\w+ <here\+0x\w+>.*size must be"),
        ("dma GET,0x1004,$3,16", DmaError, "low 4 bits"),
        ("dma GET,0x1000,$3,272", DmaError, "16 bytes past the end of 'b'"),
        ("dma GET,0x1000,$3,16,offset=256", DmaError, "no buffer at the effective address 0x100"),
        ("dma GET,0x1000,$3,16,tag=32", DmaError, "a tag is"),
        ("dma 0x33+0x40,0x1000,$3,16", DmaError, "0x73 is not an MFC command"),
        ("dma 0xd0,0x1000,$3,128", DmaError, "volatile"),
        ("dma 0xa0,0x1000,$3,4", DmaError, "signal register"),
        ("put_word $MFC_EAL,list; command GET+LIST,0x1000,16,0", DmaError, "element 1 has size 3"),
        ("dma GET,0x1000,$3,64; dma PUT,0x1000,$3,64", RaceError, r"by put .*<here\+.* by get .*<here\+"),
    ],
)
def test_a_fault_names_its_address_and_symbol(text, kind, message):
    chip = Chip(MACHINE)
    with pytest.raises(kind, match=message):
        run(program(f"nop; here: {text}", "list: .long 16,0,3,0"), chip.memory.alloc("b", 32), chip=chip)


@pytest.mark.parametrize("limit", [3, 50_001, 50_011])
@pytest.mark.parametrize(
    "text", ["br spin", "put_word $SPU_WrEventMask,32; put_word $SPU_WrDec,9999; rdch $3,$ch0"]
)
def test_the_cycle_limit_ends_machine_code(text, limit):
    outcome = run(program(f"spin: {text}"), max_cycles=limit)
    assert (outcome.status, outcome.cycles, outcome.stops) == ("cycle_limit", limit, {})
    assert "<spin" in outcome.stopped_at["spe0"]
