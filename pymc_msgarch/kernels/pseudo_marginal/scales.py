"""The columns' vectors on the non-centred and the flat scale, and their prior density.

Non-centred coordinates are nearly standard normal under the prior; see `model.noncentred`. On the
*flat* scale the log-likelihood is closest to quadratic: it is the natural one for the terms, since
the variance is nearly linear in them, and the angle `2 arcsin(sqrt(p))` for the rows.
"""

import math
from typing import Any

import numpy as np

from pymc_msgarch.kernels.model.coordinates import leverage_share
from pymc_msgarch.kernels.model.noncentred import from_noncentred, standardising, to_noncentred
from pymc_msgarch.kernels.model.recursion import persistence
from pymc_msgarch.kernels.numerics.columns import columns
from pymc_msgarch.kernels.numerics.elementary import (
    beta_function_parts,
    log,
    logistic_pair,
    rough_angle,
)
from pymc_msgarch.kernels.numerics.jit import Floats, inner
from pymc_msgarch.kernels.numerics.lanes import WIDTH, double, where
from pymc_msgarch.kernels.numerics.linking import shared
from pymc_msgarch.kernels.pseudo_marginal.series_vector import MEAN, ROW, SHOCK, TERM, is_bounded
from pymc_msgarch.kernels.pseudo_marginal.workspace import Workspace
from pymc_msgarch.kernels.state import ALPHA, BETA, BY_MEAN, BY_VOLATILITY, GAMMA, LEVERAGE, MU


@shared
def set_priors(work: Workspace, count: int) -> None:
    """Find each entry's prior from its location. The other operations here need it."""
    layout, shapes, b = work.layout, work.algebra.shapes, double(0.0)
    for first in range(0, count, WIDTH):
        at = columns(first)
        for j in range(len(layout.kind)):
            if layout.kind[j] == TERM:
                b = double(work.prior.precision)
            elif layout.kind[j] != ROW:
                continue
            elif layout.within[j] == 0:  # later sticks of a row share what the last one left
                b = double(work.prior.transition_precision)
            share, rest = logistic_pair(work.points.locations[j, at])
            a, b = b * share, b * rest
            shapes[0, j, at], shapes[1, j, at] = a, b
            for row, value in enumerate(standardising(a, b)):
                shapes[2 + row, j, at] = value


@inner
def _standardising(shapes: Floats, j: int, at: Any) -> tuple[Any, Any, Any, Any]:
    return shapes[2, j, at], shapes[3, j, at], shapes[4, j, at], shapes[5, j, at]


@shared
def find_noncentred(work: Workspace, count: int, target: Floats) -> None:
    """Write the vectors' non-centred coordinates to `target`; zero where they cannot move."""
    layout, points = work.layout, work.points
    for first in range(0, count, WIDTH):
        at = columns(first)
        for j in range(len(layout.kind)):
            value, z = points.vector[j, at], double(0.0)
            if layout.moving[j] and layout.kind[j] == MEAN:
                z = (value - points.locations[j, at]) / work.prior.mean_spread
            elif layout.moving[j]:
                z = to_noncentred(value, _standardising(work.algebra.shapes, j, at))
            target[j, at] = z


@shared
def flatten(work: Workspace, count: int) -> None:
    """Put the vectors on the flat scale."""
    layout, points, algebra = work.layout, work.points, work.algebra
    for first in range(0, count, WIDTH):
        at = columns(first)
        for j in range(len(layout.kind)):
            flat, stretch = points.vector[j, at], double(1.0)
            if is_bounded(layout.kind[j]):
                flat, rest = logistic_pair(flat)
                stretch = flat * rest
                if layout.kind[j] == ROW:
                    flat, stretch = rough_angle(flat, rest), math.sqrt(stretch)
            points.flat[j, at], algebra.stretch[1, j, at] = flat, stretch


