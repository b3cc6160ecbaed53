"""Value at risk and expected shortfall of a forecast."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from pymc_msgarch.analysis.forecasting.forecast import SEED, SHOCK_VARIABLES, UNIT, has_all_paths
from pymc_msgarch.analysis.forecasting.paths import NODES
from pymc_msgarch.analysis.forecasting.portfolios import Portfolio, as_portfolio
from pymc_msgarch.analysis.forecasting.tails import MEASURES, Outcomes, draw_period
from pymc_msgarch.kernels.numerics.jit import Floats
from pymc_msgarch.kernels.posterior.tail_risk import mixture_risk
from pymc_msgarch.trace.convergence import VERDICT, pass_on
from pymc_msgarch.trace.copula import NO_COMOVEMENT
from pymc_msgarch.trace.troubles import Troubles

Level = float | Sequence[float]

_MIXTURE = ("mixture_weight", "mixture_variance", "mixture_mean")
_FEWEST_TAIL_PATHS = 10
# A portfolio's first period is cheap, so it gets this many draws a path, within so many values.
_DRAWS_A_PATH, _MOST_VALUES = 8, 4_000_000


def risk(
    forecast: xr.Dataset,
    level: Level = 0.05,
    *,
    weights: Any = None,
    holdings: Any = None,
    compound: str | None = None,
) -> xr.Dataset:
    r"""Value at risk and expected shortfall, as positive losses in the units of the returns.

    .. math::

        \Pr(y < -\mathrm{VaR}) = \text{level}, \qquad
        \mathrm{ES} = -E[y \mid y < -\mathrm{VaR}]

    The first period's come from the predictive mixture, with no simulation noise; a portfolio's
    come from draws of its own, which are stratified. Later periods come from the paths, and so does
    everything under a scenario or for a selection of paths.

    Parameters
    ----------
    forecast
        From `forecast`, or a selection of its series or paths. On a selection of paths, such as
        ``future.isel(path=fell)``, every figure is conditional on that selection.
    level
        The probability of the tail, such as 0.05, or several.
    weights : Series, dict, DataFrame or "equal", optional
        By series name, with a column for each of several portfolios. They may be negative and are
        not rescaled; a series left out weighs zero. The forecast must have co-movement. A series
        that has ended cannot be held, and "equal" leaves it out.
    holdings : Series, dict or DataFrame, optional
        Amounts of money in place of `weights`, long or short. Losses are then in money, for buying
        now and holding. The returns' unit must be known from `read_returns`, or from `compound`.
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
        `cumulative_contribution`, by series, add up to its expected shortfalls. Each figure has a
        Monte Carlo standard error, named with `_se`; it leaves out that of the posterior draws.

    Notes
    -----
    For holdings, the `cumulative_` figures assume that you buy now and hold, while the figure for
    a single later period assumes that you rebalance.

    A tight hedge cancels the market, but not the Monte Carlo error of the two series' posterior
    means. That error adds up over the horizon, and is not in the standard errors. Raise
    `max_draws` in `forecast` to shrink it.
    """
    levels = as_levels(level)
    if not isinstance(forecast, xr.Dataset) or not {"returns", "history"} <= set(forecast):
        raise TypeError("risk takes the Dataset that forecast returns, not a trace or an array.")
    pass_on(forecast.attrs.get(VERDICT, ""))
    if "series" not in forecast.dims:
        whole = forecast.expand_dims("series")
        alone = risk(whole, level, weights=weights, holdings=holdings, compound=compound)
        return alone.squeeze("series")
    if "path" in forecast["history"].dims:  # after `where`, which blanks the paths that it rejects
        kept = forecast["returns"].notnull().any(("series", "time")).values
        forecast = forecast.isel(path=kept)
    if not forecast.sizes.get("path"):
        raise ValueError("risk needs paths, and this selection has none, or lacks their dim.")
    history = forecast["history"].isel(path=0, missing_dims="ignore")
    past, troubles = (
        history.transpose("past_time", "series").to_pandas(),
        Troubles.from_attrs(forecast.attrs),
    )
    held = as_portfolio(weights, holdings, compound, forecast.attrs.get(UNIT), past, troubles)
    if held and "correlation" not in forecast:
        raise ValueError(NO_COMOVEMENT)
    steps = forecast["step"].values
    if steps.ndim == 0 or not np.array_equal(steps, np.arange(1, steps.size + 1)):
        raise ValueError("risk needs the forecast from its first period on; select times after.")
    in_tail, exact = levels.min() * forecast.sizes["path"], has_all_paths(forecast)
    if (len(steps) > 1 or held or not exact) and in_tail < _FEWEST_TAIL_PATHS:
        warnings.warn(
            f"Only {in_tail:.3g} paths lie in the {levels.min():g} tail, so figures from the "
            "paths are noisy. Raise n_paths in forecast.",
            stacklevel=2,
        )

    if held:
        result = _portfolio_risk(forecast, levels, held, exact)
        return result if np.ndim(level) else result.squeeze("level")
    by_series = [
        _series_risk(forecast.isel(series=i), levels, exact)
        for i in range(forecast.sizes["series"])
    ]
    names = [*MEASURES, *(f"cumulative_{name}" for name in MEASURES)]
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
    """The `MEASURES` and then the cumulative ones, each (level, time)."""
    paths = forecast["returns"].transpose("path", "time").values
    measures = np.concatenate([_path_risk(paths, levels), _path_risk(paths.cumsum(axis=1), levels)])
    if not exact or forecast["variance"][0] == 0:  # its market is closed
        return measures
    mixture = [forecast[name].transpose("sample", "regime", ...).values for name in _MIXTURE]
    weights, variances, means = (values[:, None] for values in mixture)
    shocks = np.column_stack([forecast[name] for name in SHOCK_VARIABLES if name in forecast])
    first = mixture_risk(weights, variances, means, shocks, levels)
    measures[..., :1] = [*first, *np.zeros_like(first)] * 2
    return measures


def _path_risk(paths: Floats, levels: Floats) -> Floats:
    by_period = map(Outcomes, paths.T)
    return np.array([[own.measures(level) for level in levels] for own in by_period]).T


def _portfolio_risk(
    forecast: xr.Dataset, levels: Floats, held: Portfolio, exact: bool
) -> xr.Dataset:
    paths = forecast["returns"].transpose("time", "path", "series").values
    table = np.atleast_2d(held.amounts)
    measures = np.empty((2, len(MEASURES), len(levels), len(table), len(paths)))
    parts = np.zeros((2, 2, len(levels), *table.shape, len(paths)))
    for p, amounts in enumerate(table):
        own, so_far = np.flatnonzero(amounts), np.zeros(1)
        for t, returns in enumerate(paths):
            so_far = so_far + (now := held.additive(returns[:, own]))
            draws: list[tuple[Any, Any]] = [(now, None), (so_far, None)]
            if t == 0 and exact and "copula_quantiles" in forecast:
                first, importance = _first_period(forecast.isel(series=own), amounts[own])
                draws = [(held.additive(first), importance)] * 2
            for summed, (values, importance) in enumerate(draws):
                gains = held.earned(values) * amounts[own]
                outcomes = Outcomes(gains.sum(axis=1), importance)
                for n, level in enumerate(levels):
                    measures[summed, :, n, p, t] = outcomes.measures(level)
                    parts[summed, :, n, p, :, t][:, own] = outcomes.contributions(level, gains)
    variables: dict[str, Any] = {}
    for summed, prefix in enumerate(("", "cumulative_")):
        for name, values in zip(MEASURES, measures[summed], strict=True):
            variables[prefix + name] = (("level", "portfolio", "time"), values)
        for name, values in zip(("contribution", "contribution_se"), parts[summed], strict=True):
            variables[prefix + name] = (("level", "portfolio", "series", "time"), values)
    coords = {"level": levels, **{name: forecast[name] for name in ("time", "step")}}
    result = xr.Dataset(variables, coords)
    result = result if held.amounts.ndim == 2 else result.squeeze("portfolio")
    return result.assign({held.amounts.name: held.amounts})


def _first_period(forecast: xr.Dataset, amounts: Floats) -> tuple[Floats, Floats]:
    """`draw_period` for these series. One forecast always gives the same draws."""
    correlation = forecast["copula_correlation"].sel(other_series=forecast["series"].values).values
    n_paths, rng = forecast.sizes["path"], np.random.default_rng(forecast.attrs.get(SEED, 0))
    size = max(n_paths, min(_DRAWS_A_PATH * n_paths, _MOST_VALUES // len(amounts)))
    law = (
        forecast["copula_quantiles"].values,
        NODES,
        correlation,
        forecast["copula_dof"].values.item(0),
    )
    return draw_period(*law, amounts, size, rng)
