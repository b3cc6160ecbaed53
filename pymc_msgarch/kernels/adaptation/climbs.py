"""A series' first mixture, whose components are centred by *climbs*: short gradient ascents.

There is one for each variant of the surrogate. `APART` starts at the series' present point. The
rest start around the large clusters' atoms, so that all chains look for the same modes.
"""

import numpy as np
from scipy.special import expit

from pymc_msgarch.kernels.adaptation.adam import Adam, logit_score
from pymc_msgarch.kernels.moves import t_mixture
from pymc_msgarch.kernels.moves.own_atoms import estimate_at
from pymc_msgarch.kernels.numerics.jit import Floats
from pymc_msgarch.kernels.pseudo_marginal.series_vector import MEAN, ROW
from pymc_msgarch.kernels.pseudo_marginal.surrogate import APART, MODES
from pymc_msgarch.kernels.pseudo_marginal.workspace import Workspace
from pymc_msgarch.kernels.state import ALPHA, BETA, GAMMA, MU

PROBES = 16  # evaluations from which a first curvature is found


def _starts(work: Workspace, i: int, atoms: Floats) -> Floats:
    """Each climb's start (V, M). Regimes that a variant owns get the series' mean and scale."""
    own, variances = work.surrogate.own[:, i], work.panel.init_variance
    terms, ratio = np.tile(atoms, (len(own), 1, 1)), variances[i] / np.median(variances)
    terms[..., GAMMA:] = terms[..., GAMMA:].clip(-6.0, 6.0)
    terms[-MODES:, :, GAMMA:] = terms[-MODES:, ::-1, GAMMA:]  # try the regimes in reverse order
    mean = np.ma.filled(np.ma.masked_invalid(work.panel.returns[i]).mean(), 0.0)
    means = mean + np.sqrt(ratio) * (atoms[:, MU] - work.prior.base_mean)
    terms[..., MU] = np.where(own, means, terms[..., MU])
    # Modes usually differ in `beta`, so the climbs start all along the ridge.
    turns = np.indices(own.shape).sum(axis=0) % MODES
    betas = work.rng.normal(np.linspace(-1.0, 4.5, MODES)[turns], 0.5)
    betas[-MODES:] = work.rng.normal(terms[-MODES:, :, BETA], 1.5)
    terms[..., ALPHA] += own * work.rng.normal(0.0, 1.0, own.shape)
    rise = own * (betas - terms[..., BETA])
    terms[..., GAMMA] += own * np.log(ratio) - rise.clip(-1.5, 2.0)
    terms[..., BETA] += rise
    rows = np.tile(work.state.common_rows.ravel(), (len(own), 1))
    present = t_mixture.moving_entries(work.state, work.layout, np.array([i]))
    starts = np.hstack([terms.reshape(len(own), -1), rows])[:, : present.size]
    starts[APART] = present
    return starts


def first_mixture(work: Workspace, i: int, atoms: Floats) -> t_mixture.Mixture:
    """For series `i`, given the (K, P) atoms of the large clusters."""
    layout, prior, vectors = work.layout, work.prior, _starts(work, i, atoms)
    kind, (count, size) = layout.kind[layout.moving], vectors.shape
    own = work.surrogate.own[:, i, layout.regime[:size]] & (kind != ROW)
    centre = np.append(atoms, work.state.common_rows)[:size]
    precision = np.where(kind == ROW, prior.transition_precision, prior.precision)
    mean_sd = np.where(own, prior.base_sd, prior.mean_spread)
    mean_rate = np.where(own, 0.1 * np.sqrt(work.panel.init_variance[i]), 0.3 * mean_sd)
    rates = np.where(kind == MEAN, mean_rate, 0.5)

    def gradient(at: Floats) -> Floats:
        """The log posterior's gradient, roughly. Owned terms get a weak prior instead."""
        estimate_at(work, np.full(count, i), at, 0, True)
        pull = np.where(own, 1.0 - 2.0 * expit(at), precision * (expit(centre) - expit(at)))
        pull = np.where(kind == MEAN, (centre - at) / mean_sd**2, pull)
        found = logit_score(work.points.score[:size, :count].T, at, kind) + pull
        return np.where(np.isfinite(work.points.log_likelihood[:count, None]), found, np.nan)

    # A climb that breaks a constraint returns to its last valid point, or else the present one.
    adam, valid = Adam(2 * PROBES, memory=0.7), vectors[APART]
    for _ in range(adam.n_steps):
        slope = gradient(vectors)
        valid = np.where(np.isnan(slope), valid, vectors)
        vectors = valid + rates * adam.step(np.nan_to_num(slope))

    # At points scattered around a mode, the scaled gradients' covariance is the curvature squared.
    spread = 0.3 * rates
    slopes = np.stack([gradient(work.rng.normal(valid, spread)) for _ in range(PROBES)], axis=1)
    slopes = np.ma.masked_invalid(slopes * spread[:, None])
    slopes = (slopes - slopes.mean(axis=1, keepdims=True)).filled(0.0)
    values, axes = np.linalg.eigh(slopes.mT @ slopes / PROBES)
    values = values.clip(1e-3, 1e8)
    points = t_mixture.compress(valid, layout)
    spread = (t_mixture.compress(valid + spread, layout) - points).clip(1e-6)
    root = spread[..., None] * axes / values[:, None] ** 0.25
    return t_mixture.make_mixture(np.full(count, 1 / count), points, root @ root.mT)
