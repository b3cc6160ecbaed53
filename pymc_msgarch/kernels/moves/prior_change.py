"""Move every series to another prior at fixed whitened coordinates, with paths integrated out."""

import numpy as np

from pymc_msgarch.kernels.numerics.jit import kernel
from pymc_msgarch.kernels.numerics.references import refer
from pymc_msgarch.kernels.pseudo_marginal.estimates import adopt, await_estimates, request
from pymc_msgarch.kernels.pseudo_marginal.laplace import log_density, make_laplace, unwhiten, whiten
from pymc_msgarch.kernels.pseudo_marginal.series_vector import allowed
from pymc_msgarch.kernels.pseudo_marginal.workspace import CURRENT, PROPOSED, Workspace


@kernel
def change_prior(before: Workspace, after: Workspace, rng: np.random.Generator) -> float:
    """Move the series of `after`, a copy of `before` under another prior; the log ratio.

    It counts the series' priors, their likelihoods and the Jacobian. `before` must be refreshed.
    """
    old, new, log_ratio = refer(before), refer(after), 0.0
    for i in range(len(old.state.members)):
        laplace = make_laplace(old, i)
        whitened = whiten(laplace, old.layout)
        log_ratio -= log_density(
            laplace.shapes, unwhiten(laplace, whitened, old.layout), old.layout
        )
        laplace = make_laplace(new, i)
        point = unwhiten(laplace, whitened, new.layout)
        if not allowed(point.vector, new.prior, new.layout):
            await_estimates(new)
            return -np.inf
        log_ratio += log_density(laplace.shapes, point, new.layout)
        request(new, i, point.vector, False, rng)
    await_estimates(new)
    for i in range(len(old.state.members)):
        log_ratio += new.estimates.log_likelihood[PROPOSED, i]
        log_ratio -= old.estimates.log_likelihood[CURRENT, i]
        adopt(new, i)
    return log_ratio
