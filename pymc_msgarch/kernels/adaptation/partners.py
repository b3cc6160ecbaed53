"""Which series may leave the large clusters, alone or with a partner, as their fits suggest.

A pair can be far likelier to leave than either series alone, since the low prior density of an
unusual atom counts only once if they share it.
"""

import numpy as np

from pymc_msgarch.kernels.adaptation.importance_fit import ImportanceFit, log_sum
from pymc_msgarch.kernels.moves.own_atoms import draw_alone, log_members, terms_by_regime
from pymc_msgarch.kernels.numerics.jit import Floats, Ints

_COMPARED = 24  # how many of the likeliest series are compared, and at how many points each


def _log_together(fits: list[ImportanceFit], k: int) -> Floats:
    """The log odds that each two series have a cluster to themselves in regime `k`."""
    work, weights = fits[0].work, [fit.weights_alone(k) for fit in fits]
    vectors = np.vstack([fit.draw(own, _COMPARED) for fit, own in zip(fits, weights, strict=True)])
    terms = terms_by_regime(vectors, work.layout)[k : k + 1]
    atoms, alone = draw_alone(work, terms)
    # The odds that one point joins another's atom, against having its own.
    logs = np.fmax(log_members(terms, atoms, work.prior)[0] - alone.T.clip(-1e3), -1e3)
    logs[np.isneginf(alone[0])] = -1e3  # the base measure rules out that point's atom
    blocks = logs.reshape(2 * (len(fits), _COMPARED)).swapaxes(1, 2)
    masses = np.log([own.sum() / _COMPARED for own in weights])
    return log_sum(blocks.reshape(len(fits), len(fits), -1)) + masses + masses[:, None]


def find_partners(fits: list[ImportanceFit]) -> tuple[Ints, Floats]:
    """Each series' likeliest partner, and its log odds of being in a small cluster."""
    odds = np.array([log_sum(fit.log_mass[1:]) for fit in fits])  # variant 0 owns no regime
    series = np.argsort(-odds)[:_COMPARED]
    by_regime = [_log_together([fits[i] for i in series], k) for k in range(len(fits[0].large))]
    together = np.logaddexp.reduce(by_regime)
    together = np.fmax(together, together.T).clip(-1e300)
    np.fill_diagonal(together, -np.inf)
    partners = np.full(len(fits), series[0])
    partners[series] = series[together.argmax(axis=1)]
    odds[series] = np.logaddexp(odds[series], together.max(axis=1))
    return partners, odds
