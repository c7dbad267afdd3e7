"""What a record keeps for a repetition of its run: the command, the code's version and the input's hash."""

import functools
import hashlib
import os
import shlex
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from importlib import import_module
from importlib.metadata import version
from typing import Any

from cellsim.analysis.records import format_value
from cellsim.machine import load_machine
from cellsim.options import Option, flag


@dataclass(frozen=True)
class Provenance:
    """The machine and any starting basis need no hash, since the record's `config` holds them whole."""

    command: str
    """The shortest command that makes the same run."""
    version: str
    input: str
    """The problem or the workload, as the command names it."""
    sha256: str
    """A hash of that problem's names and numbers, or of that workload's file."""


def provenance_of(
    command: str,
    word: str,
    sha256: str,
    config: Mapping[str, Any],
    options: Mapping[str, Option],
    version: str,
) -> Provenance:
    """The provenance of a run of `cellsim COMMAND WORD`. Its command leaves out all that has its default."""
    given = {
        name: config[name] for name, option in options.items() if config[name] not in (None, option.default)
    }
    if "machine" in config:
        preset = load_machine(config["machine"]).settings()
        if config["machine"] != "cell":
            given["machine"] = config["machine"]
        given["parameters"] = {
            key: format_value(value) if isinstance(value, list | bool) else value
            for key, value in config["parameters"].items()
            if preset[key] != (tuple(value) if isinstance(value, list) else value)
        }
    return Provenance(command_line(command, word, given), version, word, sha256)


def sweep_command(
    words: Sequence[str], axes: Mapping[str, Sequence[Any]], together: Iterable[Sequence[str]]
) -> str:
    """The command of a sweep over these values of options and parameters, without its `--out`."""
    line = ["cellsim", "sweep", *words]
    for name, values in axes.items():
        listed = ",".join(map(format_value, values))
        if "." in name:
            line += ["--set", f"{name}={listed}"]
        elif all(isinstance(value, bool) for value in values):
            line += [flag(name, value) for value in values]
        else:
            line += [flag(name), listed]
    return shlex.join([*line, *(word for group in together for word in ("--together", ",".join(group)))])


def command_line(command: str, word: str, options: Mapping[str, Any]) -> str:
    """The line for a POSIX shell that gives a command this argument and these options."""
    like_an_option = word.startswith("-") and word != "-"
    words = ["cellsim", command, f"./{word}" if like_an_option else word]
    for name, value in options.items():
        if name == "parameters":
            words += [word for key, item in value.items() for word in ("--set", f"{key}={item}")]
        else:
            words += [flag(name, value)] if isinstance(value, bool) else [flag(name), str(value)]
    return shlex.join(words)


@functools.cache
def code_version(*packages: str) -> str:
    """The release and a hash of the packages' source, so that an edited checkout is another version."""
    digest = hashlib.sha256()
    for package in packages:
        for name, path in sorted(_source_files(os.path.dirname(str(import_module(package).__file__)))):
            with open(path, "rb") as file:
                digest.update(name.encode() + b"\0" + file.read().replace(b"\r\n", b"\n"))
    return f"{version('cellbe-sim')}+{digest.hexdigest()[:12]}"


def _source_files(folder: str, prefix: str = "") -> Iterator[tuple[str, str]]:
    """The name within a package, and the path, of each module. An editor's temporary files are left out."""
    for entry in list(os.scandir(folder)):
        if entry.name.isidentifier() and entry.name != "__pycache__" and entry.is_dir():
            yield from _source_files(entry.path, f"{prefix}{entry.name}/")
        elif entry.name.endswith(".py") and entry.name.removesuffix(".py").isidentifier():
            yield prefix + entry.name, entry.path
