"""A problem's numbers as plain lists, as we read them and as HiGHS does."""

import highspy
import numpy as np

from solvers.lp import SparseMatrix, load


def contents(problem):
    vectors = (problem.cost, problem.row_lower, problem.row_upper, problem.lower, problem.upper)
    matrix = problem.matrix.dense_columns(0, problem.shape[1])
    return (problem.maximise, problem.offset, *(array.tolist() for array in (matrix, *vectors)))


def highs_model(path):
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    assert highs.readModel(str(path)) != highspy.HighsStatus.kError
    return highs.getLp()


def highs_contents(path):
    model = highs_model(path)
    entries = model.a_matrix_
    arrays = np.array(entries.start_, int), np.array(entries.index_, int), np.array(entries.value_)
    matrix = SparseMatrix((model.num_row_, model.num_col_), *arrays).dense_columns(0, model.num_col_)
    vectors = (model.col_cost_, model.row_lower_, model.row_upper_, model.col_lower_, model.col_upper_)
    maximise = model.sense_ == highspy.ObjSense.kMaximize
    return (maximise, model.offset_, matrix.tolist(), *map(list, vectors))


def load_written(path, content):
    """The problem that a file gives once it holds this text or these bytes."""
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return load(path)
