"""The dynamics' weights and the copula's degrees of freedom, by maximum likelihood in turn."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from scipy.optimize import minimize
from scipy.special import softmax

from pymc_msgarch.kernels.comovement.copula import log_density, t_scores, whitening
from pymc_msgarch.kernels.comovement.dynamics import COMPONENTS, Dynamics, blend
from pymc_msgarch.kernels.numerics.jit import Floats

_DOFS = np.array([3, 4, 5, 6, 7, 8, 10, 12, 14, 17, 20, 25, 30, 40, 60, 100, 200.0])
_FIRST_DOF = 14.0
# A period costs N^3, and a wide panel says more in each, so it is scored on evenly spaced periods.
_PERIODS_TIMES_SERIES, _FEWEST_PERIODS = 50_000, 100
# The weights take a dozen passes, and many series tell them from fewer periods than the dof needs.
_WORK_A_PASS, _FEWEST_FOR_WEIGHTS = 1e10, 10
_MOST_KEPT = 40_000_000  # values; beyond this the matrices are worked out afresh on each pass


def estimate_dynamics(scores: Floats, static: Floats) -> tuple[Floats, float]:
    """From (T, N) normal scores. A Dirichlet(2, ..., 2) prior keeps the weights off zero."""
    observed = ~np.isnan(scores)
    periods = np.flatnonzero(observed.sum(axis=1) > 1)
    periods = _spaced(periods, max(_PERIODS_TIMES_SERIES // len(static), _FEWEST_PERIODS))
    if not len(periods):
        return np.full(len(COMPONENTS), 1 / len(COMPONENTS)), _DOFS[-1]
    few = _spaced(periods, max(int(_WORK_A_PASS / len(static) ** 3), _FEWEST_FOR_WEIGHTS))
    small = len(few) * len(COMPONENTS) * static.size <= _MOST_KEPT
    kept = list(Dynamics(static).through(scores, few)) if small else None
    count = np.sqrt(observed[few].sum())

    def batches(weights: Floats, rows: Any) -> Iterable[tuple[Any, Floats, Floats, Floats]]:
        known = kept if len(rows) == len(few) else None
        for batch, parts in known or Dynamics(static).through(scores, rows):
            yield batch, parts, *whitening(blend(weights, parts), observed[batch])

    def loss(logits: Floats, values: Floats, dof: float) -> tuple[float, Floats]:
        weights = softmax(logits)
        total, slopes = np.log(weights).sum(), 1.0 / weights
        for batch, parts, inverse, log_det in batches(weights, few):
            density, pull = log_density(values[batch], dof, inverse, log_det)
            by_entry = pull[:, :, None] * pull[:, None] - inverse
            total += density.sum()
            slopes += 0.5 * np.einsum("bkij,bij->k", parts, by_entry)
        return -total / count, -weights * (slopes - weights @ slopes) / count

    def best_weights(logits: Floats, dof: float) -> Floats:
        given, options = (_rough_t_scores(scores, dof), dof), {"maxiter": 20, "ftol": 1e-5}
        bounds = [(-6.0, 6.0)] * len(logits)
        return minimize(loss, logits, given, jac=True, bounds=bounds, options=options).x

    logits, totals = best_weights(np.zeros(len(COMPONENTS)), _FIRST_DOF), np.zeros(len(_DOFS))
    values = [_rough_t_scores(scores[periods], dof) for dof in _DOFS]
    for batch, _, *whitened in batches(softmax(logits), periods):
        rows = np.searchsorted(periods, batch)
        totals += [
            log_density(x[rows], dof, *whitened)[0].sum()
            for x, dof in zip(values, _DOFS, strict=True)
        ]
    dof = float(_DOFS[totals.argmax()])
    return softmax(logits if dof == _FIRST_DOF else best_weights(logits, dof)), dof


def _spaced(periods: Any, most: int) -> Any:
    if len(periods) <= most:
        return periods
    return periods[np.linspace(0, len(periods) - 1, most).astype(int)]


def _rough_t_scores(scores: Floats, dof: float) -> Floats:
    nodes = np.linspace(-7.0, 7.0, 1401)
    return np.sinh(np.interp(scores, nodes, np.arcsinh(t_scores(nodes, dof))))
