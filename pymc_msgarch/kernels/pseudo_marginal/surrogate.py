"""A cheap quadratic approximation to each series' log-likelihood. It only shapes proposals.

The data fix a regime's mean variance far more tightly than its `gamma`, `alpha` or `beta`, along a
curved ridge that no quadratic in those terms fits. So the quadratic is on the *surrogate scale*:
the flat one, with each `gamma` and `beta` replaced by the logs of

    effective intercept = gamma + (alpha + leverage / 2) * square + turnover * entry
    decay rate = 1 - beta + turnover

Their ratio is the mean variance in a regime with these *regime moments*: its lagged squared
residuals average `square`, and it is entered, in a share `turnover` of its periods, at the variance
`entry`. Unlike the unconditional variance, it exists for explosive regimes too.

Each series has V such quadratics, for different places; see `variants`.
"""

import math
from typing import NamedTuple

import numpy as np

from pymc_msgarch.kernels.model.recursion import expected_news, next_variance
from pymc_msgarch.kernels.numerics.jit import Flags, Floats, inner
from pymc_msgarch.kernels.pseudo_marginal.series_vector import Layout
from pymc_msgarch.kernels.state import ALPHA, BETA, GAMMA, LEVERAGE, N_TERMS


class Surrogate(NamedTuple):
    """`constant + slope' d - d' information d / 2`, for `d = surrogate_vector - centre`."""

    moments: Floats  # (V, N, K, 3) square, turnover, entry
    centre: Floats  # (V, N, D)
    constant: Floats  # (V, N)
    slope: Floats  # (V, N, D)
    information: Floats  # (V, N, D, D)
    expansion_point: Floats  # (V, N, D) mean of the flat vectors it was fitted to
    own: Flags  # (V, N, K)
    beta_range: Floats  # (V, N, K, 2)
    atom_mean: Floats  # (V, N, K, P)
    atom_lower: Floats  # (V, N, K, P, P) Cholesky factor of the atoms' precision
    atom_log_det: Floats  # (V, N, K) of that factor
    log_mass: Floats  # (V, N) a rough log posterior probability
    share: Floats  # (V, N, K) of the proposals of a new atom


def flat_surrogate(surrogate: Surrogate) -> Surrogate:
    """Constant surrogates, under which whitened coordinates equal non-centred ones."""
    names = ("constant", "slope", "information")
    return surrogate._replace(**{name: np.zeros_like(getattr(surrogate, name)) for name in names})


@inner
def effective_intercept(gamma: float, alpha: float, leverage: float, moments: Floats) -> float:
    """One regime's, as in the module's formula."""
    square, down = expected_news(moments[0])
    return next_variance(gamma, alpha, moments[1], leverage, square, down, moments[2])


@inner
def surrogate_vector(flat: Floats, moments: Floats, layout: Layout) -> tuple[Floats, Floats]:
    """`flat` on the surrogate scale; (K, 5) slopes of log intercept, or in `beta` of log decay."""
    vector, slopes = flat.copy(), np.zeros((layout.n_regimes, N_TERMS))
    for k in range(layout.n_regimes):
        first, turnover = k * layout.n_terms, moments[k, 1]
        square, down = expected_news(moments[k, 0])
        leverage = flat[first + LEVERAGE] if layout.n_terms > LEVERAGE else 0.0
        intercept = effective_intercept(
            flat[first + GAMMA], flat[first + ALPHA], leverage, moments[k]
        )
        decay = 1.0 - flat[first + BETA] + turnover
        vector[first + GAMMA], vector[first + BETA] = math.log(intercept), math.log(decay)
        slopes[k, GAMMA], slopes[k, ALPHA] = 1.0 / intercept, square / intercept
        slopes[k, BETA], slopes[k, LEVERAGE] = -1.0 / decay, down / intercept
    return vector, slopes


@inner
def _pull_back(values: Floats, first: int, stride: int, slopes: Floats, layout: Layout) -> None:
    """Turn derivatives on the surrogate scale, at `first + stride * j`, into flat ones."""
    for k in range(layout.n_regimes):
        regime = first + stride * k * layout.n_terms
        for p in range(ALPHA, layout.n_terms, LEVERAGE - ALPHA):
            values[regime + stride * p] += slopes[k, p] * values[regime + stride * GAMMA]
        for p in (GAMMA, BETA):
            values[regime + stride * p] *= slopes[k, p]


@inner
def surrogate_at(
    surrogate: Surrogate, row: tuple[int, int], flat: Floats, layout: Layout
) -> tuple[float, Floats]:
    """The value less `constant`, and the flat gradient, for a (variant, series) row."""
    vector, slopes = surrogate_vector(flat, surrogate.moments[row], layout)
    (variant, series), value, gradient = row, 0.0, np.empty(len(flat))
    for j in range(len(flat)):
        vector[j] -= surrogate.centre[variant, series, j]
    for j in range(len(flat)):
        product = 0.0
        for m in range(len(flat)):
            product += surrogate.information[variant, series, j, m] * vector[m]
        gradient[j] = surrogate.slope[variant, series, j] - product
        value += (gradient[j] + 0.5 * product) * vector[j]
    _pull_back(gradient, 0, 1, slopes, layout)
    return value, gradient


@inner
def information_at(
    surrogate: Surrogate, row: tuple[int, int], flat: Floats, layout: Layout
) -> Floats:
    """The surrogate's Gauss-Newton information on the flat scale, (D, D)."""
    slopes, size = surrogate_vector(flat, surrogate.moments[row], layout)[1], len(flat)
    information = surrogate.information[row].copy()
    values = information.reshape(size * size)
    for j in range(size):
        _pull_back(values, j * size, 1, slopes, layout)
    for j in range(size):
        _pull_back(values, j, size, slopes, layout)
    return information
