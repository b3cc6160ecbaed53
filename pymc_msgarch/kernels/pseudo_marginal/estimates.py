"""Unbiased estimates of each series' likelihood, with its regime path integrated out.

This is the pseudo-marginal method (Andrieu and Roberts, 2009; Andrieu, Doucet and Holenstein,
2010). The chain's state gains, for each series, an importance sample of sixteen paths: the current
one, and fifteen from the look-ahead proposal. The extended target is the prior times the sample's
mean weight times its proposal density. So a move may propose parameters with a fresh sample and
accept on the ratio of prior times mean weight, and a path picked by weight is a posterior draw. The
estimated *score*, the log-likelihood's gradient, is in that state too, so proposals may use it.

A move `request`s estimates, at most one a series, and must `await_estimates` before it reads them
or returns. Meanwhile other threads may draw them; see `threads`.
"""

import math

import numpy as np

from pymc_msgarch.kernels.lookahead.importance_sample import ImportanceSample, draw_sample
from pymc_msgarch.kernels.lookahead.path_scores import count_row
from pymc_msgarch.kernels.lookahead.update import log_weight_variance, normalised
from pymc_msgarch.kernels.numerics.atomics import atomic_increment, atomic_read, increment_if, pause
from pymc_msgarch.kernels.numerics.indirect_calls import far_call
from pymc_msgarch.kernels.numerics.jit import Floats, Ints, inner, kernel
from pymc_msgarch.kernels.numerics.lanes import WIDTH, pointer
from pymc_msgarch.kernels.numerics.references import address_of, refer, reference_at, referent
from pymc_msgarch.kernels.numerics.variates import category_at, draw_seed
from pymc_msgarch.kernels.pseudo_marginal.series_vector import (
    ROW,
    SHOCK,
    Layout,
    read_vector,
    series_parameters,
    write_vector,
)
from pymc_msgarch.kernels.pseudo_marginal.workspace import (
    CLAIMED,
    CURRENT,
    DONE,
    POSTED,
    PROPOSED,
    WORKSPACE,
    Workspace,
)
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
def draw_estimate(work: Workspace, ticket: int, scratch: ImportanceSample) -> float:
    """Draw the importance sample of a request into `PROPOSED`."""
    estimates, panel, sample = work.estimates, referent(work.panel), referent(scratch)
    asked = estimates.requests[ticket % len(estimates.requests)]
    series = asked[0]
    vector, path = estimates.vector[series], work.state.paths[series]
    terms, transition, shock = series_parameters(vector, work.prior, work.layout)
    choices = (estimates.nodes[series], path, asked[2] > 0, work.scored, asked[1])
    draw_sample(panel, series, terms, transition, shock, *choices, sample)
    weights, log_likelihood = normalised(sample.log_weights)
    scores = _lane_scores(vector, transition, work.prior.min_stay, work.layout, scratch)
    for j in range(len(vector)):
        mean = 0.0
        for lane in range(WIDTH if work.scored else 0):
            mean += weights[lane] * scores[j, lane]
        estimates.score[PROPOSED, series, j] = mean if math.isfinite(mean) else 0.0
    estimates.log_likelihood[PROPOSED, series] = log_likelihood
    estimates.log_weight_variance[series] = log_weight_variance(sample.log_weights)
    chosen = category_at(weights, sample.uniforms[len(path)]) if log_likelihood > -np.inf else 0
    source, target = pointer(sample.paths, chosen), pointer(estimates.paths, series * len(path))
    for t in range(len(path)):
        target[t] = source[t * WIDTH]
    return log_likelihood


_draw_estimate = far_call(draw_estimate)


@inner
def request(
    work: Workspace, series: int, vector: Floats, keep: bool, rng: np.random.Generator
) -> None:
    """Ask for an estimate at `vector`, from a sample that holds the current path if `keep`."""
    estimates, queue = work.estimates, work.estimates.queue
    for j in range(len(vector)):
        estimates.vector[series, j] = vector[j]
    asked = estimates.requests[queue[POSTED] % len(estimates.requests)]
    asked[0], asked[1], asked[2] = series, draw_seed(rng), keep
    queue[WORKSPACE] = address_of(work)
    atomic_increment(queue, POSTED)


@inner
def serve_request(work: Workspace, scratch: ImportanceSample) -> bool:
    """Draw the next estimate on `work`'s queue, for whichever workspace asked; False if none."""
    queue = work.estimates.queue
    ticket = atomic_read(queue, CLAIMED)
    if ticket >= atomic_read(queue, POSTED) or not increment_if(queue, CLAIMED, ticket):
        return False
    _draw_estimate(work.estimate_address, (reference_at(queue[WORKSPACE], work), ticket, scratch))
    atomic_increment(queue, DONE)
    return True


@inner
def await_estimates(work: Workspace) -> None:
    """Help with the requests until all are done."""
    while atomic_read(work.estimates.queue, DONE) < work.estimates.queue[POSTED]:
        if not serve_request(work, work.estimates.sample):
            pause()


@inner
def estimated_change(work: Workspace, series: int) -> float:
    """The log ratio of a series' proposed estimate to its current one."""
    estimates = work.estimates.log_likelihood
    return estimates[PROPOSED, series] - estimates[CURRENT, series]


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
        request(work, i, read_vector(work.state, i, work.layout), keep, rng)
    await_estimates(work)
    for i in chosen:
        adopt(work, i)


def refresh(work: Workspace, chosen: Ints, rng: np.random.Generator) -> None:
    """Fill in the chosen series' estimates, by a move that leaves the posterior invariant."""
    redraw(work, chosen, True, rng)
