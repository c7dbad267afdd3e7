"""The feasible region of a problem with two variables, and the run's path through the plane."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import Any, NamedTuple

from cellsim.analysis.records import printable
from solvers.lp import Problem
from solvers.lp.rational import to_double
from solvers.tableaux.steps import Step

Point = tuple[float, float]

_MARGIN = 0.2
"""The picture reaches beyond the corners and the path by this share of their extent."""
_ROUNDING = 1e-9


class HalfPlane(NamedTuple):
    """The points at which `a x + b y <= most`. A variable's bound has no name."""

    a: float
    b: float
    most: float
    name: str

    def excess(self, point: Point) -> float:
        """How far outside a point is. Rounding errors count as nothing."""
        terms = self.a * point[0], self.b * point[1], -self.most
        return 0.0 if abs(sum(terms)) <= _ROUNDING * sum(map(abs, terms)) else sum(terms)


def region_of(problem: Problem, steps: Sequence[Step]) -> dict[str, Any] | None:
    """What region.js draws, or None if the numbers are too large for a picture."""
    planes = list(_half_planes(problem))
    path = [(to_double(step.values[0]), to_double(step.values[1])) for step in steps]
    xs, ys = zip(*path, *_corners(planes), strict=True)
    left, right = _extent(xs)
    bottom, top = _extent(ys)
    if not math.isfinite((right - left) * (top - bottom)):
        return None
    frame = [(left, bottom), (right, bottom), (right, top), (left, top)]
    polygon = frame
    for plane in planes:
        polygon = _clip(polygon, plane)
    lines = []
    for plane in planes:
        ends = [point for point in _clip(frame, plane) if plane.excess(point) == 0]
        line = {"name": printable(plane.name), "ends": sorted(ends)[:: max(len(ends) - 1, 1)]}
        if plane.name and len(ends) >= 2 and line not in lines:
            lines.append(line)
    return {
        "names": [printable(name) for name in problem.column_names],
        "x": [left, right],
        "y": [bottom, top],
        "polygon": polygon,
        "lines": lines,
        "cost": problem.cost.tolist(),
        "path": path,
    }


def _half_planes(problem: Problem) -> Iterator[HalfPlane]:
    normals = [[1.0, 0.0], [0.0, 1.0], *problem.matrix.dense_columns(0, 2).tolist()]
    lower, upper = (bounds.tolist() for bounds in problem.bounds)
    for (a, b), least, most, name in zip(normals, lower, upper, ("", "", *problem.row_names), strict=True):
        if most < math.inf:
            yield HalfPlane(a, b, most, name)
        if least > -math.inf:
            yield HalfPlane(-a, -b, -least, name)


def _corners(planes: Sequence[HalfPlane]) -> list[Point]:
    """The corners of the region. If it has none, all the crossings of its lines stand in for them."""
    crossings = []
    for first, second in combinations(planes, 2):
        if determinant := first.a * second.b - second.a * first.b:
            x = (first.most * second.b - second.most * first.b) / determinant
            y = (first.a * second.most - second.a * first.most) / determinant
            crossings.append((x, y))
    feasible = [point for point in crossings if all(plane.excess(point) <= 0 for plane in planes)]
    return feasible or crossings


def _extent(values: Sequence[float]) -> tuple[float, float]:
    length = max(values) - min(values) or max(abs(values[0]), 1.0)
    return min(values) - _MARGIN * length / 3, max(values) + _MARGIN * length


def _clip(polygon: Sequence[Point], plane: HalfPlane) -> list[Point]:
    """The part of a convex polygon that lies in a half-plane (Sutherland and Hodgman's method)."""
    kept = []
    for start, end in zip(polygon, [*polygon[1:], *polygon[:1]], strict=True):
        before = plane.excess(start)
        after = plane.excess(end)
        if before <= 0:
            kept.append(start)
        if min(before, after) < 0 < max(before, after):
            share = before / (before - after)
            kept.append((start[0] + share * (end[0] - start[0]), start[1] + share * (end[1] - start[1])))
    return kept
