"""From the factor model's variables to groups of series, and where its chains start.

Members of a component whose correlation is zero are not grouped: each counts as a group of one.
Groups that the user gave stay whole.
"""

from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

from pymc_msgarch.compat.arviz import Trace, get_group
from pymc_msgarch.compat.roles import ALLOCATION_MARK
from pymc_msgarch.kernels.comovement.factor_model import (
    CORRELATIONS,
    OUTSIDERS,
    principal_component,
)
from pymc_msgarch.kernels.numerics.jit import Floats
from pymc_msgarch.steps.binding.graph import parameters_of

_OWN = ("slope", "residual_variance", "allocation", "level", "sticks")
_PRIOR_DRAWS = 4000


def dispersed_starts(
    scores: Floats, truncation: int, chains: int, rng: np.random.Generator
) -> list[dict[str, Any]]:
    """Random partitions, from one group to many, with loadings near the principal component's."""
    loading = principal_component(np.nan_to_num(scores.T))[0]
    most = np.clip(len(loading) // 2, 1, truncation - 1)
    return [
        {
            "slope": loading * rng.uniform(0.7, 1.1),
            "residual_variance": (1 - loading**2) * rng.uniform(0.7, 1.4, len(loading)),
            "allocation": rng.integers(round(count), size=len(loading)),
            "level": np.zeros(truncation, int),
        }
        for count in np.geomspace(most, 1, chains)
    ]


def group_draws(trace: Trace, series: pd.Index) -> xr.Dataset:
    """The trace's `comovement` group. Variables of the user's own are kept."""
    posterior = get_group(trace, "posterior")
    if given := "allocation" not in posterior:
        labels = get_group(trace, "constant_data")["allocation"].values
        posterior = posterior.assign(allocation=xr.zeros_like(posterior["slope"], int) + labels)
    slope, variance, allocation, level = (posterior[name].values for name in _OWN[:4])
    rho = CORRELATIONS[np.take_along_axis(level, allocation, axis=2)]
    group = np.where((rho > 0) | given, allocation, level.shape[2] + np.arange(len(series)))
    sizes = np.apply_along_axis(lambda labels: np.bincount(labels)[labels], 2, group)
    by_series = ("chain", "draw", "series")
    draws = {
        "group": (by_series, group.astype(np.int32)),
        "n_groups": (by_series[:2], np.rint((1 / sizes).sum(axis=2)).astype(np.int64)),
        "loading": (by_series, slope / np.sqrt(slope**2 + variance)),
        "group_correlation": (by_series, np.where(sizes > 1, rho, 0.0)),
    }
    others = posterior.drop_vars([*_OWN, "component", "stick"], errors="ignore")
    return others.assign_coords(series=series).assign(draws)


def prior_counts(trace: Trace, model: Any, n_series: int, rng: np.random.Generator) -> xr.DataArray:
    """The prior of `n_groups`, by simulation. NaN under a hyperprior whose model is unknown."""
    if (labels := get_group(trace, "constant_data").get("allocation")) is not None:
        counts = np.arange(1, n_series + 1)
        return xr.DataArray(1.0 * (counts == len(np.unique(labels))), {"n_clusters": counts})
    settings = get_group(trace, "constant_data").get("allocation" + ALLOCATION_MARK, [np.nan] * 2)
    discount, concentration = np.reshape(np.asarray(settings), (2, 1))
    if np.isnan(discount + concentration) and model is not None:
        given = parameters_of(model["sticks"])
        discount, concentration = pm.draw(
            [given["discount"], given["concentration"]], _PRIOR_DRAWS, rng, mode="FAST_COMPILE"
        )
    shares = np.full(n_series, np.nan)
    if not np.isnan(discount + concentration).any():
        size = get_group(trace, "posterior").sizes["component"]
        rest = concentration[:, None] + discount[:, None] * np.arange(1, size)
        left, counts = np.full(_PRIOR_DRAWS, n_series), np.zeros(_PRIOR_DRAWS, int)
        possible = np.ones(_PRIOR_DRAWS, bool)
        for stick in rest.T:
            members = rng.binomial(left, rng.beta(1 - discount, stick, _PRIOR_DRAWS))
            grouped = rng.random(_PRIOR_DRAWS) < 0.5
            possible &= ~grouped | (members <= max(n_series - OUTSIDERS, 1))
            left, counts = left - members, counts + np.where(grouped, members > 0, members)
        counts = counts[possible & (left == 0)]
        shares = np.bincount(counts, minlength=n_series + 1)[1:] / len(counts)
    return xr.DataArray(shares, {"n_clusters": np.arange(1, n_series + 1)})
