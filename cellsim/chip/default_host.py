"""The PPE's program for machine code that comes without one."""

from collections.abc import Mapping
from typing import Any

from cellsim.chip.ppe import Ppe

_WORDS_KEPT = 1000


class Mail(dict[str, list[int]]):
    """The first words that each SPE has written to its mailboxes."""


async def host(ppe: Ppe, programs: Mapping[int, tuple[Any, ...]], window: tuple[int, int]) -> Mail:
    """Start the programs, and read their mailboxes until they end."""
    await ppe.start(programs, window=window)
    words: dict[int, list[int]] = {spe: [] for spe in programs}
    while mail := await ppe.read_any_mailbox():
        spe, word = mail
        if len(words[spe]) < _WORDS_KEPT:
            words[spe].append(word)
    await ppe.join()
    return Mail({f"spe{spe}": kept for spe, kept in words.items() if kept})
