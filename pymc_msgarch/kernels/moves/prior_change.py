"""Move every series to another prior at fixed whitened coordinates, with paths integrated out."""

import numpy as np

from pymc_msgarch.kernels.pseudo_marginal.estimates import estimate
from pymc_msgarch.kernels.pseudo_marginal.laplace import transport, whiten
from pymc_msgarch.kernels.pseudo_marginal.points import adopt_all, load
from pymc_msgarch.kernels.pseudo_marginal.workspace import Workspace


@np.errstate(all="ignore")
def change_prior(before: Workspace, after: Workspace) -> float:
    """Move the series of `after`, a copy of `before` under another prior; returns the log ratio.

    It counts the series' priors, their likelihoods and the Jacobian. `before` must be refreshed.
    """
    count, points = load(before, everyone := np.arange(len(before.state.members))), before.points
    whiten(before, count)
    log_ratio = -(points.fit + points.error)[:count].sum()
    transport(after, load(after, everyone))  # the two share their columns
    estimate(after, count, False, False)
    log_ratio += (points.fit - points.surrogate_value + points.log_likelihood)[:count].sum()
    if not log_ratio > -np.inf:
        return -np.inf
    adopt_all(after, everyone)
    return float(log_ratio)
