"""Traces laid out as `panel_model` lays them out, built from given arrays without sampling."""

import numpy as np
import pandas as pd
import xarray as xr

from pymc_msgarch.compat.arviz import from_groups, group_names

BY_REGIME = ("series", "regime")
ATOM = ("regime", "component")
DIMS = {
    **dict.fromkeys(("mu", "gamma", "alpha", "beta", "leverage", "cluster"), BY_REGIME),
    **{f"{term}_atom": ATOM for term in ("mu", "gamma", "alpha", "beta", "leverage")},
    "transition": ("series", "regime", "next_regime"),
    "common_transition": ("regime", "next_regime"),
    "n_clusters": ("regime",),
    "sticks": ("regime", "stick"),
    "states": ("series", "time"),
    "mean": ("series", "time"),
}
SETTINGS = {
    "discount": 0.0,
    "concentration": 10.0,
    "mean_spread": 0.2,
    "precision": 50.0,
    "gamma_max": 30.0,
    "base_mean": 0.0,
    "base_sd": 3.0,
    "transition_precision": 30.0,
    "min_stay": 0.0,
    "order_by": 1,
    "stationary": 0,
    "msgarch_format": 1,
}


def weekly_frame(values):
    """A (T, N) array as a DataFrame with names and Fridays."""
    values = np.asarray(values, dtype=float).reshape(len(values), -1)
    dates = pd.date_range("2001-01-05", periods=len(values), freq="W-FRI")
    return pd.DataFrame(values, index=dates, columns=[f"S{i}" for i in range(values.shape[1])])


def typical_parameters(n_regimes=2):
    """Per-regime values, from calm to turbulent, to pass on to `build_trace`."""
    return {
        "mu": np.linspace(0.3, -0.6, n_regimes),
        "gamma": np.linspace(0.2, 1.5, n_regimes),
        "alpha": np.linspace(0.05, 0.25, n_regimes),
        "beta": np.linspace(0.8, 0.6, n_regimes),
        "transition": 0.85 * np.eye(n_regimes) + 0.15 / n_regimes,
    }


def build_trace(returns, *, n_regimes=None, name=None, settings=None, init_variance=None, **given):
    """A trace of `returns` (a DataFrame, or an array with time first) and `given` variables.

    Each variable broadcasts, from the right, against (chain, draw, *DIMS[variable]); one that is
    not in DIMS, such as `dof`, is a scalar a draw. Omitted likelihood parameters take
    `typical_parameters`, and `cluster` zeros. `settings` overrides constant data.
    """
    frame = returns if isinstance(returns, pd.DataFrame) else weekly_frame(returns)
    if n_regimes is None:
        shapes = [np.shape(v) for k, v in given.items() if DIMS.get(k) == BY_REGIME]
        n_regimes = max((shape[-1] for shape in shapes if shape), default=2)
    given = {**typical_parameters(n_regimes), "cluster": 0, **given}
    given = {key: np.asarray(value) for key, value in given.items()}
    leading = [
        value.shape[: max(0, value.ndim - len(DIMS.get(k, ())))] for k, value in given.items()
    ]
    n_chains, n_draws = np.broadcast_shapes((1, 1), *leading)
    coords = {
        "chain": np.arange(n_chains),
        "draw": np.arange(n_draws),
        "series": frame.columns.rename(None),
        "time": frame.index.rename(None),
        "regime": np.arange(n_regimes),
        "next_regime": np.arange(n_regimes),
    }

    def labelled(values, dims):
        shape = [len(coords[dim]) if dim in coords else values.shape[-1] for dim in dims]
        labels = [coords.get(dim, np.arange(size)) for dim, size in zip(dims, shape, strict=True)]
        return xr.DataArray(np.broadcast_to(values, shape).copy(), dims=dims, coords=labels)

    posterior = {k: labelled(v, ("chain", "draw", *DIMS.get(k, ()))) for k, v in given.items()}
    if "n_clusters" not in posterior:
        ordered = np.sort(posterior["cluster"].values, axis=2)
        counts = 1 + (np.diff(ordered, axis=2) != 0).sum(axis=2)
        posterior["n_clusters"] = labelled(counts, ("chain", "draw", "regime"))

    constants = {**SETTINGS, "scale": 1.0, **(settings or {})}
    constants["init_variance"] = frame.var(ddof=0) if init_variance is None else init_variance
    for key in ("init_variance", "scale"):
        constants[key] = labelled(np.asarray(constants[key], dtype=float), ("series",))
    groups = {
        "posterior": xr.Dataset(posterior),
        "observed_data": labelled(frame.to_numpy().T, ("series", "time")).to_dataset(
            name="returns"
        ),
        "constant_data": xr.Dataset({k: v for k, v in constants.items() if k not in posterior}),
    }
    if name:
        for key, group in groups.items():
            own = set(group.variables) - {"chain", "draw"}
            groups[key] = group.rename({label: f"{name}::{label}" for label in own})
    return from_groups(groups)


def set_group(idata, name, group):
    """Add or replace one group, in place."""
    if isinstance(idata, xr.DataTree):
        idata[name] = xr.DataTree(group)
        return
    if name in group_names(idata):
        delattr(idata, name)
    idata.add_groups({name: group})
