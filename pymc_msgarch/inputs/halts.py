"""Returns that stand still, as when trading is halted or rare and the last price is repeated."""

import numpy as np

LONGEST_STILL_RUN = 8  # a longer one is a halt
OFTEN_STILL, FEWEST_TO_JUDGE = 0.2, 20  # a share of a series' returns, and their number
_STILL = 0.01  # of the series' mean size; a rounded or converted price need not repeat exactly


def halted(returns: np.ndarray) -> np.ndarray:
    """Which of (T, N) returns lie in a halt. A missing return neither ends one nor counts."""
    size = _mean_size(returns)
    so_far, to_come = _still_run(returns, size), _still_run(returns[::-1], size)[::-1]
    return so_far + to_come - 1 > LONGEST_STILL_RUN


def repeated(returns: np.ndarray) -> np.ndarray:
    """Which of (T, N) returns stand still outside a halt, in the series where that is frequent."""
    rest = np.where(halted(returns), np.nan, returns)
    still, count = abs(rest) <= _STILL * _mean_size(rest), (~np.isnan(rest)).sum(axis=0)
    return still & (count >= FEWEST_TO_JUDGE) & (still.sum(axis=0) >= OFTEN_STILL * count)


def without_halts(returns: np.ndarray, n_fitted: int | None = None) -> np.ndarray:
    """With NaN once a halt has shown itself. After the first `n_fitted`, no later row is used."""
    masked = returns.copy(order="K")
    masked[_still_run(returns, _mean_size(returns[:n_fitted])) > LONGEST_STILL_RUN] = np.nan
    return masked


def _mean_size(returns: np.ndarray) -> np.ndarray:
    return np.ma.masked_invalid(abs(returns)).mean(axis=0).filled(0.0)


def _still_run(returns: np.ndarray, size: np.ndarray) -> np.ndarray:
    """Each still return's place in its run, from one; zero for the others."""
    still, moved = abs(returns) <= _STILL * size, abs(returns) > _STILL * size
    count = still.cumsum(axis=0)
    return still * (count - np.maximum.accumulate(np.where(moved, count, 0), axis=0))
