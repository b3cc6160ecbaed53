"""A cheap quadratic approximation to each series' log-likelihood. It only shapes proposals.

The data fix a regime's mean variance far more tightly than its `gamma`, `alpha` or `beta`, along a
curved ridge that no quadratic in those terms fits. So the quadratic is on the *surrogate scale*:
the flat one (see `scales`), with each `gamma` and `beta` replaced by the logs of

    effective intercept = gamma + (alpha + leverage / 2) * square + turnover * entry
    decay rate = 1 - beta + turnover

Their ratio is the mean variance in a regime with these *regime moments*: its lagged squared
residuals average `square`, and it is entered, in a share `turnover` of its periods, at the variance
`entry`. Unlike the unconditional variance, it exists for explosive regimes too.

The likelihood may have several modes, so each series has V *variants* of its surrogate. Variant 0
applies when all its clusters are large. Each other variant *owns* one regime or all: there the
series is alone or in a small cluster. Each variant also holds a normal fitted to its atoms, which
says where it applies and proposes new atoms.
"""

from typing import Any, NamedTuple

import numpy as np

from pymc_msgarch.kernels.model.recursion import expected_news, next_variance
from pymc_msgarch.kernels.numerics.jit import Flags, Floats, inlined
from pymc_msgarch.kernels.numerics.lanes import WIDTH
from pymc_msgarch.kernels.pseudo_marginal.series_vector import Layout

APART = 1  # the variant that is fitted to the chain's points while the series is in a small cluster
MODES = 3  # variants come in groups of this many, which own the same regimes but fit other modes


class Surrogate(NamedTuple):
    """`constant + slope' d - d' information d / 2`, for `d` the distance from `centre`."""

    moments: Floats  # (V, N, K, 3) square, turnover, entry
    centre: Floats  # (V, N, D)
    constant: Floats  # (V, N)
    slope: Floats  # (V, N, D)
    information: Floats  # (V, N, D, D)
    expansion_point: Floats  # (V, N, D) mean of the flat vectors it was fitted to
    own: Flags  # (V, N, K)
    log_mass: Floats  # (V, N) a rough log posterior probability; minus infinity if unknown
    # The normals have the variants last, padded to whole lanes.
    atom_mean: Floats  # (N, K, P, V)
    atom_lower: Floats  # (N, K, P, P, V) Cholesky factor of the atoms' precision
    atom_log_det: Floats  # (N, K, V) of that factor
    share: Floats  # (N, K, V) of the proposals of a new atom


NORMALS = ("atom_mean", "atom_lower", "atom_log_det", "share")


def variants_first(surrogate: Surrogate) -> Surrogate:
    """The same arrays, with the normals viewed like the rest."""
    views = (np.moveaxis(getattr(surrogate, name), -1, 0)[: len(surrogate.own)] for name in NORMALS)
    return surrogate._replace(**dict(zip(NORMALS, views, strict=True)))


def list_variants(n_regimes: int) -> Flags:
    """The regimes that each variant owns (V, K). The last two groups own them all."""
    everywhere, singly = np.ones((1, n_regimes), bool), np.eye(n_regimes, dtype=bool)
    modes = np.unique(np.vstack([everywhere, singly]), axis=0).repeat(MODES, axis=0)
    return np.vstack([~everywhere, everywhere, modes, modes[-MODES:]])


def blank_surrogate(n_series: int, layout: Layout) -> Surrogate:
    """Constant surrogates, for every variant."""
    own = np.repeat(list_variants(layout.n_regimes)[:, None], n_series, axis=1)
    shape, size, atom = own.shape[:2], len(layout.kind), (layout.n_regimes, layout.n_terms)
    quadratics = ((layout.n_regimes, 3), (size,), (), (size,), (size, size), (size,))
    padded = -(-len(own) // WIDTH) * WIDTH
    tails = (atom, (*atom, layout.n_terms), atom[:1], atom[:1])
    normals = [np.zeros((n_series, *tail, padded)) for tail in tails]
    first = [np.zeros(shape + tail) for tail in quadratics]
    log_mass = np.where(own.any(axis=-1), -np.inf, 0.0)
    return Surrogate._make([*first, own, log_mass, *normals])


@inlined
def ridge_terms(gamma: Any, alpha: Any, beta: Any, leverage: Any, moments: Any) -> tuple[Any, Any]:
    """The effective intercept and the decay rate, for numbers, arrays and lanes alike."""
    square, down = expected_news(moments[0])
    intercept = next_variance(gamma, alpha, moments[1], leverage, square, down, moments[2])
    return intercept, 1.0 - beta + moments[1]
