"""HiGHS as the judge of answers, and small problems to put to it."""

import highspy
import numpy as np

from solvers.lp import Answer, Problem, SparseMatrix

STATUSES = {
    highspy.HighsModelStatus.kOptimal: "optimal",
    highspy.HighsModelStatus.kInfeasible: "infeasible",
    highspy.HighsModelStatus.kUnbounded: "unbounded",
}


OPTIONS = {"output_flag": False, "small_matrix_value": 1e-12, "simplex_iteration_limit": 200_000}
# HiGHS now and then ends undecided on a problem that is infeasible or unbounded. Another method then decides.
METHODS = ({"presolve": "off"}, {"presolve": "off", "simplex_strategy": 4}, {"presolve": "on"})


def highs_solve(problem):
    """The status, and the objective or None."""
    status, highs = run_highs(problem, problem.cost)
    return status, problem.objective(np.array(highs.getSolution().col_value)) if status == "optimal" else None


def highs_answer(problem):
    """HiGHS's answer with its certificate."""
    status, highs = run_highs(problem, problem.cost)
    if status == "optimal":
        solution = highs.getSolution()
        return Answer(status, x=np.array(solution.col_value), duals=np.array(solution.row_dual))
    if status == "infeasible":
        return Answer(status, farkas=np.array(highs.getDualRay()[2]))
    x = run_highs(problem, np.zeros_like(problem.cost))[1].getSolution().col_value
    return Answer(status, x=np.array(x), ray=np.array(highs.getPrimalRay()[2]))


def run_highs(problem, cost):
    model = highspy.HighsLp()
    model.num_row_, model.num_col_ = problem.shape
    model.sense_ = highspy.ObjSense.kMaximize if problem.maximise else highspy.ObjSense.kMinimize
    model.col_cost_, model.col_lower_, model.col_upper_ = cost, problem.lower, problem.upper
    model.row_lower_, model.row_upper_ = problem.row_lower, problem.row_upper
    model.a_matrix_.start_ = problem.matrix.starts
    model.a_matrix_.index_ = problem.matrix.rows
    model.a_matrix_.value_ = problem.matrix.values
    for method in METHODS:
        highs = highspy.Highs()
        for option, value in (OPTIONS | method).items():
            highs.setOptionValue(option, value)
        highs.passModel(model)
        highs.run()
        if highs.getModelStatus() in STATUSES:
            return STATUSES[highs.getModelStatus()], highs
    if cost.any() and (feasibility := run_highs(problem, np.zeros_like(cost)))[0] == "infeasible":
        return feasibility
    raise AssertionError(f"HiGHS could not decide {problem.name}: {highs.getModelStatus()}")


def make_problem(matrix, cost, rows, columns=None, maximise=False, offset=0.0):
    """A problem from a dense matrix and lists of (lower, upper). Columns are non-negative by default."""
    height, width = len(rows), len(cost)
    rows = np.array(rows, float).reshape(height, 2)
    columns = np.array([(0, np.inf)] * width if columns is None else columns, float).reshape(width, 2)
    return Problem(
        name="made",
        row_names=tuple(f"r{i}" for i in range(height)),
        column_names=tuple(f"x{j}" for j in range(width)),
        matrix=SparseMatrix.from_dense(np.reshape(matrix, (height, width))),
        cost=np.array(cost, float),
        offset=offset,
        maximise=maximise,
        row_lower=rows[:, 0],
        row_upper=rows[:, 1],
        lower=columns[:, 0],
        upper=columns[:, 1],
    )


def random_problem(seed):
    """A small, often degenerate problem with every kind of bound. Each status is common."""
    random = np.random.default_rng(seed)
    height, width = random.integers(1, 8, 2)
    matrix = random.integers(-3, 4, (height, width)) * (random.random((height, width)) < 0.7)
    matrix[0, 0] = 1
    point = random.integers(-2, 3, width)

    def bounds(centres):
        distances = random.choice([0, 0, 1, 3, np.inf, np.inf], (len(centres), 2))
        return centres[:, np.newaxis] + distances * [-1, 1]

    rows = bounds(matrix @ point + random.integers(-4, 5, height) * (random.random() < 0.4))
    cost = random.integers(-3, 4, width)
    return make_problem(
        matrix, cost, rows, bounds(point), bool(random.integers(2)), float(random.integers(3))
    )
