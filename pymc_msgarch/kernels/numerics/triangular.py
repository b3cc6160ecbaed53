"""Cholesky factors of matrices so small that calling LAPACK would cost more than the arithmetic."""

import math

from pymc_msgarch.kernels.numerics.jit import Floats, inner


@inner
def factor(matrix: Floats) -> float:
    """Overwrite the lower triangle with its factor `L`; return `log det L`, NaN if it fails."""
    log_det = 0.0
    for j in range(len(matrix)):
        for m in range(j + 1):
            value = matrix[j, m]
            for n in range(m):
                value -= matrix[j, n] * matrix[m, n]
            matrix[j, m] = value / matrix[m, m] if m < j else math.sqrt(value)
        log_det += math.log(matrix[j, j])
    return log_det


@inner
def solve(lower: Floats, x: Floats) -> None:
    """`x <- inverse(L) x`."""
    for j in range(len(x)):
        value = x[j]
        for m in range(j):
            value -= lower[j, m] * x[m]
        x[j] = value / lower[j, j]


@inner
def solve_transposed(lower: Floats, x: Floats) -> None:
    """`x <- inverse(L') x`."""
    for j in range(len(x) - 1, -1, -1):
        value = x[j]
        for m in range(j + 1, len(x)):
            value -= lower[m, j] * x[m]
        x[j] = value / lower[j, j]


@inner
def multiply_transposed(lower: Floats, x: Floats) -> None:
    """`x <- L' x`."""
    for j in range(len(x)):
        value = 0.0
        for m in range(j, len(x)):
            value += lower[m, j] * x[m]
        x[j] = value


@inner
def dot(x: Floats, y: Floats) -> float:
    """`x' y`."""
    total = 0.0
    for j in range(len(x)):
        total += x[j] * y[j]
    return total
