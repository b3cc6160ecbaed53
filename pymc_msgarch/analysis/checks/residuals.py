"""How surprising each return was, given the earlier ones."""

import xarray as xr

from pymc_msgarch.compat.arviz import Trace
from pymc_msgarch.kernels.posterior.filter import DEFAULT_BINS
from pymc_msgarch.trace.filtering import DEFAULT_DRAWS, one_step_forecasts
from pymc_msgarch.trace.fit import read_fit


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
    mean, sd, pit = one_step_forecasts(fit, n_bins)
    values = {"standardized": (fit.returns - mean) / sd, "pit": pit}
    return xr.Dataset({name: fit.label(x, "series", "time") for name, x in values.items()})
