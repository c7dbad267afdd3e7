"""Commands that take a PROBLEM or a WORKLOAD, and so have flags that depend on their argument.

    @subject_command(examples=["cellsim cycles triad --spes 2"])
    def cycles(subject: Subject, options: dict[str, Any], *, json: JsonOption = False) -> None:
        print(subject.run(subject.configure(**options)).record["cycles"])

The command gets the argument, a flag for each of the subject's options, `--machine` and `--set`. Its own
flags follow the `*`, and their names belong in `RESERVED` of `experiments/subjects/workload.py`.
"""

import functools
import inspect
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, get_args

import typer

from cellsim.cli.options import (
    OptionalMachine,
    SetOption,
    lists_from,
    settings_from,
    with_flags,
    with_list_flags,
)
from cellsim.cli.output import prints_as_notices
from cellsim.experiments.subjects.lookup import names_workload, problem_kinds, subject_of, workload_of
from cellsim.experiments.subjects.subject import Subject
from cellsim.experiments.subjects.workload import CHIP_OPTIONS
from cellsim.options import Option, flag

_PREFIX = "option_"
"""It keeps the names of a subject's options apart from those of the command's Python parameters."""

_WORKLOAD = (
    "A shipped workload such as triad, FILE.py:NAME, or SPU code as FILE.s or an ELF file. "
    "Name it before --help to see its options."
)
_EITHER = f"A problem as for `cellsim solve`, or a workload. {_WORKLOAD.partition('. ')[2]}"

_MachineList = Annotated[
    list[str] | None,
    typer.Option("--machine", metavar="LIST", help="Presets (cell, ps3, qs22) or TOML files."),
]
_SetList = Annotated[
    list[str] | None, typer.Option("--set", metavar="KEY=LIST", help="Values of a machine parameter.")
]


@dataclass(frozen=True)
class SubjectCommand:
    """A command that `for_words` completes. `subject_command` describes the fields."""

    function: Callable[..., None]
    examples: Sequence[str]
    problems: bool
    lists: bool
    grid: bool
    repeatable: bool

    def for_words(self, words: Sequence[str]) -> Callable[..., None]:
        """The function for Typer, with the flags of the subject that the words after the command name."""
        load = functools.cache(self._load)
        named = [load(word) for word in self._subject_words(words)]
        options = self._options(named)

        def command(**keywords: Any) -> None:
            argument = keywords.pop("argument")
            subjects = list(map(load, argument)) if self.grid else load(argument)
            given = self._given(keywords, options)
            own = {name: keywords[name] for name in self._own_parameters()}
            self.function(subjects, given, **own)

        descriptions = [f"{each.label}: {each.description}" for each in named if each.description]
        command.__doc__ = "\n\n".join([inspect.getdoc(self.function) or "", *descriptions])
        vars(command)["__signature__"] = self._signature()
        return (with_list_flags if self.lists else with_flags)(options, _PREFIX)(command)

    def _load(self, word: str) -> Subject:
        with prints_as_notices():
            return subject_of(word) if self.problems else workload_of(word)

    def _options(self, named: Sequence[Subject]) -> list[Option]:
        """With no subject named, they are the options of a problem, or else those of every workload."""
        kinds = problem_kinds() if self.problems and not named else []
        declarers: Sequence[Any] = named or kinds
        options = {
            name: option
            for declarer in declarers
            for name, option in declarer.options.items()
            if not (self.repeatable and name in declarer.unrepeatable)
        }
        return list((options or CHIP_OPTIONS).values())

    def _subject_words(self, words: Sequence[str]) -> list[str]:
        """The words that name subjects. Which of a subject's flags take a value is not known yet."""
        switches = {"--help", "--"}
        with_value = {"--machine", "--set"}
        for name, parameter in self._own_parameters().items():
            is_switch = get_args(parameter.annotation)[0] is bool
            (switches if is_switch else with_value).add(flag(name))
        certain = []
        possible = []
        for before, word in zip(["", *words], words, strict=False):
            if word.startswith("-") or before in with_value:
                continue
            if not before.startswith("--") or "=" in before or before in switches:
                certain.append(word)
            elif names_workload(word):
                possible.append(word)
        found = certain or possible[:1]
        return found if self.grid else found[:1]

    def _own_parameters(self) -> dict[str, inspect.Parameter]:
        parameters = inspect.signature(self.function, eval_str=True).parameters
        return {name: each for name, each in parameters.items() if each.kind is each.KEYWORD_ONLY}

    def _signature(self) -> inspect.Signature:
        """The parameters that do not depend on the subject, and `**keywords` for those that do."""
        metavar = ("PROBLEM|WORKLOAD" if self.problems else "WORKLOAD") + ("..." if self.grid else "")
        declaration = typer.Argument(metavar=metavar, help=_EITHER if self.problems else _WORKLOAD)
        argument = Annotated[list[str], declaration] if self.grid else Annotated[str, declaration]
        keyword = functools.partial(inspect.Parameter, kind=inspect.Parameter.KEYWORD_ONLY, default=None)
        return inspect.Signature(
            [
                inspect.Parameter("argument", inspect.Parameter.POSITIONAL_OR_KEYWORD, annotation=argument),
                keyword("machine", annotation=_MachineList if self.grid else OptionalMachine),
                keyword("settings", annotation=_SetList if self.grid else SetOption),
                *self._own_parameters().values(),
                inspect.Parameter("keywords", inspect.Parameter.VAR_KEYWORD),
            ]
        )

    def _given(self, keywords: dict[str, Any], options: Sequence[Option]) -> dict[str, Any]:
        """The keywords for the subject: the options that were given, `machine` and `parameters`."""
        if self.lists:
            given = lists_from(keywords, options, _PREFIX)
        else:
            given = {option.name: keywords[_PREFIX + option.name] for option in options}
        settings = keywords["settings"]
        given["machine"] = keywords["machine"] or None if self.grid else keywords["machine"]
        given["parameters"] = (_setting_lists(settings) if self.grid else settings_from(settings)) or None
        return {name: value for name, value in given.items() if value is not None}


def subject_command(
    *,
    examples: Sequence[str] = (),
    problems: bool = True,
    lists: bool = False,
    grid: bool = False,
    repeatable: bool = False,
) -> Callable[[Callable[..., None]], SubjectCommand]:
    """Make a command of a function that takes a subject and the keywords for its `configure`.

    Without `problems`, the command takes only workloads. With `lists`, each option takes a list. With `grid`,
    so do the argument, `--machine` and `--set`. With `repeatable`, the subject's `unrepeatable` options have
    no flag.
    """
    return lambda function: SubjectCommand(function, examples, problems, lists or grid, grid, repeatable)


def _setting_lists(settings: list[str] | None) -> dict[str, list[str]]:
    """The `--set` options by key. Repeating a key adds to its list."""
    lists: dict[str, list[str]] = {}
    for setting in settings or []:
        for key, values in settings_from([setting]).items():
            lists.setdefault(key, []).append(values)
    return lists
