"""Learning the surrogates while tuning, by regressing scores on the points they were taken at."""

import numpy as np

from pymc_msgarch.kernels.adaptation.evaluations import Evaluations, in_batches, recent
from pymc_msgarch.kernels.model.recursion import expected_news
from pymc_msgarch.kernels.numerics.jit import Flags, Floats
from pymc_msgarch.kernels.pseudo_marginal.series_vector import MEAN, Layout
from pymc_msgarch.kernels.pseudo_marginal.surrogate import Surrogate, ridge_terms, variants_first
from pymc_msgarch.kernels.pseudo_marginal.workspace import Workspace
from pymc_msgarch.kernels.state import ALPHA, BETA, GAMMA, LEVERAGE, MU, Panel, Prior, State

# Entries that hardly vary get no curvature, rather than noise over a tiny spread.
_LEAST_SPREAD = 1e-3
_LEAST_ERROR = 0.05  # added to the residual variance of a whitened score
_INFLATION = 1.3  # of the atoms' variance
_LEAST_SHARE = 0.05  # each variant's least weight in proposing new atoms, if the likeliest has 1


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


def _to_surrogate_scale(records: Floats, moments: Floats, layout: Layout) -> None:
    """Convert the vectors and scores of (n, S, -) records, in place."""
    for k, own in enumerate(moments.transpose(1, 2, 0)[..., None]):
        first = k * layout.n_terms
        terms, scores = (np.moveaxis(records, -1, 0)[first + at :] for at in (0, len(layout.kind)))
        leverage = terms[LEVERAGE] if layout.n_terms > LEVERAGE else 0.0
        intercept, decay = ridge_terms(terms[GAMMA], terms[ALPHA], terms[BETA], leverage, own)
        for p, news in zip(range(ALPHA, layout.n_terms, 2), expected_news(own[0]), strict=False):
            scores[p] -= news * scores[GAMMA]
        scores[GAMMA], scores[BETA] = scores[GAMMA] * intercept, -scores[BETA] * decay
        terms[GAMMA], terms[BETA] = np.log(intercept), np.log(decay)


def _centred(values: Floats, weights: Floats) -> tuple[Floats, Floats]:
    mean = (weights.mT @ values)[:, 0]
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


def _fit_quadratics(
    records: Floats, weights: Floats, moments: Floats, variances: Floats, layout: Layout
) -> tuple[Floats, ...]:
    """The concave quadratics whose gradients come nearest to the recorded scores."""
    size = len(layout.kind)
    expansion_point = _centred(records[..., :size], weights)[0]
    _to_surrogate_scale(records, moments, layout)
    centre, points = _centred(records[..., :size], weights)
    slope, scores = _centred(records[..., size : 2 * size], weights)

    units = np.where(layout.kind == MEAN, np.sqrt(variances)[:, None], 1.0)
    floor = (_LEAST_SPREAD * units)[:, :, None] ** 2 * np.eye(size)
    colour = np.linalg.cholesky((weights * points).mT @ points + floor)
    whiten = np.linalg.inv(colour)
    root = whiten.mT @ _curvature_root(points @ whiten.mT, scores @ colour, weights)
    fitted = points @ slope[:, :, None] - 0.5 * ((points @ root) ** 2).sum(axis=-1, keepdims=True)
    constant = _centred(records[..., -1:] - fitted, weights)[0][:, 0]
    return moments, centre, constant, slope, root @ root.mT, expansion_point


def _fit_atoms(records: Floats, weights: Floats, prior: Prior, layout: Layout) -> list[Floats]:
    """Normals a little wider than the recorded atoms: mean, Cholesky factor, its log det."""
    shape = (layout.n_regimes, layout.n_terms)
    mean, atoms = _centred(records[..., 2 * len(layout.kind) : -1], weights)
    atoms = atoms.reshape(*atoms.shape[:2], *shape).swapaxes(1, 2)
    floor = np.diag(np.where(np.arange(layout.n_terms) == MU, prior.mean_spread, 0.1) ** 2)
    covariance = _INFLATION * (weights[:, None] * atoms).mT @ atoms + floor
    lower = np.linalg.cholesky(np.linalg.inv(covariance))
    return [mean.reshape(-1, *shape), lower, np.log(np.diagonal(lower, 0, -2, -1)).sum(axis=-1)]


def refit(work: Workspace, evaluations: Evaluations, moments: Floats, chosen: Flags) -> None:
    """Fit the surrogates flagged in `chosen` (V, N) to their records, in place."""
    surrogate, layout = variants_first(work.surrogate), work.layout
    chosen = chosen & (evaluations.counts > 0)
    quadratics = surrogate[: Surrogate._fields.index("own")]
    parts = (*quadratics, surrogate.atom_mean, surrogate.atom_lower, surrogate.atom_log_det)
    for which in in_batches(chosen):
        given, variances = recent(evaluations, which), work.panel.init_variance[which[1]]
        atoms = _fit_atoms(*given, work.prior, layout)
        fit = _fit_quadratics(*given, moments[which], variances, layout)
        for part, values in zip(parts, (*fit, *atoms), strict=True):
            part[which] = values
    share = surrogate.own * (np.exp(0.5 * surrogate.log_mass[..., None]).clip(1e-100))
    share = share / share.max(axis=0) + _LEAST_SHARE * surrogate.own
    surrogate.share[:] = share / share.sum(axis=0)
