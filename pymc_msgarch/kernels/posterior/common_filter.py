"""What the past says about a common regime, by interacting multiple models.

Given the common regime's whole path the series are independent. This filter (Blom and Bar-Shalom,
1988) takes them to be so given its present value alone, and keeps one variance for each series and
regime. It serves only to weigh the common regimes: each series then goes through the full filter,
under transition probabilities that are averaged with those weights.
"""

import math

import numpy as np

from pymc_msgarch.kernels.model.periods import Inputs, inputs_of, move_at, term, variance_from
from pymc_msgarch.kernels.numerics.jit import Floats, inner, kernel
from pymc_msgarch.kernels.posterior.filter_forward import VARIANCE_CEILING
from pymc_msgarch.kernels.shocks.density import log_kernel, shock_of
from pymc_msgarch.kernels.shocks.family import Shock
from pymc_msgarch.kernels.state import MU, Panel, Parameters

_LEAST = 1e-100  # keeps every regime possible, so that no division is by zero


@inner
def _predict(
    inputs: Inputs, t: int, gain: float, mixing: Floats, regimes: Floats, factors: Floats
) -> Floats:
    """Move `regimes` [common, own] on to period `t`, and return the law of [last, next] own regime.

    `mixing` is the law of [last, next] common regime. `factors` gets the average shift.
    """
    size = inputs.n_regimes
    last, pairs = regimes.copy(), np.zeros((size, size))
    for common in range(size):
        regimes[common] = 0.0
        for k in range(size):
            weight, total = _LEAST, 1.0 + (gain - 1.0) * move_at(inputs, t, k, common)
            for before in range(size):
                weight += mixing[before, common] * last[before, k]
            for m in range(size):
                factor = weight * (gain if m == common else 1.0) / total
                move = factor * move_at(inputs, t, k, m) if t > inputs.start else weight / size
                factors[k, m] += factor
                regimes[common, m] += move
                pairs[k, m] += move
    return pairs


@inner
def _weigh(
    inputs: Inputs, t: int, shock: Shock, pairs: Floats, variances: Floats, fits: Floats
) -> None:
    """Move the `variances` by regime on to period `t`, and fill in its relative densities."""
    last, top = variances.copy(), -np.inf
    for m in range(inputs.n_regimes):
        total = weighted = 0.0
        for k in range(inputs.n_regimes):
            residual = inputs.returns[t - 1] - term(inputs, k, MU) if t else np.nan
            total += pairs[k, m] + _LEAST
            weighted += (pairs[k, m] + _LEAST) * variance_from(inputs, t, m, residual, last[k])
        variances[m] = min(weighted / total, VARIANCE_CEILING) if t >= inputs.start else last[m]
        residual = inputs.returns[t] - term(inputs, m, MU)
        fit = log_kernel(residual, 1.0 / variances[m], shock) - 0.5 * math.log(variances[m])
        fits[m] = 0.0 if math.isnan(residual) else fit
        top = max(top, fits[m])
    for m in range(inputs.n_regimes):
        fits[m] = math.exp(fits[m] - top) + _LEAST


@kernel
def filter_common(
    panel: Panel,
    parameters: Parameters,
    coupling: float,
    moves: Floats,
    beliefs: Floats,
    known: bool,
) -> Floats:
    """Fill the (T, K) filtered `beliefs` about the common regime, unless they are `known`.

    `moves` is its transition matrix. Returns the (N, T, K, K) factors by which it is expected,
    before each period, to shift each series' moves. Known beliefs may come from a larger panel.
    """
    (n_series, n_periods), size = panel.returns.shape, len(moves)
    terms, transition, shocks = parameters
    inputs = [inputs_of(panel, i, terms[i], transition[i]) for i in range(n_series)]
    laws = [shock_of(shocks[i]) for i in range(n_series)]
    regimes, variances = np.full((n_series, size, size), 1.0 / size), np.empty((n_series, size))
    factors, mixing = np.zeros((n_series, n_periods, size, size)), np.empty((size, size))
    fits, evidence = np.empty(size), np.empty(size)
    for i in range(n_series):
        variances[i] = panel.init_variance[i]
    for t in range(n_periods):
        for common in range(size):
            for last in range(size):
                mixing[last, common] = beliefs[t - 1, last] * moves[last, common] if t else 1.0
            evidence[common] = math.log(mixing[:, common].sum() + _LEAST)
        for i in range(n_series):
            pairs = _predict(inputs[i], t, math.exp(coupling), mixing, regimes[i], factors[i, t])
            _weigh(inputs[i], t, laws[i], pairs, variances[i], fits)
            for common in range(size):
                before = after = 0.0
                for m in range(size):
                    before += regimes[i, common, m]
                    after += regimes[i, common, m] * fits[m]
                for m in range(size):
                    regimes[i, common, m] *= fits[m] / after
                evidence[common] += math.log(after / before)
        for common in range(0 if known else size):
            total = 0.0
            for other in range(size):
                total += math.exp(evidence[other] - evidence[common])
            beliefs[t, common] = 1.0 / total
    return factors
