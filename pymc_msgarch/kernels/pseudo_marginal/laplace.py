"""Coordinates in which a series' posterior looks the same whatever its atoms are.

An atom and its members pin each other, so moving one with the other fixed goes nowhere. Carrying
members at fixed prior scores fails too, wherever their data hold them more tightly than the prior
does. A frame does what is right in both cases. It is the Laplace approximation, in prior scores, to
the prior times the surrogate likelihood; a series' *offset* is its whitened distance from the mode.
Moves that change atoms or allocations hold offsets fixed. A frame depends only on the atoms and the
surrogate, so this is a change of variables, and `log_density` includes its Jacobian.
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
from pymc_msgarch.kernels.pseudo_marginal.workspace import Workspace

_NEWTON_STEPS = 2
_LONGEST_STEP = 2.0
_TRUSTED_DROP = 6.0


class SeriesPoint(NamedTuple):
    """A point in a frame."""

    vector: Floats
    scores: Floats
    flat: Floats
    stretch: Floats  # d flat / d score
    prior_slope: Floats  # d log prior / d score
    log_jacobian: float  # log det (d vector / d offset)


class Laplace(NamedTuple):
    """One series' Laplace approximation."""

    row: tuple[int, int]  # the surrogate's variant, and the series
    shapes: Floats  # (D, 2) the prior, as from `prior_shapes`
    base: Floats  # (D,) the series' vector, which supplies the entries that do not move
    mode: Floats  # (D,) prior scores
    lower: Floats  # (D, D) Cholesky factor of the precision
    near_mode: SeriesPoint  # where the precision was taken
    information: Floats  # (D, D) the surrogate's there, on the flat scale
    log_det: float


@inner
def _from_noncentred(kind: int, score: float, a: float, b: float) -> tuple[float, float, float]:
    """`from_noncentred` for an entry of any kind."""
    if kind == MEAN:
        return a + b * score, b, -score
    return from_noncentred(score, a, b)


@inner
def _log_prior(kind: int, value: float, a: float, b: float) -> float:
    """The prior density of an entry of any kind."""
    return log_normal(value, a, b) if kind == MEAN else log_logit_beta(value, a, b)


@inner
def point_at(
    scores: Floats, shapes: Floats, base: Floats, log_det: float, layout: Layout
) -> SeriesPoint:
    """The point with these prior scores."""
    room = np.zeros((4, len(scores)))
    vector, flat, stretches, slopes = room[0], room[1], room[2], room[3]
    log_jacobian = -log_det
    for j in range(len(scores)):
        vector[j], stretch = base[j], 0.0
        if layout.moving[j]:
            vector[j], stretch, slopes[j] = _from_noncentred(
                layout.kind[j], scores[j], shapes[j, 0], shapes[j, 1]
            )
            log_jacobian += math.log(stretch)
        flat[j], flat_stretch = flatten(layout.kind[j], vector[j])
        stretches[j] = stretch * flat_stretch
    return SeriesPoint(vector, scores, flat, stretches, slopes, log_jacobian)


@inner
def choose_variant(work: Workspace, series: int, regime: int = -1, small: bool = False) -> int:
    """The surrogate of the longest-lived regime in which the series' cluster is small, else 0.

    In `regime`, if one is given, the cluster counts as `small` or not, whoever is in it.
    """
    cluster, moments = work.state.cluster, work.surrogate.moments
    variant, least_turnover = 0, np.inf
    for k in range(min(cluster.shape[1], len(moments) - 1)):
        size = other = 0
        while size <= work.few and other < len(cluster):
            size += cluster[other, k] == cluster[series, k]
            other += 1
        turnover = moments[0, series, k, 1]
        if (small if k == regime else size <= work.few) and turnover < least_turnover:
            variant, least_turnover = k + 1, turnover
    return variant


@kernel
def build_laplace(work: Workspace, series: int, variant: int) -> Laplace:
    """A series' frame under its present atoms, by a fixed number of Gauss-Newton steps."""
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
def make_laplace(work: Workspace, series: int, regime: int = -1, small: bool = False) -> Laplace:
    """`build_laplace` with the variant from `choose_variant`, for other kernels."""
    variant = choose_variant(work, series, regime, small)
    return _build_laplace(work.laplace_address, (work, series, variant))


@inner
def unwhiten(laplace: Laplace, whitened: Floats, layout: Layout) -> SeriesPoint:
    """The point at an offset from the frame's mode."""
    scores = whitened.copy()
    solve_transposed(laplace.lower, scores)
    for j in range(len(scores)):
        scores[j] += laplace.mode[j]
    return point_at(scores, laplace.shapes, laplace.base, laplace.log_det, layout)


@inner
def noncentred_vector(vector: Floats, shapes: Floats, layout: Layout) -> Floats:
    """The standard score of each entry that moves."""
    scores = np.zeros(len(vector))
    for j in range(len(vector)):
        if layout.moving[j]:
            a, b = shapes[j, 0], shapes[j, 1]
            scores[j] = (
                (vector[j] - a) / b if layout.kind[j] == MEAN else to_noncentred(vector[j], a, b)
            )
    return scores


@inner
def whiten(laplace: Laplace, layout: Layout) -> Floats:
    """The offset of the vector that the series had when the frame was made."""
    whitened = noncentred_vector(laplace.base, laplace.shapes, layout)
    for j in range(len(whitened)):
        whitened[j] -= laplace.mode[j]
    multiply_transposed(laplace.lower, whitened)
    return whitened


@inner
def log_density(shapes: Floats, point: SeriesPoint, layout: Layout) -> float:
    """The prior density of a site's offset."""
    total = point.log_jacobian
    for j in range(len(point.vector)):
        if layout.linked[j]:
            total += _log_prior(layout.kind[j], point.vector[j], shapes[j, 0], shapes[j, 1])
    return total


@inner
def whitened_gradient(
    laplace: Laplace, point: SeriesPoint, score: Floats, prior_weight: float
) -> Floats:
    """Gradient in the offset of a log-likelihood with this flat score, plus some of the prior."""
    gradient = np.empty(len(score))
    for j in range(len(score)):
        gradient[j] = point.stretch[j] * score[j] + prior_weight * point.prior_slope[j]
    solve(laplace.lower, gradient)
    return gradient


@inner
def surrogate_value(work: Workspace, laplace: Laplace, point: SeriesPoint) -> float:
    """The surrogate log-likelihood, softened where it is too far from home to be trusted."""
    if not allowed(point.vector, work.prior, work.layout):
        return -np.inf
    value = surrogate_at(work.surrogate, laplace.row, point.flat, work.layout)[0]
    if value < -_TRUSTED_DROP:
        value = -_TRUSTED_DROP * (1.0 + 2.0 * math.log1p(-0.5 * (1.0 + value / _TRUSTED_DROP)))
    return value + work.surrogate.constant[laplace.row]
