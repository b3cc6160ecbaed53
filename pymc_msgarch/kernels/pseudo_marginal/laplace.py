"""Whitened coordinates, in which a series' posterior hardly depends on its atoms.

Moving an atom with its members fixed (centred) mixes badly where the prior dominates, and moving it
with their non-centred coordinates fixed mixes badly where the data do (Papaspiliopoulos, Roberts
and Sköld, 2007). So take the Laplace approximation, in non-centred coordinates, to a series' prior
times its surrogate likelihood; the *whitened* coordinates are standard normal under it. Moves of
atoms or allocations hold them fixed. The approximation depends only on the locations and the
surrogate, so this is a change of variables, and `fit` includes its Jacobian.
"""

import math
from typing import Any

from pymc_msgarch.kernels.numerics.columns import columns
from pymc_msgarch.kernels.numerics.elementary import log
from pymc_msgarch.kernels.numerics.jit import Floats, inner
from pymc_msgarch.kernels.numerics.lanes import WIDTH, double
from pymc_msgarch.kernels.numerics.linking import shared
from pymc_msgarch.kernels.pseudo_marginal.scales import (
    find_noncentred,
    follow,
    place,
    set_priors,
    weigh,
)
from pymc_msgarch.kernels.pseudo_marginal.variants import evaluate_surrogates, gather_surrogates
from pymc_msgarch.kernels.pseudo_marginal.workspace import Workspace
from pymc_msgarch.kernels.state import GAMMA

_NEWTON_STEPS, _LONGEST_STEP = 2, 2.0


@inner
def _solve(lower: Floats, x: Floats, at: Any) -> None:
    for j in range(len(x)):
        value = x[j, at]
        for m in range(j):
            value -= lower[j, m, at] * x[m, at]
        x[j, at] = value * lower[j, j, at]


@inner
def _solve_transposed(lower: Floats, x: Floats, at: Any) -> None:
    for j in range(len(x) - 1, -1, -1):
        value = x[j, at]
        for m in range(j + 1, len(x)):
            value -= lower[m, j, at] * x[m, at]
        x[j, at] = value * lower[j, j, at]


@inner
def _stretch(work: Workspace, j: int, at: Any) -> Any:
    """d flat / d noncentred."""
    return work.algebra.stretch[0, j, at] * work.algebra.stretch[1, j, at]


@inner
def _factor(work: Workspace, at: Any) -> None:
    """The surrogate's Gauss-Newton information, and from it the precision's Cholesky factor."""
    algebra, layout, determinant = work.algebra, work.layout, double(1.0)
    lower, curvature, chain = algebra.lower, algebra.curvature, algebra.chain
    for j in range(len(lower)):
        for m in range(j + 1):
            value = double(0.0)
            for row, p in ((0, j), (1, layout.regime[j] * layout.n_terms + GAMMA)):
                for side, q in ((0, m), (1, layout.regime[m] * layout.n_terms + GAMMA)):
                    weight = chain[row, j, at] * chain[side, m, at]
                    value += weight * curvature[max(p, q), min(p, q), at]
            algebra.information[j, m, at] = algebra.information[m, j, at] = value
            value *= _stretch(work, j, at) * _stretch(work, m, at)
            for n in range(m):
                value -= lower[j, n, at] * lower[m, n, at]
            lower[j, m, at] = value * lower[m, m, at] if m < j else 1.0 / math.sqrt(1.0 + value)
        determinant *= lower[j, j, at]
    algebra.log_det[at] = -log(determinant)


@shared
def approximate(work: Workspace, count: int) -> None:
    """Each column's approximation, by a fixed number of Gauss-Newton steps from the prior's centre.

    The columns are left where the precision was evaluated.
    """
    points, algebra, step = work.points, work.algebra, work.algebra.force[0]
    gather_surrogates(work, count)
    set_priors(work, count)
    for done in range(_NEWTON_STEPS):
        for first in range(0, count, WIDTH):
            at = columns(first)
            for j in range(len(step)):
                points.noncentred[j, at] = algebra.mode[j, at] if done else double(0.0)
        place(work, count)
        evaluate_surrogates(work, count)
        for first in range(0, count, WIDTH):
            at, longest = columns(first), double(_LONGEST_STEP)
            _factor(work, at)
            for j in range(len(step)):
                slope = _stretch(work, j, at) * points.gradient[j, at]
                step[j, at] = slope - points.noncentred[j, at]
            _solve(algebra.lower, step, at)
            _solve_transposed(algebra.lower, step, at)
            for j in range(len(step)):
                longest = max(abs(step[j, at]), longest)
            shrink = _LONGEST_STEP / longest
            for j in range(len(step)):
                algebra.mode[j, at] = points.noncentred[j, at] + shrink * step[j, at]


