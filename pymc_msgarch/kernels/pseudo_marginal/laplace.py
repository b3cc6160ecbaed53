"""Whitened coordinates, in which a series' posterior hardly depends on its atoms.

Moving an atom with its members fixed (centred) mixes badly where the prior dominates, and moving it
with their non-centred coordinates fixed mixes badly where the data do (Papaspiliopoulos, Roberts
and Sköld, 2007). So take the Laplace approximation, in non-centred coordinates, to a series' prior
times its surrogate likelihood; the *whitened* coordinates are standard normal under it. Moves of
atoms or allocations hold them fixed. The approximation depends only on the atoms and the surrogate,
so this is a change of variables, and `log_density` includes its Jacobian.
"""

import math
from typing import NamedTuple

import numpy as np

from pymc_msgarch.kernels.model.coordinates import log_logit_beta, log_normal
from pymc_msgarch.kernels.model.noncentred import from_noncentred, to_noncentred
from pymc_msgarch.kernels.numerics.indirect_calls import far_call
from pymc_msgarch.kernels.numerics.jit import Floats, inlined, inner, kernel
from pymc_msgarch.kernels.numerics.triangular import (
    factor,
    multiply_transposed,
    solve,
    solve_transposed,
)
from pymc_msgarch.kernels.pseudo_marginal.series_vector import (
    MEAN,
    Layout,
    allowed,
    flatten,
    prior_shapes,
    read_vector,
)
from pymc_msgarch.kernels.pseudo_marginal.surrogate import information_at, surrogate_at
from pymc_msgarch.kernels.pseudo_marginal.variants import choose_variant
from pymc_msgarch.kernels.pseudo_marginal.workspace import Workspace

_NEWTON_STEPS = 2
_LONGEST_STEP = 2.0
_TRUSTED_DROP = 6.0


class SeriesPoint(NamedTuple):
    """One value of a series' vector, on each of its scales."""

    vector: Floats
    noncentred: Floats
    flat: Floats
    stretch: Floats  # d flat / d noncentred
    prior_slope: Floats  # d log prior / d noncentred
    log_jacobian: float  # log det (d vector / d whitened)


class Laplace(NamedTuple):
    """One series' Laplace approximation."""

    row: tuple[int, int]  # the surrogate's variant, and the series
    shapes: Floats  # (D, 2) the prior, as from `prior_shapes`
    base: Floats  # (D,) the series' vector, which supplies the entries that do not move
    mode: Floats  # (D,) non-centred
    lower: Floats  # (D, D) Cholesky factor of the precision
    near_mode: SeriesPoint  # where the precision was evaluated
    information: Floats  # (D, D) the surrogate's there, on the flat scale
    log_det: float


@inner
def _from_noncentred(kind: int, z: float, a: float, b: float) -> tuple[float, float, float]:
    """`from_noncentred` for an entry of any kind."""
    if kind == MEAN:
        return a + b * z, b, -z
    return from_noncentred(z, a, b)


@inner
def _log_prior(kind: int, value: float, a: float, b: float) -> float:
    """The prior density of an entry of any kind."""
    return log_normal(value, a, b) if kind == MEAN else log_logit_beta(value, a, b)


@inner
def point_at(
    noncentred: Floats, shapes: Floats, base: Floats, log_det: float, layout: Layout
) -> SeriesPoint:
    """The point with these non-centred coordinates."""
    arrays = np.zeros((4, len(noncentred)))
    vector, flat, stretches, slopes = arrays[0], arrays[1], arrays[2], arrays[3]
    log_jacobian = -log_det
    for j in range(len(noncentred)):
        vector[j], stretch = base[j], 0.0
        if layout.moving[j]:
            vector[j], stretch, slopes[j] = _from_noncentred(
                layout.kind[j], noncentred[j], shapes[j, 0], shapes[j, 1]
            )
            log_jacobian += math.log(stretch)
        flat[j], flat_stretch = flatten(layout.kind[j], vector[j])
        stretches[j] = stretch * flat_stretch
    return SeriesPoint(vector, noncentred, flat, stretches, slopes, log_jacobian)


