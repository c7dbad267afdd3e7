"""Small programs that the tests of the instruments share."""

from cellsim.chip import Chip
from cellsim.kernels import Vector, kernel
from cellsim.machine import load_machine


@kernel(simd=True)
def scale_and_add(values: Vector, factor: float) -> None:
    for index in range(len(values)):
        values[index] = values[index] * factor + 1.0


def on_spes(program, count, settings=None, **options):
    """The run of `program(spe, data)` on `count` SPEs, with a row of `data` for each, and the machine."""
    chip = Chip(load_machine("cell", settings or {}), **options)
    data = chip.memory.alloc("data", (16, 2048))

    async def main(ppe):
        await ppe.start({index: (program, data[index]) for index in range(count)})
        await ppe.join()

    return chip.run(main), chip.machine


def relay(listeners=(), rounds=3, spes=2, name="work", settings=None):
    """Each SPE gets, computes and puts, in nested phases, then signals the next and reports to the PPE."""
    chip = Chip(load_machine("cell", settings or {}), listeners=listeners)
    data = chip.memory.alloc(name, (spes + 1, 256))

    async def worker(spe):
        local = spe.alloc(name, 256)
        for _ in range(rounds):
            await spe.read_mailbox()
            with spe.phase(name):
                await spe.get(local[:128], data[spe.index, :128], tag=1)
                await spe.get(local[128:], data[spe.index, 128:], tag=2)
                await spe.wait(1, 2)
                with spe.phase("inner"):
                    await spe.run(scale_and_add, local, 0.5)
                await spe.put(local, data[spe.index])
                await spe.wait(0)
            await spe.send_signal((spe.index + 1) % spes, 1)
            await spe.read_signal()
            await spe.write_mailbox(1)

    async def main(ppe):
        await ppe.run(scale_and_add, data[spes], 0.5)
        await ppe.start(dict.fromkeys(range(spes), (worker,)))
        for _ in range(rounds):
            for index in range(spes):
                await ppe.write_mailbox(index, 1)
            for index in range(spes):
                await ppe.read_mailbox(index)
        await ppe.join()
        await ppe.run(scale_and_add, data[spes], 0.5)

    return chip.run(main), chip.machine
