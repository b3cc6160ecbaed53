"""Learning the surrogates while tuning, by regressing scores on the points they were taken at."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pymc_msgarch.kernels.moves.new_atoms import NewAtoms
from pymc_msgarch.kernels.numerics.jit import Floats, Ints, kernel
from pymc_msgarch.kernels.numerics.references import refer
from pymc_msgarch.kernels.pseudo_marginal.series_vector import MEAN, Layout, flatten, read_vector
from pymc_msgarch.kernels.pseudo_marginal.surrogate import Surrogate, surrogate_vector
from pymc_msgarch.kernels.pseudo_marginal.workspace import CURRENT, PROPOSED, Workspace
from pymc_msgarch.kernels.state import ALPHA, BETA, GAMMA, LEVERAGE, MU, Panel, Prior, State

# A rejected proposal this far below the current log-likelihood says little about the posterior.
_FARTHEST_DROP = 6.0
# Entries that hardly vary get no curvature, rather than noise over a tiny spread.
_LEAST_SPREAD = 1e-3
_LEAST_ERROR = 0.05  # variance of a whitened score
_FEWEST_RECORDS, _MOST_RECORDS = 24, 600
_INFLATION = 1.3  # of the new-atom proposal's variance


class Evaluations(NamedTuple):
    """The latest evaluations for each surrogate variant and series, in a ring buffer."""

    counts: Ints  # (V, N) records ever made
    records: Floats  # (V, N, ring, 3 D + 1) flat vector, flat score, atoms, log-likelihood


def no_evaluations(n_variants: int, n_series: int, layout: Layout) -> Evaluations:
    """An empty buffer."""
    shape, size = (n_variants, n_series), len(layout.kind)
    return Evaluations(np.zeros(shape, np.int64), np.zeros((*shape, _MOST_RECORDS, 3 * size + 1)))


def regime_moments(panel: Panel, state: State) -> Floats:
    """Each series' (K, 3) regime moments along its current path; see `surrogate`."""
    n_series, n_regimes, _ = state.members.shape
    moments, observed = np.empty((n_series, n_regimes, 3)), ~np.isnan(panel.returns)
    means = np.take_along_axis(state.members[:, :, MU], state.paths.astype(np.intp), axis=1)
    squares = np.where(observed, (panel.returns - means) ** 2, 0.0)

    def mean_square(among: np.ndarray) -> Floats:
        # One pseudo-observation at the starting variance keeps an unvisited regime defined.
        return ((squares * among).sum(1) + panel.init_variance) / (among.sum(1) + 1)

    for k in range(n_regimes):
        inside, outside = observed & (state.paths == k), observed & (state.paths != k)
        turnover = ((inside[:, 1:] & outside[:, :-1]).sum(1) + 1) / (inside.sum(1) + 1)
        entry = mean_square(outside)
        square = turnover * entry + (1 - turnover) * mean_square(inside)
        moments[:, k] = np.stack([square, turnover, entry], axis=1)
    return moments


@kernel
def record(workspace: Workspace, chosen: Ints, variant: int, evaluations: Evaluations) -> None:
    """Record each chosen series' last proposal, or its current point if that was far better."""
    work = refer(workspace)
    state, layout, estimates = work.state, work.layout, work.estimates
    size = len(layout.kind)
    for i in chosen:
        drop = estimates.log_likelihood[CURRENT, i] - estimates.log_likelihood[PROPOSED, i]
        side = PROPOSED if drop < _FARTHEST_DROP else CURRENT
        vector = estimates.vector[i] if side == PROPOSED else read_vector(state, i, layout)
        row = evaluations.records[variant, i, evaluations.counts[variant, i] % _MOST_RECORDS]
        evaluations.counts[variant, i] += 1
        for j in range(size):
            row[j], row[size + j] = (
                flatten(layout.kind[j], vector[j])[0],
                estimates.score[side, i, j],
            )
        for j in range(layout.n_regimes * layout.n_terms):
            k = layout.regime[j]
            row[2 * size + j] = state.atoms[k, state.cluster[i, k], layout.within[j]]
        row[-1] = estimates.log_likelihood[side, i]


@kernel
def _to_surrogate_scale(records: Floats, moments: Floats, layout: Layout) -> None:
    """Convert the vectors and scores of (N, S, 3 D + 1) records, in place."""
    size = len(layout.kind)
    for i in range(records.shape[0]):
        for s in range(records.shape[1]):
            row = records[i, s]
            point, slopes = surrogate_vector(row[:size], moments[i], layout)
            for k in range(layout.n_regimes):
                first, scores = k * layout.n_terms, row[size + k * layout.n_terms :]
                for p in (GAMMA, BETA):
                    row[first + p], scores[p] = point[first + p], scores[p] / slopes[k, p]
                for p in range(ALPHA, layout.n_terms, LEVERAGE - ALPHA):
                    scores[p] -= slopes[k, p] * scores[GAMMA]


