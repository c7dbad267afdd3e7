"""Ways to change the order in which the host runs the units, none of which may change a cycle.

The order in which the hardware serves units that reach it in one cycle is part of the model, and stays.
"""

import inspect
import random

import pytest

from cellsim.chip import Listener, Ppe, Spe, spu


def run_far_ahead(patch):
    """An SPE synchronises only where it must."""
    patch.setattr(spu, "QUANTUM", 1 << 40)


def interleave(patch, chance, priority):
    """With some `chance`, a unit gives way before and after an operation, until the chip reaches its cycle.

    Units that are ready at the same cycle then go on in the order of `priority(rank, generator)`.
    """
    generator = random.Random(0)

    async def give_way(clock):
        if generator.random() < chance:
            rank = clock.rank
            clock.rank = priority(rank, generator)
            wakeup = clock.wakeup()
            clock.rank = rank
            await wakeup

    def interleaved(operation):
        async def wrapper(unit, *arguments, **keywords):
            await give_way(unit._clock)
            result = await operation(unit, *arguments, **keywords)
            await give_way(unit._clock)
            return result

        return wrapper

    for kind in (Ppe, Spe):
        for name, operation in inspect.getmembers(kind, inspect.iscoroutinefunction):
            if not name.startswith("_"):
                patch.setattr(kind, name, interleaved(operation))


HOST_ORDERS = {
    "far ahead": run_far_ahead,
    "lock step, last unit first": lambda patch: interleave(patch, 1, lambda rank, _: -rank),
    "random": lambda patch: interleave(patch, 0.3, lambda _, generator: generator.randrange(-20, 40)),
}


def under_every_order(run):
    """What `run(**options of a Chip)` gives with each instrument and in each order, by name."""
    results = {"no race checker": run(check_races=False), "a listener": run(listeners=[Listener()])}
    for name, change in HOST_ORDERS.items():
        with pytest.MonkeyPatch.context() as patch:
            change(patch)
            results[name] = run()
    return results
