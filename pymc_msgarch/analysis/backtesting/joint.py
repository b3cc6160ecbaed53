"""Scores of whole rows and of portfolios, from the series' own scores and the copula."""

import warnings
from dataclasses import replace

import numpy as np
import xarray as xr

from pymc_msgarch.analysis.backtesting.coverage import coverage_tests
from pymc_msgarch.analysis.forecasting.portfolios import holding_returns, portfolio_tails
from pymc_msgarch.analysis.trace.copula import Copula
from pymc_msgarch.kernels.comovement import copula as t_copula
from pymc_msgarch.kernels.numerics.jit import Floats

# The normal scores at which each return's quantiles are tabulated, for portfolios.
NODES = np.linspace(-4.2, 4.2, 22)
_TAIL_PATHS, _FEWEST_PATHS, _MOST_PATHS = 100, 4000, 100_000


def joint_scores(
    scores: xr.Dataset, copula: Copula, weights: xr.DataArray | None, compound: str | None
) -> xr.Dataset:
    """`scores` with `joint_log_score`, and with the portfolios' results in place of `quantiles`."""
    later, fitted = t_copula.normal_scores(scores["pit"].values.T), len(copula.scores)
    copula, levels = (
        replace(copula, scores=np.vstack([copula.scores, later])),
        scores["level"].values,
    )
    values, densities, tails = t_copula.t_scores(later, copula.dof), [], []
    for periods, matrices in copula.correlations(range(fitted, len(copula.scores))):
        rows = periods - fitted
        whitened = t_copula.whitening(matrices, ~np.isnan(values[rows]))
        densities.append(t_copula.log_density(values[rows], copula.dof, *whitened)[0])
        if weights is None:
            continue
        for row, matrix in zip(rows, matrices, strict=True):
            quantiles = scores["quantiles"].values[:, row]
            returns = _simulate(quantiles, matrix, copula.dof, levels.min(), fitted + row)
            simple = holding_returns(returns, compound)
            loss, parts = portfolio_tails(simple, np.atleast_2d(weights), levels)
            tails.append([loss, parts.sum(axis=-1)])
    own = scores["log_score"].sum("series", min_count=1)
    scores = scores.assign(joint_log_score=own + np.concatenate(densities))
    if weights is None:
        return scores

    realised = scores["returns"].copy(data=holding_returns(scores["returns"].values, compound))
    realised = (weights * realised).where(weights != 0, 0.0).sum("series", skipna=False)
    _warn_of_unscored(scores["returns"], weights)
    dims, measures = ("level", *weights.dims[:-1], "time"), np.stack(tails, axis=-1)
    measures = measures if weights.ndim == 2 else measures[:, :, 0]
    held = xr.Dataset({"return": realised}, {"level": levels})
    held = held.assign(value_at_risk=(dims, measures[0]), expected_shortfall=(dims, measures[1]))
    held["exceeded"] = -held["value_at_risk"] > realised
    held = held.merge(coverage_tests(held["exceeded"], realised.notnull()), compat="override")
    held = held.rename({name: f"portfolio_{name}" for name in held.data_vars})
    return scores.drop_vars("quantiles").merge(held, compat="override")


def _warn_of_unscored(returns: xr.DataArray, weights: xr.DataArray) -> None:
    held = np.atleast_2d(weights).any(axis=0)
    missing = returns.isel(series=held).isnull().sum("time").to_series()
    if counts := [f"'{name}' in {count}" for name, count in missing.items() if count]:
        warnings.warn(
            "A portfolio is not scored in a period in which a holding has no return: "
            f"{', '.join(counts)} of the {returns.sizes['time']} periods.",
            stacklevel=4,
        )


def _simulate(
    quantiles: Floats, correlation: Floats, dof: float, level: float, seed: int
) -> Floats:
    """(paths, N) returns. Each period has its own seed, so no other period changes them."""
    size = int(np.clip(_TAIL_PATHS / level, _FEWEST_PATHS, _MOST_PATHS))
    values = t_copula.draw_t_scores(correlation, dof, size // 2, np.random.default_rng(seed))
    values, nodes = np.hstack([values, -values]), t_copula.t_scores(NODES, dof)
    place = np.clip(np.searchsorted(nodes, values) - 1, 0, len(nodes) - 2)
    low, high = (np.take_along_axis(quantiles, place + side, axis=1) for side in (0, 1))
    return (low + (high - low) * (values - nodes[place]) / np.diff(nodes)[place]).T
