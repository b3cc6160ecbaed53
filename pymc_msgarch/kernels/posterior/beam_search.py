"""The most likely regime path, by beam search.

Viterbi's algorithm keeps one path for each regime, which fails here because the variance depends on
the whole path. Two paths with the same regime and variance do have the same future. So when there
are more paths than the beam holds, the best is kept in each of many narrow bins of log variance.
"""

import math

import numpy as np

from pymc_msgarch.kernels.model.periods import inputs_of, term, transition_at, variance_from
from pymc_msgarch.kernels.numerics.jit import Floats, Ints, inner, kernel
from pymc_msgarch.kernels.shocks.density import log_constant, log_kernel, shock_of
from pymc_msgarch.kernels.state import MU, Panel

_HOPELESS = 40.0  # log units behind the best path; such paths do not stretch the bins


@inner
def _prune(scores: Floats, variances: Floats, n_regimes: int, kept: Ints) -> int:
    """Fill `kept` with candidates, whose regimes are their numbers modulo K; returns how many."""
    if len(scores) <= len(kept):
        for c in range(len(scores)):
            kept[c] = c
        return len(scores)
    top, low, high, n_bins = -np.inf, np.inf, -np.inf, len(kept) // n_regimes
    for score in scores:
        top = max(top, score)
    for c in range(len(scores)):
        if scores[c] >= top - _HOPELESS:
            low, high = min(low, math.log(variances[c])), max(high, math.log(variances[c]))
    best, count = np.full(n_bins * n_regimes, -1), 0
    for c in range(len(scores)):
        share = (math.log(variances[c]) - low) / (high - low + 1e-12)
        place = int(n_bins * min(share, 1.0)) if share > 0.0 else 0
        cell = min(place, n_bins - 1) * n_regimes + c % n_regimes
        if best[cell] < 0 or scores[c] > scores[best[cell]]:
            best[cell] = c
    for c in best:
        if c >= 0:
            kept[count], count = c, count + 1
    return count


@kernel
def best_path(
    panel: Panel, terms: Floats, transition: Floats, shock_values: Floats, beam: int
) -> tuple[Ints, float]:
    """The path, and `log p(y, s)`, for a panel of one series that starts with an observation."""
    inputs, returns = inputs_of(panel, 0, terms, transition), panel.returns[0]
    n_regimes, shock = len(terms), shock_of(shock_values)
    constant, history = log_constant(shock), np.empty((len(returns), beam), np.int64)
    # For each path in the beam: its score, and its last variance and residual.
    paths, count = np.zeros((beam, 3)), 1
    paths[0, 1], paths[0, 2] = inputs.init_variance, np.nan
    for t, y in enumerate(returns):
        scores, variances = np.empty(count * n_regimes), np.empty(count * n_regimes)
        for c in range(len(scores)):
            (score, variance, residual), k = paths[c // n_regimes], c % n_regimes
            mu, variance = term(inputs, k, MU), variance_from(inputs, t, k, residual, variance)
            before = history[t - 1, c // n_regimes] % n_regimes if t else 0
            score += np.log(transition_at(inputs, t, before, k))
            if not np.isnan(y):
                score += (
                    constant - 0.5 * math.log(variance) + log_kernel(y - mu, 1 / variance, shock)
                )
            scores[c], variances[c] = score if score > -np.inf else -np.inf, variance
        count = _prune(scores, variances, n_regimes, history[t])
        for n, c in enumerate(history[t, :count]):
            paths[n, 0], paths[n, 1] = scores[c], variances[c]
            paths[n, 2] = y - term(inputs, c % n_regimes, MU)
    n, path = 0, np.empty(len(returns), np.int64)
    for other in range(count):
        n = other if paths[other, 0] > paths[n, 0] else n
    score = paths[n, 0]
    for t in range(len(returns) - 1, -1, -1):
        n, path[t] = divmod(history[t, n], n_regimes)
    return path, score
