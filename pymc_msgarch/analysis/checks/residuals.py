"""How surprising each return was, given the earlier ones."""

import numpy as np
import xarray as xr

from pymc_msgarch._arviz import Trace
from pymc_msgarch.analysis.trace.filtering import DEFAULT_DRAWS, filter_draws, return_moments
from pymc_msgarch.analysis.trace.fit import Fit, read_fit
from pymc_msgarch.kernels.numerics.jit import Floats
from pymc_msgarch.kernels.posterior.filter import DEFAULT_BINS, Filtered


def residuals(
    idata: Trace,
    *,
    panel: str | None = None,
    max_draws: int | None = DEFAULT_DRAWS,
    n_bins: int = DEFAULT_BINS,
) -> xr.Dataset:
    r"""Standardised residuals and PIT values.

    Let :math:`F_{it}` be the distribution of :math:`y_{it}` given the series' earlier returns,
    with regimes summed out and averaged over the draws, which were fitted to all the returns. With
    :math:`m_{it}` its mean and :math:`v_{it}` its variance,

    .. math::
        \mathrm{standardized}_{it} = (y_{it} - m_{it}) / \sqrt{v_{it}}, \qquad
        \mathrm{pit}_{it} = F_{it}(y_{it})

    If the model is right, the first are uncorrelated with unit variance, and the second are
    independent and uniform. With several regimes :math:`F_{it}` is a mixture, so standardised
    residuals are not normal: for a normal quantile plot use `scipy.stats.norm.ppf(pit)`.

    Parameters
    ----------
    idata, panel, max_draws, n_bins
        As in `regime_probabilities`.

    Returns
    -------
    Dataset
        `standardized` and `pit` over (series, time); NaN where the return is missing.
    """
    fit = read_fit(idata, panel=panel, max_draws=max_draws)
    values = np.stack([_residuals(fit, series, n_bins) for series in range(len(fit.series))], 1)
    standardized, pit = (fit.label(part, "series", "time") for part in values)
    return xr.Dataset({"standardized": standardized, "pit": pit})


def _residuals(fit: Fit, series: int, n_bins: int) -> Floats:
    def extract(result: Filtered, draws: slice) -> Floats:
        mean, variance = return_moments(result.predicted, fit.terms[draws, series])
        g = fit.multiplier[series]
        return np.stack([g * mean + fit.mean[draws, series], g * g * variance, result.pit], axis=1)

    mean, variance, pit = filter_draws(fit, series, extract, pit=True, n_bins=n_bins).swapaxes(0, 1)
    sd = np.sqrt(variance.mean(axis=0) + mean.var(axis=0))
    return np.stack([(fit.returns[series] - mean.mean(axis=0)) / sd, pit.mean(axis=0)])
