"""Posterior predictive paths beyond the end of the data."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pymc_msgarch._arguments import check_counts
from pymc_msgarch._arviz import Trace
from pymc_msgarch.analysis.trace.filtering import filter_draws
from pymc_msgarch.analysis.trace.fit import Fit, read_fit
from pymc_msgarch.analysis.trace.future_dates import continue_time, typed
from pymc_msgarch.analysis.trace.later_inputs import align_mean, mean_by_draw
from pymc_msgarch.kernels.numerics.jit import Floats
from pymc_msgarch.kernels.posterior.filter import DEFAULT_BINS, Filtered, FilterState
from pymc_msgarch.kernels.posterior.filter_forward import VARIANCE_CEILING
from pymc_msgarch.kernels.posterior.forecast_paths import (
    draw_futures,
    expected_futures,
    variance_growth,
)
from pymc_msgarch.kernels.shocks.parameters import SHOCK_PARAMETERS
from pymc_msgarch.kernels.state import MU, Parameters

FORECAST_DRAWS = 64
SHOCK_VARIABLES = tuple(f"mixture_{name}" for name in SHOCK_PARAMETERS)

_HISTORY = 260
_MOST_VALUES = 250_000_000  # of paths by series by periods: about 4 GB
_PATHS = ("path", "series", "time")
_MIXTURE = ("series", "sample", "regime", "point")
_DIMS = {
    "returns": _PATHS,
    "volatility": _PATHS,
    "states": _PATHS,
    "mean": ("series", "time"),
    "variance": ("series", "time"),
    "regime_probabilities": ("series", "time", "regime"),
    "mixture_weight": _MIXTURE,
    "mixture_variance": _MIXTURE,
    "mixture_mean": _MIXTURE[:3],
    "mixture_dof": _MIXTURE[:2],
    "mixture_skew": _MIXTURE[:2],
}


def forecast(
    idata: Trace,
    horizon: int,
    *,
    n_paths: int = 4000,
    mean: Any = None,
    dates: Any = None,
    panel: str | None = None,
    max_draws: int | None = FORECAST_DRAWS,
    n_bins: int = DEFAULT_BINS,
    random_seed: int | np.random.Generator | None = None,
) -> xr.Dataset:
    r"""Forecast returns, volatility and regimes for the `horizon` periods after the data.

    Each path takes one posterior draw :math:`\theta`, draws the next regime and variance from

    .. math:: p(s_{T+1}, h_{T+1} \mid y_{1:T}, \theta)

    and runs the model on from there. Series are independent given their parameters, so a sum of
    paths across series ignores their correlation and is not a portfolio's risk.

    Parameters
    ----------
    idata
        From `sample`, `pm.sample`, `make_trace`, `with_new_returns` or `assign_series`.
    horizon
        The number of periods.
    n_paths
        Simulated paths, shared evenly among the posterior draws.
    mean : optional
        Required if the model has regressors: their contribution in each future period. A number,
        an array or frame over (time) or (time, series), or a DataArray over any of chain, draw,
        series and time, which carries the coefficients' uncertainty.
    dates : optional
        Labels for the future periods. By default the fit's are continued, ignoring holidays.
    panel, n_bins
        As in `regime_probabilities`.
    max_draws
        The most posterior draws to use, evenly spaced; None uses all. Time grows in proportion.
    random_seed
        Seeds the paths.

    Returns
    -------
    Dataset
        - `returns`, `volatility` (:math:`\sqrt{h}`) and `states` over (path, series, time).
        - `mean` and `variance` of the return and `regime_probabilities`, free of simulation noise.
        - `explosive_share`: the share of all posterior draws whose expected variance grows without
          bound. Where it is not small, trust quantiles at long horizons rather than moments.
        - `history`, the last returns, for plots; and `mixture_*`, the first period's exact
          distribution, for `risk`.
    """
    check_counts(horizon=horizon, n_paths=n_paths)
    fit = read_fit(idata, panel=panel, max_draws=max_draws)
    if n_paths * len(fit.series) * horizon > _MOST_VALUES:
        raise ValueError(
            f"{n_paths:,} paths of {len(fit.series):,} series over {horizon:,} periods are more "
            f"than {_MOST_VALUES:,} values. Lower n_paths or the horizon."
        )
    time = continue_time(fit.time, horizon) if dates is None else pd.Index(dates, name="time")
    if len(time) != horizon:
        raise ValueError(f"dates has {len(time)} entries for a horizon of {horizon}.")
    regression = mean_by_draw(fit, align_mean(fit, mean, time))

    generators = np.random.default_rng(random_seed).spawn(len(fit.series))
    parts = [
        _forecast_series(fit, series, regression[:, series], n_paths, n_bins, rng)
        for series, rng in enumerate(generators)
    ]
    variables: dict[str, Any] = {
        name: (dims, np.stack([part.pop(name) for part in parts], axis=dims.index("series")))
        for name, dims in _DIMS.items()
        if name in parts[0]
    }
    whole = read_fit(idata, panel=panel)
    explosive = variance_growth(whole.terms, whole.transition, whole.shocks) >= 1.0
    variables["explosive_share"] = ("series", explosive.mean(axis=0))
    variables["history"] = (("series", "past_time"), fit.returns[:, -_HISTORY:])
    coords = {
        "series": fit.series,
        "time": time.rename("time"),
        "step": ("time", np.arange(1, horizon + 1)),
        "regime": fit.regimes,
        "past_time": typed(fit.time)[-_HISTORY:].rename("past_time"),
    }
    result = xr.Dataset(variables, coords, fit.verdict(idata))
    _warn_of_overflow(result)
    return result


def series_parameters(fit: Fit, series: int) -> Parameters:
    """One series' parameters, one row a draw."""
    return Parameters(*(x[:, series].copy() for x in (fit.terms, fit.transition, fit.shocks)))


