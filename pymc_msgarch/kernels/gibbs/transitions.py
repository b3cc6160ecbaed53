"""The transition rows and their common mean (the paper's P and R; eqs. 31-34).

Given the counts `n[i, k, l]` of moves from k to l, a series' row is Dirichlet(phi R[k] + n[i, k]).
With the rows integrated out,

    f(R[k]) = Dirichlet(R[k]; 1/K) prod_il Gamma(phi R[k, l] + n[i, k, l]) / Gamma(phi R[k, l])

which is slice sampled one stick at a time. The rows are redrawn straight afterwards.

Under `min_stay`, each stay was either forced or drawn from the row. Drawing how many were of the
second kind, and counting only those, restores the formulas above.
"""

import math

import numpy as np

from pymc_msgarch.kernels.model.coordinates import common_shapes, fill_row
from pymc_msgarch.kernels.numerics.elementary import softplus
from pymc_msgarch.kernels.numerics.jit import Floats, Ints, Paths, inner, kernel
from pymc_msgarch.kernels.numerics.slice_sampling import slice_draw
from pymc_msgarch.kernels.numerics.variates import binomial_variate, draw_dirichlet_logits
from pymc_msgarch.kernels.state import Free, Panel, Prior, State


@kernel
def count_transitions(paths: Paths, start: Ints, n_regimes: int) -> Ints:
    """(N, K, K) counts of the moves that follow each series' start."""
    counts = np.zeros((len(paths), n_regimes, n_regimes), np.int64)
    for i in range(len(paths)):
        before, after = paths[i, start[i] : -1], paths[i, start[i] + 1 :]
        # A pass for each pair of regimes is vectorised, and beats one pass of increments.
        for k in range(n_regimes):
            for m in range(n_regimes):
                origin, target, total = np.int8(k), np.int8(m), np.int32(0)
                for t in range(len(after)):
                    total = np.int32(total + ((before[t] == origin) & (after[t] == target)))
                counts[i, k, m] = total
    return counts


@inner
def _log_common(logit: float, given: tuple[Floats, int, Floats, float, Floats, bool]) -> float:
    """The conditional of stick `m` of a common row, which it sets to `logit`.

    `evidence` is (N, K): the counts if the rows are integrated out, and otherwise their logs.
    """
    common, m, evidence, precision, row, collapsed = given
    common[m] = logit
    fill_row(common, row)
    a, b = common_shapes(len(row), m)
    total = -a * softplus(-logit) - b * softplus(logit)
    for target in range(m, len(row)):
        shape = precision * row[target]
        normaliser = math.lgamma(shape)
        for i in range(len(evidence)):
            if not collapsed:
                total += shape * evidence[i, target] - normaliser
            elif evidence[i, target] > 0.0:
                total += math.lgamma(shape + evidence[i, target]) - normaliser
    return total


@inner
def _fill_log_row(logits: Floats, log_row: Floats) -> None:
    log_rest = 0.0
    for m in range(len(logits)):
        log_row[m] = log_rest - softplus(-logits[m])
        log_rest -= softplus(logits[m])
    log_row[len(logits)] = log_rest


@kernel
def update_rows(
    counts: Ints, state: State, prior: Prior, free: Free, rng: np.random.Generator
) -> None:
    """Update the common rows and then the series' rows, given the (N, K, K) counts."""
    n_series, n_regimes, _ = counts.shape
    phi, forced = prior.transition_precision, prior.min_stay
    n_linked = n_series if free.rows_linked else 0
    evidence, row = np.empty((n_linked, n_regimes)), np.empty(n_regimes)
    shapes = np.empty(n_regimes)
    for k in range(n_regimes):
        for i in range(n_linked):
            if not free.rows:
                _fill_log_row(state.rows[i, k], evidence[i])
                continue
            for m in range(n_regimes):
                evidence[i, m] = counts[i, k, m]
            if forced > 0.0:
                fill_row(state.rows[i, k], row)
                chosen = (1.0 - forced) * row[k]
                evidence[i, k] = binomial_variate(counts[i, k, k], chosen / (forced + chosen), rng)
        common, width = state.common_rows[k], 6.0 / math.sqrt(1.0 + n_linked)
        for m in range(n_regimes - 1 if free.common_rows else 0):
            given = (common, m, evidence, phi, row, free.rows)
            common[m] = slice_draw(_log_common, given, common[m], width, rng)
        fill_row(common, row)
        for i in range(n_linked if free.rows else 0):
            for m in range(n_regimes):
                shapes[m] = phi * row[m] + evidence[i, m]
            draw_dirichlet_logits(shapes, state.rows[i, k], rng)


@kernel
def update_transitions(
    panel: Panel, state: State, prior: Prior, free: Free, rng: np.random.Generator
) -> None:
    """Update the common rows and then the series' rows, given the paths."""
    counts = count_transitions(state.paths, panel.start, state.rows.shape[1])
    update_rows(counts, state, prior, free, rng)
