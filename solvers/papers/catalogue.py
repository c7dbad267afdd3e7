"""All the experiments. Each paper has a module of its own."""

from collections.abc import Sequence

from cellsim.errors import InputError
from solvers.papers import bixby_martin, bixby_schwabacher, coutinho, eldhuset, huangfu_hall
from solvers.papers.experiment import Experiment

EXPERIMENTS = (
    eldhuset.SIMD,
    eldhuset.SCALING,
    eldhuset.STALL_TABLE,
    eldhuset.ASYNPLEX,
    coutinho.SHAPES,
    bixby_schwabacher.TWO_PROCESSORS,
    bixby_martin.BOSS_AND_WORKERS,
    huangfu_hall.PAMI_AND_SIP,
)


def choose(names: Sequence[str]) -> list[Experiment]:
    """The experiments with these names, or whose names begin with these words. No name means all."""
    chosen: dict[str, Experiment] = {}
    for name in names:
        matches = {each.name: each for each in EXPERIMENTS if f"{each.name}-".startswith(f"{name.lower()}-")}
        if not matches:
            known = ", ".join(each.name for each in EXPERIMENTS)
            raise InputError(f"there is no experiment {name!r}; choose from {known}")
        chosen |= matches
    return list(chosen.values() or EXPERIMENTS)
