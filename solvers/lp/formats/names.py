"""Names that a file format can hold."""

import re
import unicodedata
from collections.abc import Callable, Collection, Sequence

MAX_NAME = 240  # bytes: CPLEX, Gurobi and GLPK stop at 255, and a suffix may be added


def is_plain(name: str) -> bool:
    """Whether a name survives as one word of text."""
    return (
        name.isprintable()
        and 0 < len(name.encode()) <= MAX_NAME
        and " " not in name
        and unicodedata.is_normalized("NFC", name)
    )


def fit_names(names: Sequence[str], fits: Callable[[str], bool]) -> list[str]:
    """Distinct names that fit. Those that already do are kept, and the others changed as little as may be."""
    kept = {name for name in names if is_plain(name) and fits(name)}
    if len(kept) == len(names):
        return list(names)
    taken, fitted = set(kept), []
    for index, name in enumerate(names):
        if name in kept:
            kept.remove(name)
        else:
            name = re.sub(r"[^A-Za-z0-9_(),.]", "_", name[:200].replace("[", "(").replace("]", ")"))
            if not (name and fits(name)):
                name = "_" + re.sub(r"\W", "_", name)
            name = unused(f"{name}_{index + 1}" if name in taken else name, taken)
            taken.add(name)
        fitted.append(name)
    return fitted


def unused(name: str, *taken: Collection[str]) -> str:
    """The name, lengthened until nothing else has it."""
    while any(name in names for names in taken):
        name += "_"
    return name


def title(name: str) -> str:
    """A problem's name, as part of one line."""
    return " ".join("".join(c if c.isprintable() else " " for c in name[:MAX_NAME]).split())
