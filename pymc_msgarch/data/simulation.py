"""Simulated returns, labelled like a fit, with the truth behind them."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from pymc_msgarch.kernels.model.simulation import draw_paths, draw_returns
from pymc_msgarch.kernels.numerics.jit import Floats, Ints
from pymc_msgarch.kernels.shocks.parameters import SHOCK_PARAMETERS
from pymc_msgarch.kernels.state import NO_SHIFTS, TERMS

Seed = int | np.random.Generator | None


class Simulation(NamedTuple):
    """A simulated panel and what generated it."""

    returns: pd.DataFrame  # periods by series
    truth: xr.Dataset  # with the names and dims of a trace's posterior, less chain and draw


def simulate_given(
    terms: Mapping[str, Floats],
    cluster: Ints,
    transition: Floats,
    init_variance: Floats,
    shock: Floats,
    n_periods: int,
    rng: np.random.Generator,
) -> Simulation:
    """Draw paths and returns, given (N, K) `terms` by name and the other parameters."""
    n_series, n_regimes = cluster.shape
    series = [f"S{number:0{len(str(n_series))}d}" for number in range(1, n_series + 1)]
    packed = np.stack([terms.get(name, np.zeros(cluster.shape)) for name in TERMS], axis=-1)
    states = draw_paths(transition, np.zeros(n_series, dtype=np.int64), n_periods, NO_SHIFTS, rng)
    observed = np.ones(states.shape, dtype=bool)
    returns, variance = draw_returns(
        np.ascontiguousarray(packed),
        np.tile(shock, (n_series, 1)),
        states,
        init_variance,
        observed,
        NO_SHIFTS,
        rng,
    )
    if (exploded := ~np.isfinite(variance).all(axis=1)).any():
        raise ValueError(
            f"The variance of series {series[exploded.argmax()]} overflowed: its regimes are "
            "explosive. Pass stationary=True, or simulate fewer periods."
        )

    by_regime, by_time, regimes = ("series", "regime"), ("series", "time"), np.arange(n_regimes)
    truth = xr.Dataset(
        {
            **{name: (by_regime, values) for name, values in terms.items()},
            "cluster": (by_regime, cluster),
            "n_clusters": ("regime", [len(set(labels)) for labels in cluster.T]),
            "transition": ((*by_regime, "next_regime"), transition),
            "states": (by_time, states),
            "volatility": (by_time, np.sqrt(variance)),
            "init_variance": ("series", init_variance),
            **{name: x for name, x in zip(SHOCK_PARAMETERS, shock, strict=False) if x < np.inf},
        },
        {"series": series, "regime": regimes, "next_regime": regimes, "time": np.arange(n_periods)},
    )
    return Simulation(pd.DataFrame(returns.T, columns=series), truth)
