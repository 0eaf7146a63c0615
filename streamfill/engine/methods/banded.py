"""Symmetric positive definite systems, solved in place by Cholesky's method.

Row i of `work.matrix` holds the columns from work.row_start[i] to i, and the starts never fall.
`work.solution` holds the right-hand side, and then the solution.
"""

import math

from streamfill.jit.arrays import Record
from streamfill.jit.compiling import vectorised
from streamfill.jit.vectors import add_scaled, dot, set_all

_RIDGE = 1e-15


@vectorised
def solve_banded(work: Record, count: int) -> bool:
    """False if the system is singular. Leaves the factor in the matrix, its diagonal inverted."""
    matrix, starts, solution = work.matrix, work.row_start, work.solution
    for i in range(count):
        row, width = matrix[i], i - starts[i]
        for k in range(width):
            j = starts[i] + k
            row[k] -= dot(row[:k], matrix[j][starts[i] - starts[j] :])
            row[k] *= matrix[j, j - starts[j]]
        pivot = row[width] * (1.0 + _RIDGE) - dot(row[:width], row)
        if not 0.0 < pivot < math.inf:
            return False
        row[width] = 1.0 / math.sqrt(pivot)
        solution[i] = (solution[i] - dot(row[:width], solution[starts[i] :])) * row[width]
    for i in range(count - 1, -1, -1):
        solution[i] *= matrix[i, i - starts[i]]
        add_scaled(solution[starts[i] : i], -solution[i], matrix[i])
    return True


@vectorised
def inverse_diagonal(work: Record, count: int, index: int) -> float:
    """One diagonal element of the inverse of the system just solved. Overwrites the solution."""
    column = work.solution[:count]
    set_all(column, 0.0)
    column[index] = 1.0
    total = 0.0
    for i in range(index, count):
        start = work.row_start[i]
        column[i] -= dot(column[start:i], work.matrix[i])
        column[i] *= work.matrix[i, i - start]
        total += column[i] * column[i]
    return total
