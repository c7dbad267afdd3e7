"""The envelope of a message: one 128-byte line of doubles, which a DMA delivers whole.

0  its sequence number, from 1                3      its kind, sender and receiver
1  how many messages going the other way      4..15  its fields
   have been released
2  the next envelope's backlog line
"""

from collections.abc import Callable, Sequence
from functools import lru_cache
from itertools import count
from typing import Any, NamedTuple, get_type_hints

from cellsim.chip import Buffer
from cellsim.errors import ProgramError
from cellsim.kernels import Vector64, kernel

WORDS = 16
FIELDS = 12
NUMBER, RELEASED, SUCCESSOR, ROUTE = range(WORDS - FIELDS)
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


class _Format(NamedTuple):
    """How one class of message becomes words."""

    kind: int
    flatten: Callable[[Any], tuple[Any, ...]]
    """Gives a message's fields in order, and then zeros."""
    buffers: list[int]
    """The places of the buffers among those fields."""


class Codec:
    """The encoding, as words, of named tuples of `int`, `float`, `bool`, `Buffer` and other such tuples.

    A buffer travels as a word that stands for its address and size. Each class of message gets two functions
    of one line, which have no loop over its fields.
    """

    def __init__(self) -> None:
        self._formats: dict[type, _Format] = {}
        self.decoders: dict[float, Callable[[Words], Any]] = {}
        """For each kind of message, the function that takes an envelope and gives its content."""
        self._references: dict[float, list[Buffer]] = {}
        """The buffer that each word stands for, once for each receiver that has yet to decode the word."""
        self._handles = count(1.0)

    def encode(self, content: tuple[Any, ...], receivers: int) -> tuple[int, Sequence[float], list[Buffer]]:
        """Return the kind (from 1), the words and the buffers. Each receiver can decode the words once."""
        kind, flatten, places = self._formats.get(type(content)) or self._learn(type(content))
        if not places:
            return kind, flatten(content), []
        words = list(flatten(content))
        buffers = []
        for place in places:
            buffer = words[place]
            if type(buffer) is not Buffer or buffer.allocation.owner != "memory":
                raise ProgramError(f"a message's body must be in main memory, unlike {buffer!r}")
            buffers.append(buffer)
            words[place] = handle = next(self._handles)
            if receivers:
                self._references[handle] = [buffer] * receivers
        return kind, words, buffers

    def _resolve(self, word: float) -> Buffer:
        copies = self._references[word]
        return copies.pop() if len(copies) > 1 else self._references.pop(word)[0]

    def _learn(self, message: type) -> _Format:
        flatten, buffers, decoder = _functions(message)
        kind = len(self._formats) + 1
        self.decoders[kind] = decoder(self._resolve)
        return self._formats.setdefault(message, _Format(kind, flatten, buffers))


@lru_cache(256)
def _functions(message: type) -> tuple[Callable[..., Any], list[int], Callable[..., Any]]:
    """A class's `flatten` and `buffers`, and what makes its decoder from the function that finds a buffer."""
    if not hasattr(message, "_fields"):
        raise ProgramError(f"a message is a NamedTuple, not {message.__name__}")
    fields: list[tuple[str, type]] = []
    scope: dict[str, Any] = {"new": tuple.__new__}
    content = _decoding(message, "content", fields, scope)
    if len(fields) > FIELDS:
        raise ProgramError(f"a message has at most {FIELDS} fields, but {message.__name__} has {len(fields)}")
    words = [path for path, _ in fields] + ["0.0"] * (FIELDS - len(fields))
    flatten = eval(f"lambda content: ({', '.join(words)})")
    buffers = [place for place, (_, held) in enumerate(fields) if held is Buffer]
    return flatten, buffers, eval(f"lambda Buffer: lambda envelope: {content}", scope)


def _decoding(kind: Any, path: str, fields: list[tuple[str, type]], scope: dict[str, Any]) -> str:
    """The expression that takes a value of this kind from `envelope`, such as `int(envelope[4])`.

    `path` is where the value lies in a message. Each word's path and type is added to `fields`, and each
    class that the expression names is added to `scope`.
    """
    if kind in (int, float, bool, Buffer):
        word = f"envelope[{WORDS - FIELDS + len(fields)}]"
        fields.append((path, kind))
        return word if kind is float else f"{kind.__name__}({word})"
    if not hasattr(kind, "_fields"):
        raise ProgramError(f"a message's fields are numbers, buffers or NamedTuples of them, not {kind}")
    name = f"class{len(scope)}"
    scope[name] = kind
    hints = get_type_hints(kind)
    if untyped := [field for field in kind._fields if field not in hints]:
        raise ProgramError(f"a message's fields have types, unlike {kind.__name__}.{untyped[0]}")
    parts = [_decoding(hints[field], f"{path}[{n}]", fields, scope) for n, field in enumerate(kind._fields)]
    return f"new({name}, ({''.join(part + ', ' for part in parts)}))"