@shared
def unwhiten(work: Workspace, count: int) -> None:
    """After `approximate`: place the columns by `whitened`, and evaluate the surrogates."""
    points, algebra = work.points, work.algebra
    for first in range(0, count, WIDTH):
        at = columns(first)
        for j in range(len(algebra.mode)):
            points.noncentred[j, at] = points.whitened[j, at]
        _solve_transposed(algebra.lower, points.noncentred, at)
        for j in range(len(algebra.mode)):
            points.noncentred[j, at] += algebra.mode[j, at]
    place(work, count)
    evaluate_surrogates(work, count)


@shared
def whiten(work: Workspace, count: int) -> None:
    """After `load`: find the columns' whitened coordinates, `fit` and `error`."""
    points, algebra, whitened = work.points, work.algebra, work.points.whitened
    set_priors(work, count)
    find_noncentred(work, count, whitened)
    approximate(work, count)
    for first in range(0, count, WIDTH):
        at = columns(first)
        for j in range(len(whitened)):
            value = (whitened[j, at] - algebra.mode[j, at]) / algebra.lower[j, j, at]
            for m in range(j + 1, len(whitened)):
                value += algebra.lower[m, j, at] * (whitened[m, at] - algebra.mode[m, at])
            whitened[j, at] = value
    unwhiten(work, count)
    weigh(work, count)
    for n in range(count):
        current = work.estimates.log_likelihood[points.series[n]]
        points.error[n] = current - points.surrogate_value[n]


@shared
def transport(work: Workspace, count: int) -> None:
    """Carry the columns to their new locations at fixed whitened coordinates; find the `fit`."""
    approximate(work, count)
    unwhiten(work, count)
    weigh(work, count)


@inner
def _posterior_slope(work: Workspace, j: int, at: Any) -> Any:
    return _stretch(work, j, at) * work.points.gradient[j, at] + work.algebra.prior_slope[j, at]


@shared
def whitened_force(work: Workspace, count: int) -> None:
    """Put in `force[0]` the whitened gradient of the log posterior that `gradient` implies."""
    force = work.algebra.force[0]
    for first in range(0, count, WIDTH):
        at = columns(first)
        for j in range(len(force)):
            force[j, at] = _posterior_slope(work, j, at)
        _solve(work.algebra.lower, force, at)


@shared
def linearise(work: Workspace, count: int) -> None:
    """After `approximate`: the `response` to the locations, and the net `information` on them.

    Where the data outweigh the prior, a non-centred coordinate falls as its location rises.
    """
    algebra, reach = work.algebra, work.algebra.force[0]
    information, response = algebra.information, algebra.response
    follow(work, count, reach)
    for first in range(0, count, WIDTH):
        at = columns(first)
        for j in range(len(reach)):
            for m in range(len(reach)):
                response[j, m, at] = -_stretch(work, m, at) * information[m, j, at] * reach[j, at]
            _solve(algebra.lower, response[j], at)
            for m in range(j + 1):  # the upper triangle stays as it is, for the later rows
                net = reach[j, at] * information[j, m, at] * reach[m, at]
                for n in range(len(reach)):
                    net -= response[j, n, at] * response[m, n, at]
                information[j, m, at] = net
        for j in range(len(reach)):
            _solve_transposed(algebra.lower, response[j], at)


@shared
def location_forces(work: Workspace, count: int) -> None:
    """The log posterior's slope in each location, in two parts, as `gradient` implies it.

    `force[0]` holds the non-centred coordinates fixed, and `force[1]` is what their response adds.
    """
    force, response = work.algebra.force, work.algebra.response
    follow(work, count, force[0])
    for first in range(0, count, WIDTH):
        at = columns(first)
        for j in range(len(response)):
            force[0, j, at], force[1, j, at] = force[0, j, at] * work.points.gradient[j, at], 0.0
        for m in range(len(response)):
            slope = _posterior_slope(work, m, at)
            for j in range(len(response)):
                force[1, j, at] += response[j, m, at] * slope


@shared
def respond(work: Workspace, count: int, shifts: Floats) -> None:
    """Add to the non-centred coordinates their response to these shifts of the locations."""
    for first in range(0, count, WIDTH):
        at = columns(first)
        for m in range(len(shifts)):
            for j in range(len(shifts)):
                work.points.noncentred[m, at] += work.algebra.response[j, m, at] * shifts[j, at]
