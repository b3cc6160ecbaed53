"""The pointwise log-likelihood, for `az.loo` and `az.compare`."""

import warnings
from typing import Literal

import numpy as np
import xarray as xr

from pymc_msgarch.compat.arviz import Trace, with_draws
from pymc_msgarch.kernels.posterior.filter import DEFAULT_BINS
from pymc_msgarch.trace.filtering import filter_draws
from pymc_msgarch.trace.fit import Fit, read_fit

_FEWEST_DRAWS, _MOST_DRAWS, _MOST_VALUES = 100, 1000, 20_000_000


def with_log_likelihood(
    idata: Trace,
    by: str = "observation",
    *,
    panel: str | None = None,
    max_draws: int | Literal["auto"] | None = "auto",
    n_bins: int = DEFAULT_BINS,
) -> Trace:
    r"""A thinned copy of the trace with a `log_likelihood` group, the regimes summed out.

    .. math:: \ell_{it} = \log p(y_{it} \mid y_{i,1:t-1}, \theta)

    These terms add up to the log-likelihood, except in a coupled fit, which warns.
    Cross-validation on them scores one-step forecasts
    whose parameters have not seen that term. The parameters have still seen later returns, and the
    return left out still drives later variances; `backtest` has neither leak.

    Parameters
    ----------
    idata, panel, n_bins
        As in `regime_probabilities`.
    by
        What one term is: "observation"; "time", the sum over the series at a date, which lets
        standard errors allow for shocks that the series share; or "series", the sum over time.
        By observation, standard errors are too small when series move together. By time, Pareto k
        may be large on a crisis date. By series, the score is how well the hierarchy predicts a new
        series, and importance sampling usually fails, as Pareto k will show.
    max_draws
        The most draws to keep; None keeps all. "auto" keeps between 100 and 1,000, as many as
        give 20 million values (160 MB). If Pareto k is large, try more.

    Returns
    -------
    trace
        Without stored paths. Its log-likelihood `returns` is over (chain, draw) and then
        (series, time), (time) or (series). ArviZ accepts no missing terms, so with missing
        returns (series, time) becomes one dim, `observation`, labelled by series and time.
    """
    if by not in ("observation", "time", "series"):
        raise ValueError(f'by must be "observation", "time" or "series", got {by!r}.')
    if max_draws == "auto":
        affordable = _MOST_VALUES // read_fit(idata, panel=panel).returns.size
        max_draws = min(max(affordable, _FEWEST_DRAWS), _MOST_DRAWS)
    fit = read_fit(idata, panel=panel, max_draws=max_draws)
    if "coupling" in fit:
        warnings.warn(
            "These terms score each series alone, and miss that a common regime moves the series "
            "together. They add up to less than the log-likelihood, so a comparison favours a fit "
            "without coupling.",
            stacklevel=2,
        )
    terms = fit.with_prefix(_log_likelihood(fit, by, n_bins).to_dataset(name="returns"))
    return with_draws(
        idata,
        "log_likelihood",
        terms,
        fit.verdict(idata),
        drop=[fit.prefix + "states"] if "states" in fit else [],
    )


def _log_likelihood(fit: Fit, by: str, n_bins: int) -> xr.DataArray:
    observed = ~np.isnan(fit.returns)
    series_of, time_of = np.nonzero(observed)
    term_of = {"observation": np.arange(len(time_of)), "series": series_of, "time": time_of}[by]
    values = np.zeros((fit.n_draws, term_of.max() + 1))
    for series in range(len(fit.series)):
        densities = filter_draws(fit, series, lambda result, _: result.log_density, n_bins=n_bins)
        densities = densities[:, observed[series]]
        if by == "series":
            values[:, series] = densities.sum(axis=1)
        else:
            values[:, term_of[series_of == series]] += densities

    if by != "observation":
        used = np.unique(term_of)
        labels = (fit.series if by == "series" else fit.time)[used]
        return fit.label_draws(values[:, used], "term").rename(term=by).assign_coords({by: labels})
    if observed.all():
        return fit.label_draws(values.reshape(-1, *observed.shape), "series", "time")
    return fit.label_draws(values, "observation").assign_coords(
        observation=term_of,
        series=("observation", fit.series[series_of]),
        time=("observation", fit.time[time_of]),
    )
