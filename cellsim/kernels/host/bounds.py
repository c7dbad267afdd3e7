"""The checks that an access needs, and the choice of those that can be made once, before a loop."""

from collections.abc import Iterator
from typing import NamedTuple

from cellsim.kernels.language import tree
from cellsim.kernels.language.analysis import Affine, LoopAnalysis, is_innermost


class Check(NamedTuple):
    """Something that can go wrong at run time. `problem` may hold `{index}` and `{length}`."""

    site: tree.Site
    problem: str


class Bound(NamedTuple):
    """The demand that `index`, and the `lanes - 1` indices after it, be in `range(length)`."""

    expression: tree.Expression
    length: tree.Variable
    lanes: int


class Span(NamedTuple):
    """An affine index. The unrolled loops around it add from `least` to `most` to its `fixed` part."""

    whole: Affine
    fixed: Affine
    least: int
    most: int


Spans = dict[Bound, Span]
_Ranges = dict[tree.Expression, range]


def bounds_of(element: tree.Element) -> list[tuple[Bound, Check]]:
    """Each index of an element, with its bound and its check."""
    array = element.array
    lanes = tree.LANES[element.type]

    def check(index: str, things: str, is_vector: bool) -> Check:
        subject = (
            f"the vector of {lanes} at {index} {{index}} reaches" if is_vector else f"{index} {{index}} is"
        )
        return Check(element.site, f"{subject} outside {array.name}, which has {{length}} {things}")

    column = Bound(element.column, array.field("columns"), lanes)
    if element.row is None:
        return [(column, check("index", "elements", lanes > 1))]
    return [
        (Bound(element.row, array.field("rows"), 1), check("row", "rows", False)),
        (column, check("column", "columns", lanes > 1)),
    ]


def alignment_check(element: tree.Element, is_store: bool) -> Check:
    """The check that a vector's address is a multiple of 16."""
    access = "store" if is_store else "load"
    return Check(
        element.site,
        f"this vector of {element.array.name} starts {{index}} bytes past a 16-byte boundary; "
        f"simd.{access} needs an aligned address, and simd.{access}_unaligned does not",
    )


def spans_in(loop: tree.For) -> Spans:
    """The indices that can be checked before an innermost loop."""
    if not is_innermost(loop.body):
        return {}
    analysis = _Analysis(loop)
    spans: Spans = {}
    refused = set()
    for element, ranges in _elements_in(loop.body, {}):
        analysis.ranges = ranges
        for bound, _ in bounds_of(element):
            index = analysis.affine(bound.expression)
            if not index or index.has_load:
                refused.add(bound)
                continue
            span = _span(index, ranges)
            known = spans.setdefault(bound, span)
            if known.fixed != span.fixed:
                refused.add(bound)
            spans[bound] = span._replace(least=min(span.least, known.least), most=max(span.most, known.most))
    return {bound: span for bound, span in spans.items() if bound not in refused}


class _Analysis(LoopAnalysis):
    """Lets the variables of unrolled loops stand as terms, if they are not read outside those loops."""

    ranges: _Ranges

    def affine(self, index: tree.Expression) -> Affine | None:
        if index in self.ranges and index not in self.carried:
            return Affine(terms=((1, index),))
        return super().affine(index)


def _elements_in(body: list[tree.Statement], ranges: _Ranges) -> Iterator[tuple[tree.Element, _Ranges]]:
    """Each load and store, with the ranges of the unrolled loops around it whose bounds are constants."""
    for statement in body:
        inputs = tree.inputs_of(statement)
        yield from ((part, ranges) for part in tree.parts_of(*inputs) if isinstance(part, tree.Element))
        inside = ranges
        if isinstance(statement, tree.Store):
            yield statement.target, ranges
        elif isinstance(statement, tree.Unrolled):
            bounds = [int(each.value) for each in inputs if isinstance(each, tree.Constant)]
            if len(bounds) == 3 and bounds[2] and range(*bounds):
                inside = ranges | {statement.variable: range(*bounds)}
        for inner in tree.bodies_of(statement):
            yield from _elements_in(inner, inside)


def _span(index: Affine, ranges: _Ranges) -> Span:
    ends = [
        (factor * ranges[term][0], factor * ranges[term][-1])
        for factor, term in index.terms
        if term in ranges
    ]
    terms = tuple((factor, term) for factor, term in index.terms if term not in ranges)
    return Span(index, Affine(index.slope, index.offset, terms), sum(map(min, ends)), sum(map(max, ends)))
