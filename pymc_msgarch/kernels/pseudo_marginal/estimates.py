"""Estimates of each series' likelihood with the path integrated out, and why they are exact.

Extend the chain's state, for each series, to a bundle of sixteen paths: the current one, and
fifteen from the look-ahead proposal. Summed over which lane is the current one, the extended target
is the prior times the bundle's mean weight times the proposal density of the bundle. So a move may
propose new parameters with a fresh bundle and accept on the ratio of prior times mean weight, and a
lane picked by weight is then a draw of the path (particle marginal Metropolis-Hastings; Andrieu,
Doucet and Holenstein, 2010). The bundle's score is part of that state too, so proposals may use it.
"""

import math

import numpy as np

from pymc_msgarch.kernels.lookahead.importance_sample import Bundle, draw_bundle
from pymc_msgarch.kernels.lookahead.path_scores import count_row, dof_row
from pymc_msgarch.kernels.lookahead.update import normalised, roughness
from pymc_msgarch.kernels.numerics.indirect_calls import far_call
from pymc_msgarch.kernels.numerics.jit import Floats, Ints, inlined, inner, kernel
from pymc_msgarch.kernels.numerics.lanes import WIDTH, pointer
from pymc_msgarch.kernels.numerics.references import refer, referent
from pymc_msgarch.kernels.numerics.variates import draw_category
from pymc_msgarch.kernels.pseudo_marginal.series_vector import (
    DOF,
    ROW,
    Layout,
    read_vector,
    unpack,
    write_vector,
)
from pymc_msgarch.kernels.pseudo_marginal.workspace import CURRENT, PROPOSED, Scene


@inner
def _lane_scores(
    vector: Floats, transition: Floats, min_stay: float, layout: Layout, bundle: Bundle
) -> Floats:
    """Each path's score on the flat scale, (D, 16)."""
    n_regimes, sums = layout.n_regimes, bundle.sums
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
            row = dof_row(n_regimes) if layout.kind[j] == DOF else 5 * k + index
            factor = math.exp(vector[j]) if layout.kind[j] == DOF else 1.0
            for lane in range(WIDTH):
                scores[j, lane] = factor * sums[row, lane]
    return scores


@kernel
def draw_estimate(
    scene: Scene, series: int, vector: Floats, keep: bool, rng: np.random.Generator
) -> float:
    """Draw a bundle at `vector`, around the current path if `keep`, as the series' proposal."""
    estimates, path = scene.estimates, scene.state.paths[series]
    panel, bundle, nodes = (
        referent(scene.panel),
        referent(estimates.bundle),
        estimates.nodes[series],
    )
    terms, transition, dof = unpack(vector, scene.prior, scene.layout)
    draw_bundle(panel, series, terms, transition, dof, nodes, path, keep, bundle, rng)
    weights, log_likelihood = normalised(bundle.log_weights)
    scores = _lane_scores(vector, transition, scene.prior.min_stay, scene.layout, estimates.bundle)
    for j in range(len(vector)):
        mean = 0.0
        for lane in range(WIDTH):
            mean += weights[lane] * scores[j, lane]
        estimates.score[PROPOSED, series, j] = mean if math.isfinite(mean) else 0.0
        estimates.vector[series, j] = vector[j]
    estimates.log_likelihood[PROPOSED, series] = log_likelihood
    estimates.roughness[series] = roughness(bundle.log_weights)
    chosen = draw_category(bundle.log_weights, WIDTH, rng) if log_likelihood > -np.inf else 0
    source, target = pointer(bundle.paths, chosen), pointer(estimates.paths, series * len(path))
    for t in range(len(path)):
        target[t] = source[t * WIDTH]
    return log_likelihood


_draw_estimate = far_call(draw_estimate)


@inlined
def estimate(
    scene: Scene, series: int, vector: Floats, keep: bool, rng: np.random.Generator
) -> float:
    """`draw_estimate`, for other kernels."""
    return _draw_estimate(scene.estimate_address, (scene, series, vector, keep, rng))


@inner
def adopt(scene: Scene, series: int) -> None:
    """Make a series' proposal its current point."""
    estimates, path = scene.estimates, scene.state.paths[series]
    write_vector(scene.state, series, scene.layout, estimates.vector[series])
    estimates.log_likelihood[CURRENT, series] = estimates.log_likelihood[PROPOSED, series]
    for j in range(len(scene.layout.kind)):
        estimates.score[CURRENT, series, j] = estimates.score[PROPOSED, series, j]
    for t in range(len(path)):
        path[t] = estimates.paths[series, t]


@kernel
def redraw(whole: Scene, chosen: Ints, keep: bool, rng: np.random.Generator) -> None:
    """Give each chosen series a new bundle, which holds its current path if `keep`."""
    scene = refer(whole)
    for i in chosen:
        estimate(scene, i, read_vector(scene.state, i, scene.layout), keep, rng)
        adopt(scene, i)


def refresh(scene: Scene, chosen: Ints, rng: np.random.Generator) -> None:
    """Fill in the chosen series' estimates, by a move that leaves the posterior invariant."""
    redraw(scene, chosen, True, rng)
