"""Move every series to another prior at fixed whitened coordinates, with paths integrated out."""

import numpy as np

from pymc_msgarch.kernels.pseudo_marginal.estimates import estimate
from pymc_msgarch.kernels.pseudo_marginal.laplace import transport, whiten
from pymc_msgarch.kernels.pseudo_marginal.points import adopt_all, load
from pymc_msgarch.kernels.pseudo_marginal.workspace import Workspace


@np.errstate(all="ignore")
def change_prior(before: Workspace, after: Workspace) -> float:
    """Move the series of `after`, a copy of `before` under another prior; the log ratio.

    It counts the series' priors, their likelihoods and the Jacobian. `before` must be refreshed.
    """
    everyone, old, new = np.arange(len(before.state.members)), before.points, after.points
    whiten(before, load(before, everyone))
    new.whitened[:] = old.whitened
    transport(after, load(after, everyone))
    estimate(after, len(everyone), False, False)
    change = new.fit - new.surrogate_value + new.log_likelihood - old.fit - old.error
    log_ratio = change[everyone].sum()
    if not log_ratio > -np.inf:
        return -np.inf
    adopt_all(after, everyone)
    return float(log_ratio)
