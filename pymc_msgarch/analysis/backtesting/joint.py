"""Scores of whole rows and of portfolios, from the series' own scores and the copula."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from pymc_msgarch.analysis.forecasting.portfolios import Portfolio
from pymc_msgarch.analysis.forecasting.tails import MEASURES, Outcomes, draw_period
from pymc_msgarch.kernels.comovement import copula as t_copula
from pymc_msgarch.kernels.numerics.jit import Floats
from pymc_msgarch.trace.copula import Copula

# The normal scores at which each return's quantiles are tabulated, for portfolios.
NODES = np.linspace(-4.2, 4.2, 22)


def joint_scores(
    scores: xr.Dataset, copula: Copula, held: Portfolio | None, n_paths: int
) -> tuple[xr.DataArray, xr.Dataset | None]:
    """The log score of each whole row, and any portfolios' results, from the series' `quantiles`.

    The copula has seen the periods before those of `scores`.
    """
    later, fitted = t_copula.normal_scores(scores["pit"].values.T), len(copula.scores)
    copula = replace(copula, scores=np.vstack([copula.scores, later]))
    values, densities, tails = t_copula.t_scores(later, copula.dof), [], []
    if held:
        returns, levels = scores["returns"], scores["level"].values
        realised = realised_outcomes(returns.copy(data=held.additive(returns.values)), held)
        amounts = held.amounts.broadcast_like(realised).transpose("time", ..., "series").values
        outcomes, quantiles = np.atleast_2d(realised), scores["quantiles"].values
    for periods, matrices in copula.correlations(range(fitted, len(copula.scores))):
        rows = periods - fitted
        whitened = t_copula.whitening(matrices, ~np.isnan(values[rows]))
        densities.append(t_copula.log_density(values[rows], copula.dof, *whitened)[0])
        for row, matrix in zip(rows, matrices, strict=True) if held else ():
            law = (quantiles[:, row], matrix, copula.dof, n_paths, fitted + row)
            for own, outcome in zip(np.atleast_2d(amounts[row]), outcomes[:, row], strict=True):
                drawn = _simulate(held, own, *law)  # type: ignore[arg-type]
                tails.append([[*drawn.measures(level), drawn.pit(outcome)] for level in levels])
    joint = scores["log_score"].sum("series", min_count=1) + np.concatenate(densities)
    return joint, labelled_tails(tails, realised, "return", levels) if held else None


def labelled_tails(
    tails: list[Any], realised: xr.DataArray, name: str, levels: Floats
) -> xr.Dataset:
    """From the `MEASURES` and the transform, by period, by series or portfolio, and by level."""
    found, dims = (
        np.reshape(tails, (*realised.shape[::-1], len(levels), -1)).T,
        ("level", *realised.dims),
    )
    variables = {measure: (dims, own) for measure, own in zip(MEASURES, found, strict=False)}
    pit = realised.copy(data=found[-1, 0])
    return xr.Dataset({name: realised, **variables, "pit": pit}, {"level": levels})


def realised_outcomes(sums: xr.DataArray, held: Portfolio) -> xr.DataArray:
    """What the portfolios earned on `additive` returns; NaN where a holding has no return, or
    nothing is held."""
    gains = (held.amounts * sums.copy(data=held.earned(sums.values))).where(held.amounts != 0, 0.0)
    missing = gains.isnull().any([dim for dim in gains.dims if dim == "portfolio"]).sum("time")
    if counts := [f"'{name}' in {count}" for name, count in missing.to_series().items() if count]:
        warnings.warn(
            "A portfolio is not scored in a period in which a holding has no return: "
            f"{', '.join(counts)} of the {sums.sizes['time']} periods.",
            stacklevel=4,
        )
    return (
        gains.sum("series", skipna=False).where(held.amounts.any("series")).transpose(..., "time")
    )


def _simulate(
    held: Portfolio,
    amounts: Floats,
    quantiles: Floats,
    correlation: Floats,
    dof: float,
    size: int,
    seed: int,
) -> Outcomes:
    """Each period has its own seed, so no other period changes its draws."""
    own, rng = np.flatnonzero(amounts), np.random.default_rng(seed)
    law = (quantiles[own], NODES, correlation[np.ix_(own, own)], dof)
    returns, importance = draw_period(*law, amounts[own], size, rng)
    return Outcomes(held.earned(held.additive(returns)) @ amounts[own], importance)