@shared
def place(work: Workspace, count: int) -> None:
    """Find the vectors from their non-centred coordinates."""
    layout, points, algebra = work.layout, work.points, work.algebra
    for first in range(0, count, WIDTH):
        at = columns(first)
        for j in range(len(layout.kind)):
            z, stretch, slope = points.noncentred[j, at], double(0.0), double(0.0)
            if layout.kind[j] == SHOCK:
                points.vector[j, at] = points.locations[j, at]
            elif layout.moving[j] and layout.kind[j] == MEAN:
                stretch, slope = double(work.prior.mean_spread), -z
                points.vector[j, at] = points.locations[j, at] + stretch * z
            elif layout.moving[j]:
                logit, stretch, bend = from_noncentred(z, _standardising(algebra.shapes, j, at))
                share, rest = logistic_pair(logit)
                pull = algebra.shapes[0, j, at] * rest - algebra.shapes[1, j, at] * share
                points.vector[j, at], slope = logit, stretch * pull + bend
            algebra.stretch[0, j, at], algebra.prior_slope[j, at] = stretch, slope
    flatten(work, count)


@inner
def _constraints(work: Workspace, at: Any, down_share: float) -> Any:
    """Zero where `coordinates.admissible` holds, and minus infinity elsewhere."""
    vector, flat, n_terms, total = (
        work.points.vector,
        work.points.flat,
        work.layout.n_terms,
        double(0),
    )
    for j in range(0, work.layout.n_regimes * n_terms, n_terms):
        if j and work.prior.order == BY_MEAN:
            total = where(vector[j + MU, at] < vector[j - n_terms + MU, at], total, -np.inf)
        if j and work.prior.order == BY_VOLATILITY:
            total = where(vector[j + GAMMA, at] > vector[j - n_terms + GAMMA, at], total, -np.inf)
        if work.prior.stationary:
            leverage = flat[j + LEVERAGE, at] if n_terms > LEVERAGE else double(0.0)
            growth = persistence(flat[j + ALPHA, at], flat[j + BETA, at], leverage, down_share)
            total = where(growth < 1.0, total, -np.inf)
    return total


@shared
def weigh(work: Workspace, count: int) -> None:
    """After `place`: the log prior, and with the surrogate's value the `fit`."""
    layout, points, algebra = work.layout, work.points, work.algebra
    n_shared = len(work.state.shock) if layout.kind[-1] == SHOCK else 0
    shock = np.empty(n_shared)  # all columns have the same
    for index in range(n_shared):
        shock[index] = points.vector[index - n_shared, 0]
    down_share, spread = leverage_share(shock, work.prior), work.prior.mean_spread
    for first in range(0, count, WIDTH):
        at = columns(first)
        total = _constraints(work, at, down_share)
        for j in range(len(layout.kind)):
            value = points.vector[j, at]
            factor = algebra.stretch[0, j, at] if layout.moving[j] else double(1.0)
            if layout.linked[j] and layout.kind[j] == MEAN:
                z = (value - points.locations[j, at]) / spread
                total, factor = total - 0.5 * z * z, factor / spread
            elif layout.linked[j]:
                a, b = algebra.shapes[0, j, at], algebra.shapes[1, j, at]
                (share, rest), (term, part) = logistic_pair(value), beta_function_parts(a, b)
                total += a * min(value, 0.0) - b * max(value, 0.0) - term
                total, factor = total + (a + b) * log(max(share, rest)), factor * part
            total += log(factor) + 0.0 * (value + points.locations[j, at])  # NaN unless finite
        points.log_prior[at] = total = where(total == total, total, -np.inf)
        points.fit[at] = total - algebra.log_det[at] + points.surrogate_value[at]


@shared
def follow(work: Workspace, count: int, target: Floats) -> None:
    """After `place`: write each flat entry's derivative in its location, at fixed `noncentred`."""
    layout, points, shapes, step = work.layout, work.points, work.algebra.shapes, 1e-6
    for first in range(0, count, WIDTH):
        at = columns(first)
        for j in range(len(layout.kind)):
            slope = double(1.0 if layout.location_moving[j] else 0.0)
            if layout.location_moving[j] and is_bounded(layout.kind[j]):
                change = step * shapes[3, j, at] * shapes[1, j, at]
                moved = standardising(shapes[0, j, at] + change, shapes[1, j, at] - change)
                logit = from_noncentred(points.noncentred[j, at], moved)[0]
                slope = (logit - points.vector[j, at]) * (1.0 / step)
            target[j, at] = slope * work.algebra.stretch[1, j, at]
