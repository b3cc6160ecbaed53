"""The market multiplier's recursion. Leading axes, such as simulated paths, broadcast.

With `z` a return over its series' sd, `u = 0.8 z / level` its size against the recent past, and
`E_h` an exponentially weighted average of earlier periods with half-life `h`:

    level[i]     = E_40(|z[i]|) + 0.05
    trend[i]     = E_20(u[i])
    surprise     = E_3(mean of |u|) + 0.02
    market_trend = E_6(mean of u)
    log g[i]     = b0 + b1 log(level[i]) + b2 trend[i] + b3 log(surprise) + b4 market_trend

`z` and `u` are cut off at five, so `g` is bounded. An average skips periods with nothing observed.
Saved fits hold these states, so the constants are part of the format.
"""

from typing import Any, NamedTuple

import numpy as np

from pymc_msgarch.kernels.numerics.jit import Floats

_CUT, _TYPICAL_SIZE = 5.0, 0.8


class Averages(NamedTuple):
    """What the past has left, before a period."""

    level: Floats  # (..., N)
    trend: Floats  # (..., N)
    surprise: Floats  # (..., 1)
    market_trend: Floats  # (..., 1)


_RATES = [1.0 - 0.5 ** (1.0 / half_life) for half_life in (40, 20, 3, 6)]


class Market(NamedTuple):
    """All that is needed to carry on."""

    sd: Floats  # (N,)
    coefficients: Floats  # (5,) b
    averages: Averages

    def multiplier(self) -> Floats:
        """(..., N) `g` in the next period."""
        terms = zip(self.coefficients[1:], regressors(self.averages), strict=True)
        return np.exp(self.coefficients[0] + sum(b * x for b, x in terms))

    def after(self, returns: Floats) -> "Market":
        """One period on, given its (..., N) returns."""
        return self._replace(averages=_advance(self.averages, returns / self.sd))

    def through(self, returns: Floats) -> tuple[Floats, "Market"]:
        """The (T, N) multipliers of these returns, and the state after them."""
        past = history(returns / self.sd, self.averages)
        end = Averages._make(values[-1] for values in past)
        return self._replace(averages=past).multiplier()[:-1], self._replace(averages=end)


def regressors(averages: Averages) -> list[Floats]:
    """What `b1` to `b4` multiply."""
    level, trend, surprise, market_trend = averages
    return [np.log(level), trend, np.log(surprise), market_trend]


def history(z: Floats, start: Averages | None = None) -> Averages:
    """The averages before each of (T, N) periods and after the last, so with T + 1 rows."""
    own = np.ones(z.shape[1])
    states = [start or Averages(_TYPICAL_SIZE * own, 0 * own, _TYPICAL_SIZE * own[:1], 0 * own[:1])]
    for row in z:
        states.append(_advance(states[-1], row))
    return Averages._make(map(np.array, zip(*states, strict=True)))


def _advance(averages: Averages, z: Floats) -> Averages:
    u = np.clip(_TYPICAL_SIZE * z / averages.level, -_CUT, _CUT)
    news = (np.minimum(abs(z), _CUT) + 0.05, u, _mean(abs(u)) + 0.02, _mean(u))
    return Averages._make(
        np.where(np.isnan(new), old, old + rate * (new - old))
        for old, new, rate in zip(averages, news, _RATES, strict=True)
    )


def _mean(values: Floats) -> Any:
    """Over the series observed; NaN if none is."""
    count = (values == values).sum(axis=-1, keepdims=True)
    return np.nansum(values, axis=-1, keepdims=True) / np.where(count > 0, count, np.nan)
