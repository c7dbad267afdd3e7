"""The table of the simplex methods, and the way from a user's keywords to a method's options."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields
from importlib import import_module
from typing import TYPE_CHECKING, Annotated, Any, Protocol, cast

from cellsim.errors import InputError
from cellsim.machine import Machine, load_machine
from cellsim.machine.presets import preset_named
from cellsim.machine.wording import too_many_spes
from cellsim.options import Option, flag, options_of
from solvers.dual.options import DualOptions, PamiOptions, SipOptions
from solvers.primal.options import AsynplexOptions, RevisedOptions, TwoProcessorOptions
from solvers.simplex import capacity
from solvers.simplex.options import AUTOMATIC, PRICING_RULES, ChipOptions, Options
from solvers.standard.options import PRECISIONS, StandardOptions

if TYPE_CHECKING:  # These import Numba, for which `--help` need not wait.
    from cellsim.chip import Chip
    from solvers.lp import Scaled
    from solvers.lp.basis import Basis
    from solvers.simplex.monitor import Monitor
    from solvers.simplex.outcome import Outcome


class Driver(Protocol):
    """The module with a method's host side. Its `options` are of the method's own class, and resolved."""

    def solve_scaled(
        self, scaled: Scaled, options: ChipOptions, chip: Chip, monitor: Monitor, start: Basis | None
    ) -> Outcome:
        """Solve on a fresh `chip`, from `start` or else from a basis of the method's own choice."""


@dataclass(frozen=True)
class Method:
    """A simplex method: the class of its options, and the module of its driver."""

    options: type[ChipOptions]
    driver_module: str

    @property
    def driver(self) -> Driver:
        return cast(Driver, import_module(self.driver_module))

    def spe_counts(self, machine: Machine) -> range:
        """The numbers of SPEs on which the method can run."""
        most = min(machine.chip.spes, self.options.most_spes or machine.chip.spes)
        return range(self.options.least_spes, most + 1)


METHODS = {
    "standard": Method(StandardOptions, "solvers.standard.driver"),
    "revised": Method(RevisedOptions, "solvers.primal.driver"),
    "two-processor": Method(TwoProcessorOptions, "solvers.primal.two_processor.driver"),
    "asynplex": Method(AsynplexOptions, "solvers.primal.asynplex.driver"),
    "dual": Method(DualOptions, "solvers.dual.driver"),
    "sip": Method(SipOptions, "solvers.dual.sip.driver"),
    "pami": Method(PamiOptions, "solvers.dual.pami.driver"),
}


@dataclass(frozen=True, kw_only=True)
class AllOptions(
    SipOptions, PamiOptions, AsynplexOptions, TwoProcessorOptions, RevisedOptions, StandardOptions
):
    """The options of all methods together: the keywords of `solve`, and the flags of the commands."""

    method: Annotated[str, Option("The simplex method.", choices=tuple(METHODS))] = "standard"
    precision: Annotated[
        str, Option("The arithmetic. Only the standard method has a choice.", choices=PRECISIONS)
    ] = "double"
    pricing: Annotated[
        str,
        Option(
            "The pivot rule. Only the dual methods have steepest.",
            choices=(*PRICING_RULES, "steepest"),
            default_text="steepest for the dual methods, else devex",
        ),
    ] = AUTOMATIC


_CLASSES: list[type[Options]] = [Options, AllOptions, *(method.options for method in METHODS.values())]
_DECLARED = {each: options_of(each, skip=("machine", "parameters")) for each in _CLASSES}


def declared_options(options_class: type[Options]) -> dict[str, Option]:
    """The options of a class, apart from the two that describe the machine."""
    return _DECLARED[options_class]


OPTIONS = declared_options(AllOptions)


def option_names(method: str | None = None, precision: str | None = None) -> list[str]:
    """The keywords that apply to a method in a precision."""
    options_class = Options if precision == "exact" else METHODS[method or Options.method].options
    return [field.name for field in fields(options_class)]


def resolve(**keywords: Any) -> Options:
    """Check the keywords of a solve, and return the method's options with every default settled.

    None stands for a keyword that was not given. The result is a `ChipOptions` unless the solve is exact.
    """
    given = {name: value for name, value in keywords.items() if value is not None}
    given |= {name: OPTIONS[name].check(value) for name, value in given.items() if name in OPTIONS}
    if given.get("time_limit") == math.inf:  # A record is JSON, which has no infinity.
        del given["time_limit"]
    name = given.setdefault("method", Options.method)
    _refuse_foreign_options(given)
    if given.get("precision") == "exact":
        return Options(**given)

    machine = load_machine(given.setdefault("machine", "cell"), given.get("parameters"))
    counts = METHODS[name].spe_counts(machine)
    least, most = counts.start, counts.stop - 1
    spes = given.get("spes", most)
    if spes > machine.chip.spes:
        raise InputError(too_many_spes(spes, machine))
    if spes not in counts:
        raise InputError(f"--method {name} runs on {least} to {most} SPEs, not {spes}")
    options_class = METHODS[name].options
    given |= options_class.settle(given, most)
    given["parameters"] = machine.settings()
    return options_class(**given)


def _refuse_foreign_options(given: Mapping[str, Any]) -> None:
    """Raise an `InputError` for an option, or a choice of one, that belongs to another method."""
    method = given["method"]
    for name, option in declared_options(METHODS[method].options).items():
        if option.choices and name in given and given[name] not in option.choices:
            raise InputError(
                f"--method {method} has no {flag(name)} {given[name]}; it must be {option.accepted}"
            )
    known = option_names(method, given.get("precision"))
    if foreign := ", ".join(flag(name, value) for name, value in given.items() if name not in known):
        if given.get("precision") == "exact":
            raise InputError(f"--precision exact, which solves on the host, takes no {foreign}")
        raise InputError(f"--method {method} takes no {foreign}")


def refuse_if_too_large(shape: tuple[int, int], nonzeros: int, options: ChipOptions) -> None:
    """Raise an `InputError`, before any work is done, if main memory cannot hold a problem of this size."""
    machine = load_machine("cell", options.parameters)
    if isinstance(options, StandardOptions):
        from solvers.standard import (
            capacity as dense,  # It imports the chip, for which `--help` need not wait.
        )

        dense.refuse_if_too_large(shape, nonzeros, options, machine)
    else:
        capacity.refuse_if_too_large(shape, nonzeros, machine)


def config_of(options: Options) -> dict[str, Any]:
    """Resolved options as JSON values, which `solve` takes again as keywords."""
    config = {name: getattr(options, name) for name in declared_options(type(options))}
    if isinstance(options, ChipOptions):
        # The parameters are complete, so the record of a run on a machine file does not depend on that file.
        config["machine"] = preset_named(options.machine) or "cell"
        config["parameters"] = {
            key: list(value) if isinstance(value, tuple) else value
            for key, value in (options.parameters or {}).items()
        }
    return config
