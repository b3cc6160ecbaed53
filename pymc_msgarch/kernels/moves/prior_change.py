"""Taking every series from one prior to another at a fixed offset, with its path integrated out."""

import numpy as np

from pymc_msgarch.kernels.numerics.jit import kernel
from pymc_msgarch.kernels.numerics.references import refer
from pymc_msgarch.kernels.pseudo_marginal.estimates import adopt, estimate
from pymc_msgarch.kernels.pseudo_marginal.laplace import locate, log_density, make_frame, place
from pymc_msgarch.kernels.pseudo_marginal.series_vector import allowed
from pymc_msgarch.kernels.pseudo_marginal.workspace import CURRENT, Scene


@kernel
def change_prior(before: Scene, after: Scene, rng: np.random.Generator) -> float:
    """Move the series of `after`, a copy of `before` under another prior; the log ratio.

    It counts the series' priors, their likelihoods and the Jacobian. `before` must be refreshed.
    """
    old, new, log_ratio = refer(before), refer(after), 0.0
    for i in range(len(old.state.members)):
        frame = make_frame(old, i)
        offset = locate(frame, old.layout)
        log_ratio -= log_density(frame.shapes, place(frame, offset, old.layout), old.layout)
        frame = make_frame(new, i)
        site = place(frame, offset, new.layout)
        if not allowed(site.vector, new.prior, new.layout):
            return -np.inf
        log_ratio += log_density(frame.shapes, site, new.layout)
        log_ratio += estimate(new, i, site.vector, False, rng)
        log_ratio -= old.estimates.log_likelihood[CURRENT, i]
        adopt(new, i)
    return log_ratio