def _recent(evaluations: Evaluations, variant: int) -> tuple[Floats, Floats]:
    """The later two thirds of each series' records, (N, S, 3 D + 1), with weights (N, S, 1)."""
    counts = evaluations.counts[variant]
    used = np.clip(2 * counts // 3, np.minimum(counts, _FEWEST_RECORDS), _MOST_RECORDS)[:, None]
    ages = np.arange(used.max())
    slots = (counts[:, None] - 1 - ages % used) % _MOST_RECORDS
    records = evaluations.records[variant][np.arange(len(counts))[:, None], slots]
    return records, ((ages < used) / used)[:, :, None]


def _centred(values: Floats, weights: Floats) -> tuple[Floats, Floats]:
    mean = (weights * values).sum(axis=1)
    return mean, values - mean[:, None]


def _curvature_root(points: Floats, scores: Floats, weights: Floats) -> Floats:
    """`R` such that `-R R'` is the weighted least-squares slope of scores on whitened points.

    A log-likelihood that is far from quadratic in one direction is often nearly so in the rest. So
    each direction is weighted by the inverse of its residual variance.
    """
    cross = (weights * points).mT @ scores
    residuals = scores - points @ cross
    errors, axes = np.linalg.eigh((weights * residuals).mT @ residuals)
    trust = 1.0 / (np.maximum(errors, 0.0) + _LEAST_ERROR)[:, None, :]
    weighted = axes.mT @ cross @ axes * trust
    scale = trust**0.25
    curvature = -(weighted + weighted.mT) / (trust + trust.mT) * scale * scale.mT
    values, directions = np.linalg.eigh(curvature)
    return axes @ (directions / scale.mT) * np.sqrt(np.maximum(values, 0.0))[:, None, :]


def _fit_variant(
    evaluations: Evaluations, variant: int, moments: Floats, panel: Panel, layout: Layout
) -> tuple[Floats, ...]:
    (records, weights), size = _recent(evaluations, variant), len(layout.kind)
    expansion_point = _centred(records[..., :size], weights)[0]
    _to_surrogate_scale(records, moments, layout)
    centre, points = _centred(records[..., :size], weights)
    slope, scores = _centred(records[..., size : 2 * size], weights)

    units = np.where(layout.kind == MEAN, np.sqrt(panel.init_variance)[:, None], 1.0)
    floor = (_LEAST_SPREAD * units)[:, :, None] ** 2 * np.eye(size)
    colour = np.linalg.cholesky((weights * points).mT @ points + floor)
    whiten = np.linalg.inv(colour)
    root = whiten.mT @ _curvature_root(points @ whiten.mT, scores @ colour, weights)
    fitted = points @ slope[:, :, None] - 0.5 * ((points @ root) ** 2).sum(axis=-1, keepdims=True)
    constant = _centred(records[..., -1:] - fitted, weights)[0][:, 0]
    return centre, constant, slope, root @ root.mT, expansion_point


def fit_surrogate(
    evaluations: Evaluations, moments: Floats, panel: Panel, layout: Layout
) -> Surrogate:
    """The concave quadratics whose gradients come nearest to the recorded scores."""
    fits = [_fit_variant(evaluations, v, moments[v], panel, layout) for v in range(len(moments))]
    return Surrogate(moments.copy(), *(np.stack(part) for part in zip(*fits, strict=True)))


def fit_new_atoms(
    evaluations: Evaluations, variants: Sequence[int], gains: Floats, prior: Prior, layout: Layout
) -> NewAtoms:
    """Normals a little wider than each series' atoms in regime `k`, as seen in `variants[k]`."""
    n_terms, means, lowers = layout.n_terms, [], []
    floor = np.diag(np.where(np.arange(n_terms) == MU, prior.mean_spread, 0.1) ** 2)
    for k, variant in enumerate(variants):
        (records, weights), first = (
            _recent(evaluations, variant),
            2 * len(layout.kind) + k * n_terms,
        )
        mean, atoms = _centred(records[..., first : first + n_terms], weights)
        covariance = _INFLATION * (weights * atoms).mT @ atoms + floor
        means.append(mean)
        lowers.append(np.linalg.cholesky(np.linalg.inv(covariance)))
    return NewAtoms(np.stack(means), np.stack(lowers), gains)
