"""Likelihood-ratio tests of a value at risk's exceedances."""

import numpy as np
import xarray as xr
from scipy import special, stats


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
    return tests


def _best_log_likelihood(hits: xr.DataArray, count: xr.DataArray) -> xr.DataArray:
    """Of Bernoulli trials, at their own rate."""
    rate = hits / np.maximum(count, 1)
    return special.xlogy(hits, rate) + special.xlogy(count - hits, 1 - rate)
