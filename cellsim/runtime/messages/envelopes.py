"""The envelope of a message: one 128-byte line of doubles, which a DMA delivers whole.

0  its sequence number, from 1                3      its kind, sender and receiver
1  how many messages going the other way      4..15  its fields
   have been released
2  the next envelope's backlog line
"""

from collections.abc import Callable, Iterator
from itertools import count
from typing import Any, get_type_hints

from cellsim.chip import Buffer
from cellsim.errors import ProgramError
from cellsim.kernels import Vector64, kernel

WORDS = 16
FIELDS = 12
MOST_ROLES = 256

Words = tuple[float, ...]


# fmt: off
@kernel
def seal(
    line: Vector64, number: float, released: float, successor: float, route: float,
    a: float, b: float, c: float, d: float, e: float, f: float,
    g: float, h: float, i: float, j: float, k: float, m: float,
) -> None:
    line[1], line[2], line[3] = released, successor, route
    line[4], line[5], line[6], line[7], line[8], line[9] = a, b, c, d, e, f
    line[10], line[11], line[12], line[13], line[14], line[15] = g, h, i, j, k, m
    line[0] = number


@kernel
def unseal(line: Vector64) -> tuple[
    float, float, float, float, float, float, float, float,
    float, float, float, float, float, float, float, float,
]:
    return (
        line[0], line[1], line[2], line[3], line[4], line[5], line[6], line[7],
        line[8], line[9], line[10], line[11], line[12], line[13], line[14], line[15],
    )
# fmt: on


def route(kind: int, lends: bool, sender: int, receiver: int) -> int:
    """Pack these into one word. `lends` says that the message refers to buffers."""
    return ((2 * kind + lends) * MOST_ROLES + sender) * MOST_ROLES + receiver


def read_route(word: int) -> tuple[int, bool, int, int]:
    head, roles = divmod(word, MOST_ROLES**2)
    return head // 2, bool(head % 2), roles // MOST_ROLES, roles % MOST_ROLES


class Codec:
    """The encoding, as words, of named tuples of `int`, `float`, `bool`, `Buffer` and other such tuples.

    A buffer travels as a word that stands for its address and size.
    """

    def __init__(self) -> None:
        self._kinds: dict[type, int] = {}
        self._readers: list[Callable[[Iterator[float]], Any]] = []
        self._references: dict[float, list[Buffer]] = {}
        """The buffer that each word stands for, once for each receiver that has yet to decode the word."""
        self._handles = count(1.0)

    def encode(self, content: tuple[Any, ...], receivers: int) -> tuple[int, list[float], list[Buffer]]:
        """Return the kind (from 1), the words and the buffers. Each receiver can decode the words once."""
        kind = self._kinds.get(type(content)) or self._learn(type(content))
        words: list[float] = []
        buffers: dict[float, Buffer] = {}
        self._write(content, words, buffers)
        self._references |= {word: [buffer] * receivers for word, buffer in buffers.items() if receivers}
        if len(words) > FIELDS:
            name = type(content).__name__
            raise ProgramError(f"a message has at most {FIELDS} fields, but {name} has {len(words)}")
        return kind, words + [0.0] * (FIELDS - len(words)), list(buffers.values())

    def decode(self, kind: int, words: Words) -> Any:
        return self._readers[kind - 1](iter(words))

    def _write(self, content: tuple[Any, ...], words: list[float], buffers: dict[float, Buffer]) -> None:
        for value in content:
            if isinstance(value, tuple):
                self._write(value, words, buffers)
            elif isinstance(value, Buffer):
                if value.owner != "memory":
                    raise ProgramError(f"a message's body must be in main memory, unlike {value!r}")
                words.append(next(self._handles))
                buffers[words[-1]] = value
            else:
                words.append(float(value))

    def _resolve(self, words: Iterator[float]) -> Buffer:
        word = next(words)
        copies = self._references[word]
        return copies.pop() if len(copies) > 1 else self._references.pop(word)[0]

    def _learn(self, kind: type) -> int:
        if not hasattr(kind, "_fields"):
            raise ProgramError(f"a message is a NamedTuple, not {kind.__name__}")
        self._readers.append(self._reader(kind))
        return self._kinds.setdefault(kind, len(self._readers))

    def _reader(self, kind: Any) -> Callable[[Iterator[float]], Any]:
        if kind in (int, float, bool):
            return lambda words: kind(next(words))
        if kind is Buffer:
            return self._resolve
        if not hasattr(kind, "_fields"):
            raise ProgramError(f"a message's fields are numbers, buffers or NamedTuples of them, not {kind}")
        parts = [self._reader(part) for part in get_type_hints(kind).values()]
        return lambda words: kind(*[part(words) for part in parts])
