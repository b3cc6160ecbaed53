"""Regime probabilities, volatility and durations. None of them needs stored paths."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from pymc_msgarch.compat.arviz import Trace
from pymc_msgarch.kernels.numerics.jit import Floats
from pymc_msgarch.kernels.posterior.filter import DEFAULT_BINS, Filtered
from pymc_msgarch.trace.filtering import DEFAULT_DRAWS, filter_draws, return_moments
from pymc_msgarch.trace.fit import Fit, read_fit
from pymc_msgarch.trace.shifts import common_beliefs, mean_transition, refuse_hidden_shift

KINDS = ("predicted", "filtered", "smoothed")


def regime_probabilities(
    idata: Trace,
    kind: str = "smoothed",
    *,
    common: bool = False,
    panel: str | None = None,
    max_draws: int | None = DEFAULT_DRAWS,
    n_bins: int = DEFAULT_BINS,
) -> xr.DataArray:
    r"""The probability of each regime in each period, averaged over the posterior.

    .. math:: \frac{1}{D} \sum_{d=1}^D \Pr(s_{it} = k \mid y_{i,1:u}, \theta^{(d)})

    Parameters
    ----------
    idata
        The trace of a fit.
    kind
        Which returns are used: "predicted" those before the period (:math:`u = t - 1`),
        "filtered" the period's own too (:math:`u = t`), and "smoothed" all (:math:`u = T`). The
        draws :math:`\theta^{(d)}` were fitted to all of them in any case, so use `backtest` to
        judge a rule without hindsight.
    common
        Give those of a coupled model's common regime, over (time, regime). Its predicted and
        filtered probabilities are approximate, since that filter keeps one variance for each series
        and regime. Rows added after the fit are only filtered.
    panel
        The panel's name, if the trace holds several.
    max_draws
        The most draws to use, evenly spaced in each chain; None uses all. Time is proportional.
        The default leaves a Monte Carlo error of about a fourteenth of the posterior sd.
    n_bins
        The filter's resolution, a multiple of 16. Double it to check the accuracy.

    Returns
    -------
    DataArray
        Over (series, time, regime); NaN before a series' first observation. In a later gap the
        probabilities, like `volatility`, are forecasts.
    """
    _check_kind(kind)
    fit = read_fit(idata, panel=panel, max_draws=max_draws)
    if common:
        found = _common_probabilities(fit, read_fit(idata, panel=panel), kind)
        return fit.label(found, "time", "regime").rename("probability").assign_attrs(kind=kind)

    def extract(result: Filtered, draws: slice) -> Floats:
        return getattr(result, kind).probabilities.sum(axis=0, keepdims=True)

    sums = [
        filter_draws(fit, series, extract, smooth=kind == "smoothed", n_bins=n_bins).sum(axis=0)
        for series in range(len(fit.series))
    ]
    probabilities = fit.label(np.stack(sums) / fit.n_draws, "series", "time", "regime")
    return _once_started(fit, probabilities).rename("probability").assign_attrs(kind=kind)


def _common_probabilities(fit: Fit, whole: Fit, kind: str) -> Floats:
    """Drawn paths are cheap to count, so those of the `whole` fit are used."""
    if "coupling" not in fit:
        raise ValueError("The model has no common regime. Fit it with coupled=True.")
    paths = whole.draws("common_regime")
    drawn = np.stack([(paths == k).mean(axis=0) for k in fit.regimes], axis=1)
    if kind == "smoothed" and paths.min() >= 0:
        return drawn
    if kind != "smoothed":
        refuse_hidden_shift(fit)
    beliefs = common_beliefs(fit)
    if kind == "predicted":
        ahead = (beliefs @ fit.draws("common_regime_transition")).mean(axis=0)
        return np.vstack([np.full(len(fit.regimes), 1 / len(fit.regimes)), ahead[:-1]])
    return np.where((paths[0] < 0)[:, None] | (kind == "filtered"), beliefs.mean(axis=0), drawn)


def volatility(
    idata: Trace,
    kind: str = "predicted",
    *,
    quantiles: Sequence[float] | None = None,
    panel: str | None = None,
    max_draws: int | None = DEFAULT_DRAWS,
    n_bins: int = DEFAULT_BINS,
) -> xr.DataArray:
    r"""The conditional standard deviation of each period's return, in the returns' units.

    For one draw it counts the GARCH variance and the doubt about which regime's mean applies:

    .. math::
        \sigma_{it}^2 = \mathrm{E}[h_{it} \mid y_{i,1:u}, \theta]
            + \mathrm{Var}[\mu_{i,s_{it}} \mid y_{i,1:u}, \theta]

    The default, :math:`u = t - 1`, is :math:`\mathrm{Var}[y_{it} \mid y_{i,1:t-1}, \theta]`, and
    with one regime it is the usual GARCH volatility. Any multiplier is included.

    Parameters
    ----------
    idata, kind, panel, max_draws, n_bins
        As in `regime_probabilities`.
    quantiles
        Give these posterior quantiles of :math:`\sigma_{it}` instead of its posterior mean:
        `(0.05, 0.5, 0.95)` is a 90% interval and the median. They show the uncertainty about the
        parameters; the path is averaged over.

    Returns
    -------
    DataArray
        Over (series, time), or (quantile, series, time); NaN before a series' first observation.
    """
    _check_kind(kind)
    levels = None if quantiles is None else np.atleast_1d(np.asarray(quantiles, dtype=float))
    if levels is not None and not (levels.ndim == 1 and np.all((levels >= 0) & (levels <= 1))):
        raise ValueError(f"quantiles must be numbers from 0 to 1, got {quantiles!r}.")
    fit = read_fit(idata, panel=panel, max_draws=max_draws)

    def summary(series: int) -> Floats:
        def extract(result: Filtered, draws: slice) -> Floats:
            return np.sqrt(return_moments(getattr(result, kind), fit.terms[draws, series])[1])

        sd = filter_draws(fit, series, extract, smooth=kind == "smoothed", n_bins=n_bins)
        sd *= fit.multiplier[series]
        return sd.mean(axis=0) if levels is None else np.quantile(sd, levels, axis=0)

    values = np.stack([summary(series) for series in range(len(fit.series))], axis=-2)
    if levels is None:
        labelled = fit.label(values, "series", "time")
    else:
        labelled = fit.label(values, "quantile", "series", "time").assign_coords(quantile=levels)
    return _once_started(fit, labelled).rename("volatility").assign_attrs(kind=kind)


def expected_durations(idata: Trace, *, panel: str | None = None) -> xr.DataArray:
    r"""The expected length of a stay in each regime, in periods, for every draw.

    .. math:: 1 / (1 - \mathrm{transition}_{ikk})

    It uses the parameters alone; shifted transitions are first averaged over the fitted periods.
    Summarise it by quantiles: where a stay probability may be near one, the posterior mean is ruled
    by a few draws.

    Parameters
    ----------
    idata, panel
        As in `regime_probabilities`.

    Returns
    -------
    DataArray
        Over (chain, draw, series, regime); infinite for a regime that is never left.
    """
    fit = read_fit(idata, panel=panel)
    # Adding up the moves keeps the digits that 1 - stay would lose.
    leave = np.sum(mean_transition(fit), axis=-1, where=~np.eye(len(fit.regimes), dtype=bool))
    with np.errstate(divide="ignore", over="ignore"):
        return fit.label_draws(1.0 / leave, "series", "regime").rename("duration")


def _check_kind(kind: str) -> None:
    if kind not in KINDS:
        raise ValueError(f"kind must be one of {KINDS}, got {kind!r}.")


def _once_started(fit: Fit, values: xr.DataArray) -> xr.DataArray:
    return values.where(fit.label(np.cumsum(~np.isnan(fit.returns), axis=1) > 0, "series", "time"))