def final_state(fit: Fit, series: int, n_bins: int) -> FilterState:
    """Under each draw, the law of one series' regime and variance just after the data."""

    def extract(result: Filtered, _: slice) -> Floats:
        return np.stack([result.end.weights, result.end.variances], axis=1)

    points = filter_draws(fit, series, extract, n_bins=n_bins)
    started = np.full(fit.n_draws, np.isfinite(fit.returns[series]).any())
    return FilterState(points[:, 0].copy(), points[:, 1].copy(), started)


def _forecast_series(
    fit: Fit, series: int, regression: Floats, n_paths: int, n_bins: int, rng: np.random.Generator
) -> dict[str, np.ndarray]:
    horizon = regression.shape[1]
    parameters = series_parameters(fit, series)
    weights, variances, _ = final_state(fit, series, n_bins)
    # The same for every series, so that one path has one draw of the whole panel.
    draws = np.arange(n_paths) * fit.n_draws // n_paths
    returns, path_variances, states = draw_futures(
        parameters, weights, variances, draws, horizon, rng
    )
    probabilities, expected_variance = expected_futures(parameters, weights, variances, horizon)
    regime_means = parameters.terms[:, None, :, MU] + regression[..., None]
    mean = (probabilities * regime_means).sum(axis=-1).mean(axis=0)
    between = (probabilities * (regime_means - mean[:, None]) ** 2).sum(axis=-1)
    return {
        "returns": returns + regression[draws],
        "volatility": np.sqrt(path_variances),
        "states": states,
        "mean": mean,
        "variance": (expected_variance + between).mean(axis=0),
        "regime_probabilities": probabilities.mean(axis=0),
        "mixture_weight": weights,
        "mixture_variance": variances,
        "mixture_mean": regime_means[:, 0],
        **dict(zip(SHOCK_VARIABLES, parameters.shocks.T, strict=False)),
    }


def _warn_of_overflow(result: xr.Dataset) -> None:
    largest = (result["volatility"].max("path") ** 2).clip(min=result["variance"])
    # An average over draws is below the ceiling even when one of them has reached it.
    overflowed = (largest * result.sizes["sample"] >= 0.5 * VARIANCE_CEILING).any("time")
    if overflowed.any():
        names = list(result.get_index("series")[overflowed.values])
        warnings.warn(
            f"The variance of series {names} explodes within the horizon, and is held at "
            f"{VARIANCE_CEILING:g}. See explosive_share; use quantiles, or fit with "
            "stationary=True.",
            stacklevel=3,
        )
