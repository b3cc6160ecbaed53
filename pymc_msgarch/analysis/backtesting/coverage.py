"""Tests of a value at risk's exceedances, and of the losses beyond it."""

import numpy as np
import xarray as xr
from scipy import fft, special, stats

_AMBER, _RED = (
    0.95,
    0.9999,
)  # the chance of at most so many exceedances, from which each light shows
_CELLS = 200  # into which one exceedance's depth is divided


def coverage_tests(exceeded: xr.DataArray, observed: xr.DataArray) -> xr.Dataset:
    """Kupiec's and Christoffersen's tests along `time`, for `exceeded` with a `level` coordinate.

    Kupiec's compares the rate of exceedances with the level. The independence test compares the
    rates after an exceedance and after none, over pairs of neighbouring observed periods.
    Christoffersen's conditional coverage test is their sum. Without data a test is NaN.
    """
    count, hits = observed.sum("time"), exceeded.sum("time")
    level = exceeded["level"]
    promised = special.xlogy(hits, level) + special.xlogy(count - hits, 1 - level)
    kupiec = (2 * (_best_log_likelihood(hits, count) - promised)).where(count > 0)

    paired = observed & observed.shift(time=1, fill_value=False)
    follows_hit = exceeded.shift(time=1, fill_value=False)

    def best(periods: xr.DataArray) -> xr.DataArray:
        return _best_log_likelihood((exceeded & periods).sum("time"), periods.sum("time"))

    apart = best(paired & follows_hit) + best(paired & ~follows_hit)
    independence = (2 * (apart - best(paired))).where(paired.any("time"))

    tests = xr.Dataset({"n_scored": count, "exceedance_rate": hits / count.where(count > 0)})
    for name, statistic, degrees in (
        ("kupiec", kupiec, 1),
        ("independence", independence, 1),
        ("christoffersen", kupiec + independence, 2),
    ):
        statistic = statistic.clip(min=0.0)  # rounding can leave it just below
        tests[f"{name}_statistic"] = statistic
        tests[f"{name}_p_value"] = statistic.copy(data=stats.chi2.sf(statistic, degrees))
    below = hits.copy(data=stats.binom.cdf(*xr.broadcast(hits, count, level)))
    light = xr.where(below < _AMBER, "green", xr.where(below < _RED, "amber", "red"))
    tests["traffic_light"] = xr.where(count > 0, xr.where(hits > 0, light, "green"), "")
    return tests


def shortfall_test(pit: xr.DataArray, level: xr.DataArray) -> xr.Dataset:
    """Du and Escanciano's (2017) test that losses lie no deeper in the tail than forecast.

    Each period counts `1 - pit / level` where that is positive, which averages the exceedances over
    all the quantiles that make up the expected shortfall. The statistic is their sum as a z-score.
    The p-value is one-sided, and exact: under a right forecast each positive count is uniform.
    """
    count, total = pit.count("time"), (1 - pit / level).clip(min=0).sum("time")
    z = (total - count * level / 2) / np.sqrt(count.where(count > 0) * level * (1 / 3 - level / 4))
    p_value = xr.apply_ufunc(_chance_of_deeper, total, count, level, vectorize=True)
    return xr.Dataset({"shortfall_statistic": z, "shortfall_p_value": p_value.where(count > 0)})


def _chance_of_deeper(total: float, count: int, level: float) -> float:
    most = stats.binom.isf(1e-12, count, level) + 2
    if total <= 0 or total >= most:
        return float(total <= 0)
    size = fft.next_fast_len(int(most) * _CELLS)
    uniform = fft.rfft(np.r_[0.5, np.ones(_CELLS - 1), 0.5] / _CELLS, size)
    chances = fft.irfft((1 - level + level * uniform) ** count, size)
    above = 1 - np.interp(total * _CELLS, np.arange(size) + 0.5, np.cumsum(chances))
    return float(np.clip(above, 0.0, 1.0))


def _best_log_likelihood(hits: xr.DataArray, count: xr.DataArray) -> xr.DataArray:
    """Of Bernoulli trials, at their own rate."""
    rate = hits / np.maximum(count, 1)
    return special.xlogy(hits, rate) + special.xlogy(count - hits, 1 - rate)
