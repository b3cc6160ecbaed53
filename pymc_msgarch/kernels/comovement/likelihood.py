"""The factor model's likelihood with every factor integrated out, on arrays or tensors."""

from typing import Any

import numpy as np

from pymc_msgarch.kernels.comovement.factor_model import CORRELATIONS, FactorState, Scores


def log_likelihood(
    values: Any, observed: Any, loading: Any, sd: Any, membership: Any, rho: Any, log: Any = np.log
) -> Any:
    """`values` are (N, T), zero where not `observed`; `membership` is (H, N), and `rho` (H,)."""
    sd, rho, counts = sd[:, None], rho[:, None], membership @ observed
    scaled, slopes = values / sd, observed * loading[:, None] / sd
    spread = 1 + (counts - 1) * rho

    def form(p: Any, q: Any) -> Any:
        """`p' inverse(D) q` in each period, for D the residuals' correlations."""
        shared = rho / spread * (membership @ p) * (membership @ q)
        return ((membership @ (p * q) - shared) / (1 - rho)).sum(axis=0)

    precision = 1 + form(slopes, slopes)
    squares = form(scaled, scaled) - form(slopes, scaled) ** 2 / precision
    log_det = ((counts - 1) * log(1 - rho) + log(spread)).sum() + log(precision).sum()
    return -0.5 * (log_det + (observed * log(2 * np.pi * sd**2)).sum() + squares.sum())


def state_log_likelihood(scores: Scores, state: FactorState) -> float:
    """At a point of the chain."""
    used = np.unique(state.group)
    groups = 1.0 * (used[:, None] == state.group), CORRELATIONS[state.level[used]]
    return log_likelihood(scores.values, scores.observed, state.loading, state.sd, *groups)
