"""The record of likelihoods and scores to which the surrogates are fitted."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pymc_msgarch.kernels.numerics.jit import Floats, Ints, kernel
from pymc_msgarch.kernels.numerics.references import refer
from pymc_msgarch.kernels.pseudo_marginal.series_vector import Layout, flatten, read_vector
from pymc_msgarch.kernels.pseudo_marginal.workspace import CURRENT, PROPOSED, Workspace

# A rejected proposal this far below the current log-likelihood says little about the posterior.
_FARTHEST_DROP = 6.0
_FEWEST_RECORDS, _MOST_RECORDS = 24, 200


class Evaluations(NamedTuple):
    """The latest evaluations for each surrogate variant and series, in a ring buffer."""

    counts: Ints  # (V, N) records ever made
    records: NDArray[np.float32]  # (V, N, ring, 3 D + 1) flat vector, score, atoms, log-likelihood


def no_evaluations(n_variants: int, n_series: int, layout: Layout) -> Evaluations:
    """An empty buffer."""
    shape, width = (n_variants, n_series), 3 * len(layout.kind) + 1
    records = np.zeros((*shape, _MOST_RECORDS, width), np.float32)
    return Evaluations(np.zeros(shape, np.int64), records)


@kernel
def record(workspace: Workspace, variants: Ints, series: Ints, evaluations: Evaluations) -> None:
    """File each series' last proposal, or its point if that was far better, under these names."""
    work = refer(workspace)
    state, layout, estimates = work.state, work.layout, work.estimates
    size = len(layout.kind)
    for i in range(len(series)):
        drop = estimates.log_likelihood[CURRENT, i] - estimates.log_likelihood[PROPOSED, i]
        side = PROPOSED if drop < _FARTHEST_DROP else CURRENT
        if not np.isfinite(estimates.log_likelihood[side, i]):
            continue
        vector = estimates.vector[i] if side == PROPOSED else read_vector(state, i, layout)
        variant = variants[i]
        count = evaluations.counts[variant, series[i]]
        row = evaluations.records[variant, series[i], count % _MOST_RECORDS]
        evaluations.counts[variant, series[i]] += 1
        for j in range(size):
            row[j] = flatten(layout.kind[j], vector[j])[0]
            row[size + j] = estimates.score[side, i, j]
        for j in range(layout.n_regimes * layout.n_terms):
            k = layout.regime[j]
            row[2 * size + j] = state.atoms[k, state.cluster[i, k], layout.within[j]]
        row[-1] = estimates.log_likelihood[side, i]


def recent(evaluations: Evaluations, variant: int, series: Ints) -> tuple[Floats, Floats]:
    """The later two thirds of these series' records, (n, S, 3 D + 1), with weights (n, S, 1)."""
    counts = evaluations.counts[variant, series]
    used = np.clip(2 * counts // 3, np.minimum(counts, _FEWEST_RECORDS), _MOST_RECORDS)[:, None]
    ages = np.arange(used.max())
    slots = (counts[:, None] - 1 - ages % used) % _MOST_RECORDS
    records = evaluations.records[variant][series[:, None], slots].astype(np.float64)
    return records, ((ages < used) / used)[:, :, None]
