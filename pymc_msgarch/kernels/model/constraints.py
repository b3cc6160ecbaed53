"""The order of the regimes and stationarity, on arrays and tensors of terms (..., K, 5).

`coordinates.admissible` is the compiled test, for one series.
"""

from typing import Any

from pymc_msgarch.kernels.model.recursion import persistence
from pymc_msgarch.kernels.state import (
    ALPHA,
    BETA,
    BY_MEAN,
    BY_VOLATILITY,
    GAMMA,
    LEVERAGE,
    MU,
    UNORDERED,
)

ORDERS = {None: UNORDERED, "mean": BY_MEAN, "volatility": BY_VOLATILITY}
MOST_REGIMES = 127  # paths are int8


def check_regimes(order_by: Any, n_regimes: int = 1) -> None:
    """Refuse an unknown order, or more regimes than a path can number."""
    if n_regimes > MOST_REGIMES:
        raise ValueError(f"n_regimes must be at most {MOST_REGIMES}, got {n_regimes}.")
    if order_by not in ORDERS:
        raise ValueError(f"order_by must be 'mean', 'volatility' or None, got {order_by!r}.")


def order_margins(terms: Any, order: int) -> Any:
    """By how much each regime follows the one before it; with no order there are no margins."""
    if order == UNORDERED:
        return terms[..., :0, MU]
    rising = -terms[..., MU] if order == BY_MEAN else terms[..., GAMMA]
    return rising[..., 1:] - rising[..., :-1]


def is_stationary(terms: Any, down_share: Any = 0.5) -> Any:
    """Whether each regime's expected variance would stay finite if it lasted."""
    return persistence(terms[..., ALPHA], terms[..., BETA], terms[..., LEVERAGE], down_share) < 1
