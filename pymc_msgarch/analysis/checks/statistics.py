"""Posterior predictive checks of the features that matter in returns."""

from typing import Any

import numpy as np
import xarray as xr

from pymc_msgarch.analysis.checks.predictive import replicate
from pymc_msgarch.compat.arviz import Trace
from pymc_msgarch.inputs.arguments import check_counts
from pymc_msgarch.kernels.numerics.jit import Floats
from pymc_msgarch.trace.filtering import DEFAULT_DRAWS, filter_draws
from pymc_msgarch.trace.fit import Fit, read_fit

STATISTICS = ("sd", "skewness", "kurtosis", "squares_autocorrelation", "pit_distance")
_SUMMARIES = ("observed", "lower", "median", "upper", "p_value")


def predictive_checks(
    idata: Trace,
    *,
    lags: int = 10,
    panel: str | None = None,
    max_draws: int | None = DEFAULT_DRAWS,
    random_seed: Any = None,
) -> xr.Dataset:
    r"""Set each series beside replicates of it, one a draw, with fresh paths and shocks.

    With :math:`z_t` a series less its mean and over its standard deviation, the statistics are

    - `sd`, `skewness` :math:`\overline{z^3}` and `kurtosis` :math:`\overline{z^4}` (3 if normal);
    - `squares_autocorrelation`, that of :math:`z_t^2`, averaged over lags 1 to `lags`;
    - `pit_distance`, the Kolmogorov-Smirnov distance :math:`\sup_u |\hat F(u) - u|` between the
      PIT values under a draw and the uniform law that a replicate's would follow.

    Replicates are those of `with_posterior_predictive`.

    Parameters
    ----------
    idata, panel, max_draws
        As in `regime_probabilities`.
    lags
        How many lags to average the autocorrelation over.
    random_seed : int or Generator, optional

    Returns
    -------
    Dataset
        Over (series, statistic): `observed` (for `pit_distance`, its mean over draws); the
        replicates' 5%, 50% and 95% quantiles `lower`, `median` and `upper`; and `p_value`, the
        share of draws whose replicate is at least the observed value. A share near 0 or 1 marks
        a feature that the model misses; for `pit_distance` only one near 0 does. Replicates that
        overflow are left out, with a warning, and a constant series has NaN for its ratios.
    """
    check_counts(lags=lags)
    fit = read_fit(idata, panel=panel, max_draws=max_draws)
    if lags >= len(fit.time):
        raise ValueError(f"lags must be below the {len(fit.time)} periods, got {lags}.")
    rng = np.random.default_rng(random_seed)
    table = np.array([_check(fit, series, lags, rng) for series in range(len(fit.series))])
    labelled = fit.label(table, "series", "statistic", "summary")
    labelled = labelled.assign_coords(statistic=list(STATISTICS), summary=list(_SUMMARIES))
    return labelled.to_dataset("summary")


def _check(fit: Fit, series: int, lags: int, rng: np.random.Generator) -> list[list[float]]:
    present = ~np.isnan(fit.returns[series])
    pit = filter_draws(fit, series, lambda result, _: result.pit[:, present], pit=True)
    observed = [*_features(fit.returns[series, None], present, lags), _distance_from_uniform(pit)]
    replicated = _features(replicate(fit, series, rng), present, lags)
    replicated.append(_distance_from_uniform(rng.random(pit.shape)))
    return [_compare(*pair) for pair in zip(observed, replicated, strict=True)]


def _compare(observed: Floats, replicated: Floats) -> list[Any]:
    usable = np.isfinite(observed + replicated)
    if not usable.any():
        return [observed.mean(), *[np.nan] * 4]
    quantiles = np.quantile(replicated[usable], [0.05, 0.5, 0.95])
    return [observed.mean(), *quantiles, np.mean((replicated >= observed)[usable])]


@np.errstate(all="ignore")
def _features(returns: Floats, present: np.ndarray, lags: int) -> list[Floats]:
    """The statistics but the last, for each row of `returns`."""
    centred = returns[:, present] - returns[:, present].mean(axis=1, keepdims=True)
    sd = centred.std(axis=1)
    z = np.where(np.isfinite(sd)[:, None], centred / sd[:, None], np.nan)
    squares = z * z
    # Zeros at the gaps keep the lags in calendar periods.
    excess = np.zeros(returns.shape)
    excess[:, present] = squares - 1.0
    products = sum(np.vecdot(excess[:, lag:], excess[:, :-lag]) for lag in range(1, lags + 1))
    autocorrelation = products / (lags * np.vecdot(excess, excess))
    return [sd, (squares * z).mean(axis=1), (squares * squares).mean(axis=1), autocorrelation]


def _distance_from_uniform(values: Floats) -> Floats:
    count = values.shape[1]
    midpoints = (np.arange(count) + 0.5) / count
    return np.abs(np.sort(values, axis=1) - midpoints).max(axis=1) + 0.5 / count
