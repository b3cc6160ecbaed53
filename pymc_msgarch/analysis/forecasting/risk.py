"""Value at risk and expected shortfall of a forecast."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from pymc_msgarch.analysis.forecasting.forecast import SHOCK_VARIABLES, has_all_paths
from pymc_msgarch.analysis.forecasting.portfolios import (
    as_weights,
    check_compound,
    holding_returns,
    portfolio_tails,
)
from pymc_msgarch.analysis.trace.convergence import VERDICT, pass_on
from pymc_msgarch.analysis.trace.copula import NO_COMOVEMENT
from pymc_msgarch.analysis.trace.troubles import Troubles
from pymc_msgarch.kernels.numerics.jit import Floats
from pymc_msgarch.kernels.posterior.tail_risk import mixture_risk

Level = float | Sequence[float]

_MEASURES = ("value_at_risk", "expected_shortfall")
_MIXTURE = ("mixture_weight", "mixture_variance", "mixture_mean")
_FEWEST_TAIL_PATHS = 10


def risk(
    forecast: xr.Dataset, level: Level = 0.05, *, weights: Any = None, compound: str | None = None
) -> xr.Dataset:
    r"""Value at risk and expected shortfall, as positive losses in the units of the returns.

    .. math::

        \Pr(y < -\mathrm{VaR}) = \text{level}, \qquad
        \mathrm{ES} = -E[y \mid y < -\mathrm{VaR}]

    The first period's come from the predictive mixture, with no simulation noise; later ones come
    from the paths. A portfolio's figures, and those of a selection of paths, all come from them.

    Parameters
    ----------
    forecast
        From `forecast`, or a selection of its series or paths.
    level
        The probability of the tail, such as 0.05, or several.
    weights : Series, dict, DataFrame or "equal", optional
        By series name, with a column for each of several portfolios. They may be negative and are
        not rescaled; a series left out weighs zero. The forecast must have co-movement. A series
        that has ended cannot be held, and "equal" leaves it out.
    compound : {None, "percent", "decimal"}
        By default a portfolio's return is the weighted sum of the returns. Give the unit of log
        returns to have the exact simple return of buying now and holding, in that unit.

    Returns
    -------
    Dataset
        `value_at_risk` and `expected_shortfall` of each period's return, and
        `cumulative_value_at_risk` and `cumulative_expected_shortfall` of the sum of the returns up
        to it. They are over (series, time), with a leading `level` dim if several were given.
        A portfolio's are over (time), after any `portfolio` dim. Its `contribution` and
        `cumulative_contribution`, by series, add up to its expected shortfalls.
    """
    levels = as_levels(level)
    if not isinstance(forecast, xr.Dataset) or not {"returns", *_MIXTURE} <= set(forecast):
        raise TypeError("risk takes the Dataset that forecast returns, not a trace or an array.")
    pass_on(forecast.attrs.get(VERDICT, ""))
    if "series" not in forecast.dims:
        alone = risk(forecast.expand_dims("series"), level, weights=weights, compound=compound)
        return alone.squeeze("series")
    if "path" in forecast["history"].dims:  # after `where`, which blanks the paths that it rejects
        kept = forecast["returns"].notnull().any(("series", "time")).values
        forecast = forecast.isel(path=kept)
    if not forecast.sizes.get("path"):
        raise ValueError("risk needs paths, and this selection has none, or lacks their dim.")
    history = forecast["history"].isel(path=0, missing_dims="ignore")
    check_compound(compound, weights, history.transpose("past_time", "series").to_pandas())
    if weights is not None and "correlation" not in forecast:
        raise ValueError(NO_COMOVEMENT)
    steps = forecast["step"].values
    if steps.ndim == 0 or not np.array_equal(steps, np.arange(1, steps.size + 1)):
        raise ValueError("risk needs the forecast from its first period on; select times after.")
    in_tail, exact = levels.min() * forecast.sizes["path"], has_all_paths(forecast)
    if (len(steps) > 1 or weights is not None or not exact) and in_tail < _FEWEST_TAIL_PATHS:
        warnings.warn(
            f"Only {in_tail:.3g} paths lie in the {levels.min():g} tail, so figures from the "
            "paths are noisy. Raise n_paths in forecast.",
            stacklevel=2,
        )

    if weights is not None:
        held = as_weights(
            weights, forecast.get_index("series"), Troubles.from_attrs(forecast.attrs)
        )
        result = _portfolio_risk(forecast, levels, held, compound)
        return result if np.ndim(level) else result.squeeze("level")
    by_series = [
        _series_risk(forecast.isel(series=i), levels, exact)
        for i in range(forecast.sizes["series"])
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


def _series_risk(forecast: xr.Dataset, levels: Floats, exact: bool) -> Floats:
    """The four measures, each (level, time)."""
    paths = forecast["returns"].transpose("path", "time").values
    measures = np.concatenate([_path_risk(paths, levels), _path_risk(paths.cumsum(axis=1), levels)])
    if not exact or forecast["variance"][0] == 0:  # its market is closed
        return measures
    mixture = [forecast[name].transpose("sample", "regime", ...).values for name in _MIXTURE]
    weights, variances, means = (values[:, None] for values in mixture)
    shocks = np.column_stack([forecast[name] for name in SHOCK_VARIABLES if name in forecast])
    first = mixture_risk(weights, variances, means, shocks, levels)
    measures[..., :1] = [*first, *first]
    return measures


def _path_risk(paths: Floats, levels: Floats) -> Floats:
    quantiles = np.quantile(paths, levels, axis=0)
    beyond = np.array([np.maximum(quantile - paths, 0.0).mean(axis=0) for quantile in quantiles])
    return np.array([-quantiles, beyond / levels[:, None] - quantiles])


def _portfolio_risk(
    forecast: xr.Dataset, levels: Floats, weights: xr.DataArray, compound: str | None
) -> xr.Dataset:
    paths, so_far = forecast["returns"].transpose("time", "path", "series").values, 0.0
    tails: dict[str, list[Any]] = {"": [], "cumulative_": []}
    for returns in paths:
        so_far = so_far + returns
        for found, values in zip(tails.values(), (returns, so_far), strict=True):
            simple = holding_returns(np.asarray(values), compound)
            found.append(portfolio_tails(simple, np.atleast_2d(weights), levels))
    variables: dict[str, Any] = {}
    for prefix, found in tails.items():
        value_at_risk, contribution = (np.stack(x, axis=-1) for x in zip(*found, strict=True))
        dims = ("level", "portfolio", "time")
        variables[f"{prefix}value_at_risk"] = (dims, value_at_risk)
        variables[f"{prefix}expected_shortfall"] = (dims, contribution.sum(axis=2))
        variables[f"{prefix}contribution"] = ((*dims[:2], "series", "time"), contribution)
    coords = {"level": levels, **{name: forecast[name] for name in ("time", "step")}}
    result = xr.Dataset(variables, coords)
    return (result if weights.ndim == 2 else result.squeeze("portfolio")).assign(weights=weights)
