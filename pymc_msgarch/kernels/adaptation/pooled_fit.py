"""A rough fit of one set of parameters to all series, each in units of its own volatility.

The likelihood has separate modes, such as "a brief crash" and "a long bear market", or the same
regimes in the other order. Pooled over a panel they lie tens to thousands of log units apart, and
no local move crosses between them. This seeks the highest, and chains start scattered around it.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

from pymc_msgarch.kernels.adaptation.adam import Adam, logit_score
from pymc_msgarch.kernels.model.row_logits import to_logits, to_rows
from pymc_msgarch.kernels.numerics.jit import Floats
from pymc_msgarch.kernels.numerics.lanes import WIDTH
from pymc_msgarch.kernels.pseudo_marginal.estimates import refresh
from pymc_msgarch.kernels.pseudo_marginal.series_vector import MEAN, SHOCK, make_layout
from pymc_msgarch.kernels.pseudo_marginal.surrogate import blank_surrogate
from pymc_msgarch.kernels.pseudo_marginal.workspace import Workspace, make_workspace
from pymc_msgarch.kernels.state import BY_VOLATILITY, GAMMA, MU, Free, Panel, Prior, State

_MOST_OBSERVATIONS, _FEWEST_SERIES = 16_000, 4
_ITERATIONS = 120


class PooledFit(NamedTuple):
    """In the coordinates of a `State`."""

    atom: Floats  # (K, P)
    rows: Floats  # (K, K - 1)
    shock: Floats  # (S,)


def _guesses(n_regimes: int, n_terms: int) -> list[tuple[Floats, Floats]]:
    """Terms and rows for regimes that differ by brief shocks, by volatility, and by their means."""
    rank, guesses = np.linspace(0.0, 1.0, n_regimes), []
    for drop, wildness, last_stay in ((0.3, 3.0, 0.3), (0.1, 1.5, 0.95), (1.2, 0.0, 0.95)):
        columns = (
            drop * (0.4 - rank),
            -3.0 + wildness * rank,
            -3.0 + wildness * rank / 2,
            1.5,
            -3.0,
        )
        stay = 0.95 + rank * (last_stay - 0.95)
        leave = (1.0 - stay)[:, None] / max(n_regimes - 1, 1)
        transition = np.where(np.eye(n_regimes) > 0, stay[:, None], leave)
        terms = np.stack(np.broadcast_arrays(*columns[:n_terms]), axis=1)
        guesses.append((terms, to_logits(transition)))
    return guesses if n_regimes > 1 else guesses[:1]


def _climb(work: Workspace, fit: PooledFit) -> float:
    """Improve `fit` in place by gradient ascent, under weak priors; returns the log-likelihood."""
    kind, adam = work.layout.kind, Adam(_ITERATIONS, memory=0.87)
    (terms, rows, shock), vector = fit, np.concatenate([part.ravel() for part in fit])[: len(kind)]
    rates = np.where(kind == MEAN, 0.05, 0.2) * ((kind != SHOCK) | work.layout.location_moving)
    for _ in range(_ITERATIONS):
        terms[:] = work.state.members[:] = vector[: terms.size].reshape(terms.shape)
        rows[:] = work.state.rows[:] = vector[terms.size :][: rows.size].reshape(rows.shape)
        if kind[-1] == SHOCK:
            shock[:] = work.state.shock[:] = vector[-len(shock) :]
        refresh(work)
        gradient = logit_score(work.estimates.score.sum(axis=1), vector, kind)
        gradient += np.where(kind == MEAN, -vector, 1.0 - 2.0 * expit(vector))
        vector += rates * adam.step(gradient)
    return float(work.estimates.log_likelihood.sum())


def pooled_fit(
    panel: Panel, state: State, prior: Prior, free: Free, rng: np.random.Generator
) -> PooledFit:
    """The fit for a series of median variance, with its regimes in order."""
    (n_series, n_periods), (_, n_regimes, n_terms) = panel.returns.shape, state.members.shape
    count = min(n_series, max(_FEWEST_SERIES, _MOST_OBSERVATIONS // n_periods))
    chosen = np.linspace(0, n_series - 1, count).astype(int)
    units = np.sqrt(panel.init_variance[chosen])[:, None]
    returns = (panel.returns[chosen] - prior.base_mean) / units
    few = state._replace(
        **{name: getattr(state, name)[chosen] for name in ("members", "cluster", "rows", "paths")}
    )
    surrogate = blank_surrogate(count, make_layout(few, free))
    standard = Panel(returns, np.ones(count), panel.start[chosen])
    work = make_workspace(standard, few, prior, free, surrogate, np.full(count, WIDTH), rng)

    fits = [PooledFit(*own, state.shock.copy()) for own in _guesses(n_regimes, n_terms)]
    atom, rows, shock = fits[int(np.argmax([_climb(work, fit) for fit in fits]))]
    order = np.argsort(atom[:, GAMMA] if prior.order == BY_VOLATILITY else -atom[:, MU])
    atom, variance = atom[order], np.median(panel.init_variance)
    atom[:, MU] = prior.base_mean + np.sqrt(variance) * atom[:, MU]
    atom[:, GAMMA] = logit(variance * expit(atom[:, GAMMA]) / max(variance, 1.0))
    return PooledFit(atom, to_logits(to_rows(rows)[np.ix_(order, order)]), shock)
