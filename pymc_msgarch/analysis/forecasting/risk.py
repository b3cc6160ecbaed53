"""Value at risk and expected shortfall of a forecast."""

import warnings
from collections.abc import Sequence

import numpy as np
import xarray as xr

from pymc_msgarch.analysis.forecasting.forecast import SHOCK_VARIABLES
from pymc_msgarch.analysis.trace.convergence import VERDICT, pass_on
from pymc_msgarch.kernels.numerics.jit import Floats
from pymc_msgarch.kernels.posterior.tail_risk import mixture_risk

Level = float | Sequence[float]

_MEASURES = ("value_at_risk", "expected_shortfall")
_MIXTURE = ("mixture_weight", "mixture_variance", "mixture_mean")
_FEWEST_TAIL_PATHS = 10


def risk(forecast: xr.Dataset, level: Level = 0.05) -> xr.Dataset:
    r"""Value at risk and expected shortfall, as positive losses in the units of the returns.

    .. math::

        \Pr(y < -\mathrm{VaR}) = \text{level}, \qquad
        \mathrm{ES} = -E[y \mid y < -\mathrm{VaR}]

    The first period's come from the predictive mixture, with no simulation noise; later ones come
    from the paths. Each series stands alone: the model has no correlations, so neither these
    figures nor the paths add up to a portfolio's risk.

    Parameters
    ----------
    forecast
        From `forecast`, or a selection of its series.
    level
        The probability of the tail, such as 0.05, or several.

    Returns
    -------
    Dataset
        `value_at_risk` and `expected_shortfall` of each period's return, and
        `cumulative_value_at_risk` and `cumulative_expected_shortfall` of the sum of the returns up
        to it. They are over (series, time), with a leading `level` dim if several were given.
    """
    levels = as_levels(level)
    if not isinstance(forecast, xr.Dataset) or not {"returns", *_MIXTURE} <= set(forecast):
        raise TypeError("risk takes the Dataset that forecast returns, not a trace or an array.")
    pass_on(forecast.attrs.get(VERDICT, ""))
    if "series" not in forecast.dims:
        return risk(forecast.expand_dims("series"), level).squeeze("series")
    steps = forecast["step"].values
    if steps.ndim == 0 or not np.array_equal(steps, np.arange(1, steps.size + 1)):
        raise ValueError("risk needs the forecast from its first period on; select times after.")
    if len(steps) > 1 and (in_tail := levels.min() * forecast.sizes["path"]) < _FEWEST_TAIL_PATHS:
        warnings.warn(
            f"Only {in_tail:.3g} paths lie in the {levels.min():g} tail, so figures beyond the "
            "first period are noisy. Raise n_paths in forecast.",
            stacklevel=2,
        )

    by_series = [
        _series_risk(forecast.isel(series=i), levels) for i in range(forecast.sizes["series"])
    ]
    names = [*_MEASURES, *(f"cumulative_{name}" for name in _MEASURES)]
    values = np.stack(by_series, axis=2)
    dims = ("level", "series", "time")
    result = xr.Dataset(
        {name: (dims, measure) for name, measure in zip(names, values, strict=True)},
        {"level": levels, **{name: forecast[name] for name in ("series", "time", "step")}},
    )
    return result if np.ndim(level) else result.squeeze("level")


def as_levels(level: Level) -> Floats:
    """One or several tail probabilities, as a vector."""
    levels = np.atleast_1d(level)
    if levels.ndim > 1 or levels.size == 0 or levels.dtype.kind not in "fiu":
        raise ValueError(f"level must be a probability or a list of them, got {level!r}.")
    if not ((levels > 0) & (levels <= 0.5)).all():
        raise ValueError(
            f"level is the probability of the loss tail, above 0 and at most 0.5: 0.05 for 95% "
            f"value at risk. Got {level!r}."
        )
    if len(set(levels)) < len(levels):
        raise ValueError(f"level repeats a value: {level!r}.")
    return levels.astype(np.float64)


def _series_risk(forecast: xr.Dataset, levels: Floats) -> Floats:
    """The four measures, each (level, time)."""
    paths = forecast["returns"].transpose("path", "time").values
    measures = np.concatenate([_path_risk(paths, levels), _path_risk(paths.cumsum(axis=1), levels)])
    mixture = [forecast[name].transpose("sample", "regime", ...).values for name in _MIXTURE]
    weights, variances, means = (values[:, None] for values in mixture)
    shocks = np.column_stack([forecast[name] for name in SHOCK_VARIABLES if name in forecast])
    exact = mixture_risk(weights, variances, means, shocks, levels)
    measures[..., :1] = [*exact, *exact]
    return measures


def _path_risk(paths: Floats, levels: Floats) -> Floats:
    quantiles = np.quantile(paths, levels, axis=0)
    beyond = np.array([np.maximum(quantile - paths, 0.0).mean(axis=0) for quantile in quantiles])
    return np.array([-quantiles, beyond / levels[:, None] - quantiles])
