"""The one way in which moves ask for likelihoods: columns go in, and values and scores come out.

With one regime or fixed paths they are exact. With hidden paths they are unbiased estimates, and
this is the pseudo-marginal method (Andrieu and Roberts, 2009; Andrieu, Doucet and Holenstein,
2010). The chain's state gains, for each series, an importance sample of sixteen paths: the current
one, and fifteen from the look-ahead proposal. The extended target is the prior times the sample's
mean weight times its proposal density. So a move may propose parameters with a fresh sample and
accept on the ratio of prior times mean weight, and a path picked by weight is a posterior draw. The
estimated *score*, the log-likelihood's gradient, is in that state too, so proposals may use it.
"""

import numpy as np

from pymc_msgarch.kernels.numerics.jit import Ints, inner
from pymc_msgarch.kernels.numerics.linking import shared
from pymc_msgarch.kernels.pseudo_marginal.exact import likelihood_given_paths
from pymc_msgarch.kernels.pseudo_marginal.points import adopt_all, load
from pymc_msgarch.kernels.pseudo_marginal.sampled import sample_likelihoods
from pymc_msgarch.kernels.pseudo_marginal.scales import flatten
from pymc_msgarch.kernels.pseudo_marginal.workspace import Workspace

# An estimated score is about as inaccurate as the surrogate's gradient, so HMC blends the two.
_SAMPLED_TRUST = 0.55


@shared
def estimate(work: Workspace, count: int, scored: bool, keep: bool) -> None:
    """Fill in the columns' `log_likelihood`, and their `score` if `scored`.

    Columns that are not wanted, or break a constraint, get minus infinity. With `keep`, an
    importance sample holds the series' current path.
    """
    if work.hidden:
        sample_likelihoods(work, count, scored, keep)
    else:
        likelihood_given_paths(work, count, scored)


@inner
def score_trust(work: Workspace) -> float:
    """The share of the gap between the surrogate's gradient and the score that HMC applies."""
    return _SAMPLED_TRUST if work.hidden else 1.0


def redraw(work: Workspace, series: Ints, scored: bool, keep: bool) -> None:
    """Find these series' likelihoods at the state as it now is."""
    flatten(work, load(work, series))
    estimate(work, len(series), scored, keep)
    adopt_all(work, np.arange(len(series)))


def refresh(work: Workspace, scored: bool = True) -> None:
    """Fill in all the current estimates, by a move that leaves the posterior invariant."""
    redraw(work, np.arange(len(work.state.members)), scored, True)
