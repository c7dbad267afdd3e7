"""The `@kernel` decorator, and the kernel that it makes."""

from __future__ import annotations

import copy
import dataclasses
import functools
import inspect
import json
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TYPE_CHECKING, Any, Generic, ParamSpec, TypeVar, overload

import numpy as np
from numpy.typing import DTypeLike

from cellsim.errors import InputError, ProgramError
from cellsim.kernels.arguments import IntVector, Vector64
from cellsim.kernels.cost_table import CostTable
from cellsim.kernels.direct import call_on_arrays
from cellsim.kernels.language.software_cache import paged_program
from cellsim.kernels.language.source import HasSource, Source
from cellsim.kernels.language.statements import translate
from cellsim.kernels.language.tree import Type
from cellsim.kernels.meter import DTYPES, Compiled
from cellsim.kernels.options import Options
from cellsim.machine import Machine, load_machine
from cellsim.machine.cores import PpuParameters, SpuParameters
from cellsim.native.cache import cached, source_digest
from cellsim.native.clock import compiling

if TYPE_CHECKING:  # The compiler is imported only when the cache lacks a kernel's costs.
    from cellsim.kernels.compiler.instructions import Processor
    from cellsim.kernels.compiler.lowered import Lowered

_Parameters = ParamSpec("_Parameters")
_Result = TypeVar("_Result")
_as_python: ContextVar[bool] = ContextVar("as_python", default=False)
"""Whether a kernel is running as plain Python, so that the kernels that it calls must too."""

_SOURCE = source_digest("kernels/**/*.py", "spu/isa.py", "spu/pipeline.py")
"""Read on import, so that it is the digest of the running code even if the files change later."""


class Kernel(HasSource):
    """A function that runs on the simulated chip, which is charged the cycles of its instructions."""

    def __init__(self, function: Callable[..., Any], options: Options) -> None:
        self.__doc__ = function.__doc__
        self.__module__ = function.__module__
        self.source = Source(function)
        self.name = self.source.name
        self.options = options
        declared = list(self.source.parameters.values())
        self.arrays = tuple(position for position, entry in enumerate(declared) if entry.dimensions)
        """The positions of the kernel's array parameters."""
        self._generic_arrays = [position for position in self.arrays if not declared[position].element]
        self.has_precision = bool(self._generic_arrays)
        """Whether the kernel has a `Vector` or a `Matrix`. A kernel without one is always double."""
        self._compiled: dict[tuple[SpuParameters | PpuParameters, Type], Compiled] = {}
        self._paged: Kernel | None = None
        # The rest is shared by the variants that `with_options` makes.
        self._variants = {options: self}
        self._program = functools.cache(functools.partial(translate, self.source))

    def __repr__(self) -> str:
        return f"<kernel {self.name}>"

    def with_options(
        self,
        *,
        simd: bool | None = None,
        unroll: int | None = None,
        hints: bool | None = None,
        select: bool | None = None,
        pipeline: bool | None = None,
        reorder: bool | None = None,
    ) -> Kernel:
        """The same kernel, compiled with other options."""
        given = {"simd": simd, "unroll": unroll, "hints": hints, "select": select}
        given |= {"pipeline": pipeline, "reorder": reorder}
        changes: dict[str, Any] = {name: value for name, value in given.items() if value is not None}
        options = dataclasses.replace(self.options, **changes)
        if options not in self._variants:
            variant = copy.copy(self)
            variant.options = options
            variant._compiled = {}
            variant._paged = None
            self._variants[options] = variant
        return self._variants[options]

    @property
    def paged(self) -> Kernel:
        """The form of the kernel that reaches its arrays through a software cache; see `paged_program`."""
        if self._paged is None:
            options = dataclasses.replace(self.options, simd=False, unroll=1, select=False, reorder=False)
            self._paged = Kernel(_paged_arrays, options)
            self._paged.name = f"paged_{self.name}"
            self._paged._program = functools.cache(lambda kind, _: paged_program(self._program(kind, False)))
        return self._paged

    def precision_of(self, arguments: Sequence[Any]) -> np.dtype[Any]:
        """The precision of a call: that of its first `Vector` or `Matrix`, or else double."""
        if self.has_precision and self._generic_arrays[0] < len(arguments):
            first = arguments[self._generic_arrays[0]]
            if getattr(first, "dtype", None) == DTYPES["single"]:
                return DTYPES["single"]
        return DTYPES["double"]

    def compile(self, machine: Machine, unit: str, precision: DTypeLike = np.float64) -> Compiled:
        """The kernel for the `"spu"` or the `"ppu"` of `machine`."""
        core = _core(machine, unit)
        kind = self._kind(precision)
        if (core, kind) not in self._compiled:
            with compiling(), self._reporting_depth():
                program = self._program(kind, self.options.reorder)
                key = f"{_SOURCE} {core} {self.options} {program}"
            lower = functools.partial(self.lower, machine, unit, precision)

            def make_costs() -> bytes:
                from cellsim.kernels.compiler.costs import cost_table

                costs = cost_table(program, lower())
                return json.dumps(dataclasses.asdict(costs)).encode()

            costs = CostTable(**json.loads(cached("costs", key, make_costs)))
            self._compiled[core, kind] = Compiled(program, unit, costs, lower)
        return self._compiled[core, kind]

    def lower(self, machine: Machine, unit: str, precision: DTypeLike = np.float64) -> Lowered:
        """The kernel's machine code, with its registers allocated."""
        from cellsim.kernels.compiler.driver import lower

        with self._reporting_depth():
            program = self._program(self._kind(precision), self.options.reorder)
            return lower(program, processor_of(machine, unit), self.options)

    @contextmanager
    def _reporting_depth(self) -> Iterator[None]:
        """The passes recurse, so Python's stack limits how deeply a generated source may nest."""
        try:
            yield
        except RecursionError:
            raise InputError(
                f"kernel {self.name} nests too deeply to be compiled; "
                "split its longest expression or chain of `elif` into several statements"
            ) from None

    def _kind(self, precision: DTypeLike) -> Type:
        dtype = np.dtype(precision)
        if dtype not in (DTYPES["single"], DTYPES["double"]):
            raise ProgramError(f"kernel {self.name} computes in float32 or float64, not {dtype}")
        return "single" if self.has_precision and dtype == DTYPES["single"] else "double"


