"""Workloads of a user's that go wrong in each way."""

import os
import time
from typing import Literal

from cellsim.chip import Chip, Run
from cellsim.kernels import kernel


@kernel(simd=False, unroll=1)
def churn(rounds: int) -> int:
    state = 1
    for _ in range(rounds):
        state = state * 69069 + 1
    return state


def troubled(
    chip: Chip,
    fate: Literal["finish", "fail", "die", "hang", "crawl", "race_on"] = "finish",
    path: str = "unused",
) -> Run:
    if fate == "fail":
        raise KeyError("<b>no such thing</b>")
    if fate == "die":
        os._exit(7)
    if fate == "hang":
        time.sleep(3600)

    async def main(ppe):
        await ppe.run(churn, 10)
        while fate != "finish":
            await ppe.run(churn, 10 if fate == "crawl" else 10_000_000)
            time.sleep(0.01)

    return chip.run(main).with_metrics(process=os.getpid())