@kernel
def build_laplace(work: Workspace, series: int, variant: int) -> Laplace:
    """A series' approximation under its present atoms, by a fixed number of Gauss-Newton steps.

    A negative `variant` stands for the nearest.
    """
    variant = variant if variant >= 0 else choose_variant(work, series)
    layout, surrogate = work.layout, work.surrogate
    base = read_vector(work.state, series, layout)
    shapes = prior_shapes(work.state, series, work.prior, layout)
    row, size = (variant, series), len(base)
    mode, lower = np.zeros(size), np.empty((size, size))
    for _ in range(_NEWTON_STEPS):
        point = point_at(mode, shapes, base, 0.0, layout)
        step = surrogate_at(surrogate, row, point.flat, layout)[1]
        information = information_at(surrogate, row, point.flat, layout)
        for j in range(size):
            step[j] = point.stretch[j] * step[j] - mode[j]
            for m in range(j + 1):
                lower[j, m] = point.stretch[j] * information[j, m] * point.stretch[m] + (j == m)
        log_det = factor(lower)
        solve(lower, step)
        solve_transposed(lower, step)
        longest = _LONGEST_STEP
        for j in range(size):
            longest = max(longest, abs(step[j]))
        for j in range(size):
            step[j] = mode[j] + step[j] * _LONGEST_STEP / longest
        mode = step
    return Laplace(row, shapes, base, mode, lower, point, information, log_det)


_build_laplace = far_call(build_laplace)


@inlined
def laplace_for(work: Workspace, series: int, variant: int) -> Laplace:
    """`build_laplace`, for other kernels."""
    return _build_laplace(work.laplace_address, (work, series, variant))


@inlined
def make_laplace(work: Workspace, series: int) -> Laplace:
    """The same with the variant that serves the series' atoms."""
    return laplace_for(work, series, np.int64(-1))


@inner
def unwhiten(laplace: Laplace, whitened: Floats, layout: Layout) -> SeriesPoint:
    """The point with these whitened coordinates."""
    noncentred = whitened.copy()
    solve_transposed(laplace.lower, noncentred)
    for j in range(len(noncentred)):
        noncentred[j] += laplace.mode[j]
    return point_at(noncentred, laplace.shapes, laplace.base, laplace.log_det, layout)


@inner
def noncentred_vector(vector: Floats, shapes: Floats, layout: Layout) -> Floats:
    """The non-centred coordinate of each entry that moves."""
    noncentred = np.zeros(len(vector))
    for j in range(len(vector)):
        if layout.moving[j]:
            a, b = shapes[j, 0], shapes[j, 1]
            noncentred[j] = (
                (vector[j] - a) / b if layout.kind[j] == MEAN else to_noncentred(vector[j], a, b)
            )
    return noncentred


@inner
def whiten(laplace: Laplace, layout: Layout) -> Floats:
    """The whitened coordinates of `laplace.base`."""
    whitened = noncentred_vector(laplace.base, laplace.shapes, layout)
    for j in range(len(whitened)):
        whitened[j] -= laplace.mode[j]
    multiply_transposed(laplace.lower, whitened)
    return whitened


@inner
def log_density(shapes: Floats, point: SeriesPoint, layout: Layout) -> float:
    """The log prior density of a point's whitened coordinates."""
    total = point.log_jacobian
    for j in range(len(point.vector)):
        if layout.linked[j]:
            total += _log_prior(layout.kind[j], point.vector[j], shapes[j, 0], shapes[j, 1])
    return total


@inner
def whitened_gradient(laplace: Laplace, point: SeriesPoint, score: Floats) -> Floats:
    """The whitened gradient of the log posterior, from the likelihood's flat `score`."""
    gradient = np.empty(len(score))
    for j in range(len(score)):
        gradient[j] = point.stretch[j] * score[j] + point.prior_slope[j]
    solve(laplace.lower, gradient)
    return gradient


@inner
def surrogate_value(work: Workspace, laplace: Laplace, point: SeriesPoint) -> float:
    """The surrogate log-likelihood; far from the expansion point it falls only logarithmically."""
    if not allowed(point.vector, work.prior, work.layout):
        return -np.inf
    value = surrogate_at(work.surrogate, laplace.row, point.flat, work.layout)[0]
    if value < -_TRUSTED_DROP:
        value = -_TRUSTED_DROP * (1.0 + 2.0 * math.log1p(-0.5 * (1.0 + value / _TRUSTED_DROP)))
    return value + work.surrogate.constant[laplace.row]