def _paged_arrays(words: IntVector, numbers: Vector64, table: IntVector) -> None:
    """The array parameters of every paged kernel: its cache as integers and as doubles, and its table."""


class _TypedKernel(Kernel, Generic[_Parameters, _Result]):
    """A kernel whose calls a type checker can follow."""

    def __call__(self, /, *arguments: _Parameters.args, **named: _Parameters.kwargs) -> _Result:
        """Run the kernel on NumPy arrays, outside any chip. The results are an SPE's, bit for bit."""
        if _as_python.get():
            result: _Result = self.source.run(*arguments, **named)
            return result
        values = self._host_arguments(arguments, named)
        result = call_on_arrays(self.compile(load_machine("cell"), "spu", self.precision_of(values)), values)
        return result

    def python(self, /, *arguments: _Parameters.args, **named: _Parameters.kwargs) -> _Result:
        """Run the kernel's source as plain Python, with Python's arithmetic, so that a debugger can step."""
        values = self._host_arguments(arguments, named)
        token = _as_python.set(True)
        try:
            result: _Result = self.source.run(*values)
        finally:
            _as_python.reset(token)
        return result

    def _host_arguments(self, arguments: Sequence[Any], named: dict[str, Any]) -> tuple[Any, ...]:
        try:
            values = inspect.signature(self.source.function).bind(*arguments, **named).args
        except TypeError as error:
            raise ProgramError(f"kernel {self.name}: {error}") from None
        for position in self.arrays:
            if not isinstance(values[position], np.ndarray):
                raise ProgramError(
                    f"a direct call of a kernel takes NumPy arrays, not {values[position]!r:.60}; "
                    f"on buffers, use `await unit.run({self.name}, ...)`"
                )
        return values


@overload
def kernel(function: Callable[_Parameters, _Result], /) -> _TypedKernel[_Parameters, _Result]: ...
@overload
def kernel(
    *,
    simd: bool = ...,
    unroll: int = ...,
    hints: bool = ...,
    select: bool = ...,
    pipeline: bool = ...,
    reorder: bool = ...,
) -> Callable[[Callable[_Parameters, _Result]], _TypedKernel[_Parameters, _Result]]: ...
def kernel(function: Callable[..., Any] | None = None, /, **options: Any) -> Kernel | Callable[..., Kernel]:
    """Make a function a kernel: `@kernel`, or with options of the compiler, as in `@kernel(unroll=1)`."""
    known = [field.name for field in dataclasses.fields(Options)]
    for name in options.keys() - known:
        raise InputError(f"@kernel has no option {name}; it has {', '.join(known)}")
    chosen = Options(**options)

    def make(function: Callable[..., Any]) -> Kernel:
        return _TypedKernel[..., Any](function, chosen)

    return make if function is None else make(function)


def processor_of(machine: Machine, unit: str) -> Processor:
    """The `"spu"` or the `"ppu"` of `machine`."""
    return _describe(_core(machine, unit))


def _core(machine: Machine, unit: str) -> SpuParameters | PpuParameters:
    if unit not in ("spu", "ppu"):
        raise InputError(f"a kernel runs on 'spu' or 'ppu', not {unit!r}")
    return machine.spu if unit == "spu" else machine.ppu


@functools.lru_cache(maxsize=16)
def _describe(core: SpuParameters | PpuParameters) -> Processor:
    from cellsim.kernels.compiler.ppu.processor import describe_ppu
    from cellsim.kernels.compiler.spu.processor import describe_spu

    return describe_spu(core) if isinstance(core, SpuParameters) else describe_ppu(core)
