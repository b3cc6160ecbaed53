"""Unbiased estimates of each series' likelihood, with its regime path integrated out.

This is the pseudo-marginal method (Andrieu and Roberts, 2009; Andrieu, Doucet and Holenstein,
2010). The chain's state gains, for each series, an importance sample of sixteen paths: the current
one, and fifteen from the look-ahead proposal. The extended target is the prior times the sample's
mean weight times its proposal density. So a move may propose parameters with a fresh sample and
accept on the ratio of prior times mean weight, and a path picked by weight is a posterior draw. The
estimated *score*, the log-likelihood's gradient, is in that state too, so proposals may use it.
"""

import math

import numpy as np

from pymc_msgarch.kernels.lookahead.importance_sample import ImportanceSample, draw_sample
from pymc_msgarch.kernels.lookahead.path_scores import count_row
from pymc_msgarch.kernels.lookahead.update import log_weight_variance, normalised
from pymc_msgarch.kernels.numerics.indirect_calls import far_call
from pymc_msgarch.kernels.numerics.jit import Floats, Ints, inlined, inner, kernel
from pymc_msgarch.kernels.numerics.lanes import WIDTH, pointer
from pymc_msgarch.kernels.numerics.references import refer, referent
from pymc_msgarch.kernels.numerics.variates import draw_category
from pymc_msgarch.kernels.pseudo_marginal.series_vector import (
    ROW,
    SHOCK,
    Layout,
    read_vector,
    series_parameters,
    write_vector,
)
from pymc_msgarch.kernels.pseudo_marginal.workspace import CURRENT, PROPOSED, Workspace
from pymc_msgarch.kernels.shocks.parameters import natural_shock
from pymc_msgarch.kernels.state import N_TERMS


@inner
def _lane_scores(
    vector: Floats, transition: Floats, min_stay: float, layout: Layout, sample: ImportanceSample
) -> Floats:
    """Each path's score on the flat scale, (D, 16)."""
    n_regimes, sums = layout.n_regimes, sample.sums
    scores = np.zeros((len(vector), WIDTH))
    for j in range(len(vector)):
        k, index = layout.regime[j], layout.within[j]
        if layout.kind[j] == ROW:
            root_odds = math.exp(0.5 * min(max(vector[j], -60.0), 60.0))
            for m in range(index, n_regimes):
                factor = 1.0 / root_odds if m == index else -root_odds
                if m == k and min_stay > 0.0:
                    factor *= 1.0 - min_stay / transition[k, k]
                for lane in range(WIDTH):
                    scores[j, lane] += factor * sums[count_row(n_regimes, k, m), lane]
        else:
            row = N_TERMS * (n_regimes if layout.kind[j] == SHOCK else k) + index
            factor = natural_shock(index, vector[j])[1] if layout.kind[j] == SHOCK else 1.0
            for lane in range(WIDTH):
                scores[j, lane] = factor * sums[row, lane]
    return scores


@kernel
def draw_estimate(
    work: Workspace, series: int, vector: Floats, keep: bool, rng: np.random.Generator
) -> float:
    """Draw an importance sample at `vector` into `PROPOSED`, with the current path if `keep`."""
    estimates, path = work.estimates, work.state.paths[series]
    panel, sample, nodes = (
        referent(work.panel),
        referent(estimates.sample),
        estimates.nodes[series],
    )
    terms, transition, shock = series_parameters(vector, work.prior, work.layout)
    draw_sample(panel, series, terms, transition, shock, nodes, path, keep, sample, rng)
    weights, log_likelihood = normalised(sample.log_weights)
    scores = _lane_scores(vector, transition, work.prior.min_stay, work.layout, estimates.sample)
    for j in range(len(vector)):
        mean = 0.0
        for lane in range(WIDTH):
            mean += weights[lane] * scores[j, lane]
        estimates.score[PROPOSED, series, j] = mean if math.isfinite(mean) else 0.0
        estimates.vector[series, j] = vector[j]
    estimates.log_likelihood[PROPOSED, series] = log_likelihood
    estimates.log_weight_variance[series] = log_weight_variance(sample.log_weights)
    chosen = draw_category(weights, rng) if log_likelihood > -np.inf else 0
    source, target = pointer(sample.paths, chosen), pointer(estimates.paths, series * len(path))
    for t in range(len(path)):
        target[t] = source[t * WIDTH]
    return log_likelihood


_draw_estimate = far_call(draw_estimate)


@inlined
def estimate(
    work: Workspace, series: int, vector: Floats, keep: bool, rng: np.random.Generator
) -> float:
    """`draw_estimate`, called by address from other kernels."""
    return _draw_estimate(work.estimate_address, (work, series, vector, keep, rng))


@inner
def adopt(work: Workspace, series: int) -> None:
    """Make a series' proposal its current point."""
    estimates, path = work.estimates, work.state.paths[series]
    write_vector(work.state, series, work.layout, estimates.vector[series])
    estimates.log_likelihood[CURRENT, series] = estimates.log_likelihood[PROPOSED, series]
    for j in range(len(work.layout.kind)):
        estimates.score[CURRENT, series, j] = estimates.score[PROPOSED, series, j]
    for t in range(len(path)):
        path[t] = estimates.paths[series, t]


@kernel
def redraw(workspace: Workspace, chosen: Ints, keep: bool, rng: np.random.Generator) -> None:
    """Give each chosen series a new importance sample, which holds its current path if `keep`."""
    work = refer(workspace)
    for i in chosen:
        estimate(work, i, read_vector(work.state, i, work.layout), keep, rng)
        adopt(work, i)


def refresh(work: Workspace, chosen: Ints, rng: np.random.Generator) -> None:
    """Fill in the chosen series' estimates, by a move that leaves the posterior invariant."""
    redraw(work, chosen, True, rng)
