"""Fit a model again on other rows, starting where an earlier fit ended."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

from pymc_msgarch.compat.arviz import Trace, get_group
from pymc_msgarch.compat.roles import BASE_ROLES
from pymc_msgarch.kernels.model.constraints import ORDERS
from pymc_msgarch.kernels.shocks.parameters import SHOCK_PARAMETERS
from pymc_msgarch.model.base_measure import BaseMeasure
from pymc_msgarch.model.panel import panel_model
from pymc_msgarch.sampling.sample import CHAINS, sample
from pymc_msgarch.steps.binding.graph import INTERPRETED
from pymc_msgarch.trace.fit import Fit, panel_names
from pymc_msgarch.trace.handwritten import make_trace

BuildModel = Callable[[pd.DataFrame], Any]

_SETTINGS = (
    "discount",
    "concentration",
    "mean_spread",
    "precision",
    "gamma_max",
    "base_mean",
    "base_sd",
    "transition_precision",
    "min_stay",
    "scale",
    "init_variance",
)
_SAMPLED = ("mu", "gamma", "alpha", "beta", "leverage", "cluster", "transition", "sticks")


def same_model(fit: Fit, multiplier: pd.DataFrame | None = None) -> BuildModel:
    """`panel_model` with a fit's settings, and the user's multiplier over all periods."""
    remedy = "so refits need build_model=, a function from returns to the model."
    given = "cluster" in fit.constants and not any(
        name in fit for name in ("sticks", *_SETTINGS[:2])
    )
    names = _SETTINGS[2:] if given else _SETTINGS
    if "mu_atom" not in fit or not all(name in fit for name in names):
        raise ValueError(f"The trace does not hold all of a panel_model's settings, {remedy}")
    if random := [name for name in names if name not in fit.constants]:
        raise ValueError(f"The trace does not record the prior of {', '.join(random)}, {remedy}")
    held = {"transition", "cluster"} if given else {"transition"}
    if fixed := [x for x in _SAMPLED if x in fit and x in fit.constants and x not in held]:
        raise ValueError(f"The model held {', '.join(fixed)} fixed, {remedy}")
    settings = {name: fit.constants[name].values.tolist() for name in names}
    if given:
        settings["clusters"] = pd.DataFrame(fit.cluster[0], fit.series)
    else:
        settings["truncation"] = fit.variable("mu_atom").sizes["component"]
    if BASE_ROLES[0] in fit:
        shapes, by_level = (fit.constants[role].values for role in BASE_ROLES)
        settings["base_measure"] = BaseMeasure(shapes, bool(by_level)).as_argument()
    shock = [name for name in SHOCK_PARAMETERS if name in fit]
    settings |= {name: fit.constants[name].item() for name in shock if name in fit.constants}
    return partial(
        _new_model,
        n_regimes=len(fit.regimes),
        order_by={code: name for name, code in ORDERS.items()}[fit.constants["order_by"].item()],
        innovations=("normal", "t", "skewt")[len(shock)],
        leverage="leverage" in fit,
        stationary=bool(fit.constants["stationary"].item()),
        coupled="coupling" in fit,
        lags=fit.lags[0].shape[-1] if fit.lags else 0,
        multiplier="market" if fit.market else multiplier,
        **settings,
    )


def _new_model(returns: pd.DataFrame, **options: Any) -> Any:
    with pm.Model(model=None):  # apart from any model that encloses the backtest
        return panel_model(returns, **options)


class Ends(NamedTuple):
    """Where a fit's chains ended."""

    draws: dict[str, np.ndarray]  # by variable, with one row a chain
    constants: xr.Dataset


def chain_ends(idata: Trace, fit: Fit) -> Ends:
    """The last draws, under the trace's names and under the panel's unprefixed ones."""
    draws = {
        str(name): values.isel(draw=-1).transpose("chain", ...).values
        for group in (get_group(idata, "posterior"), fit.posterior)
        for name, values in group.data_vars.items()
        if not any(str(dim).endswith("time") for dim in values.dims)
    }
    return Ends(draws, fit.constants.drop_dims("time"))


def refit(
    returns: pd.DataFrame, build_model: BuildModel, start: Ends, **sample_kwargs: Any
) -> tuple[Trace, Trace]:
    """The new trace as sampled, and as the analysis reads it."""
    model = build_model(returns)
    if not hasattr(model, "free_RVs"):
        raise TypeError(f"build_model must return a pm.Model, got {type(model).__name__}.")
    chains = sample_kwargs.get("chains", CHAINS)
    idata = sample(model=model, initvals=initial_values(model, start, chains), **sample_kwargs)
    if panel_names(idata):
        return idata, idata
    return idata, make_trace(returns, idata, model=model)


def initial_values(model: Any, start: Ends, chains: int) -> list[dict[str, np.ndarray]]:
    """For each chain, the last draw of every variable that kept its name and size."""
    values = {}
    for rv in model.free_RVs:
        if rv.name not in start.draws:
            continue
        shape, last = rv.shape.eval(mode=INTERPRETED), start.draws[rv.name]
        if last[0].size == np.prod(shape):
            values[rv.name] = last.reshape(-1, *shape) * _change_of_bound(model, rv.name, start)
            values[rv.name] = values[rv.name].astype(rv.dtype)
    return [{name: last[n % len(last)] for name, last in values.items()} for n in range(chains)]


def _change_of_bound(model: Any, name: str, start: Ends) -> Any:
    """The default bound on gamma follows the data, and a start must keep within the new one."""
    prefix, separator, term = name.rpartition("::")
    ratios = {}
    for setting in ("gamma_max", "scale"):
        new = model.named_vars.get(prefix + separator + setting)
        if term not in ("gamma", "gamma_atom") or new is None or setting not in start.constants:
            return 1
        ratios[setting] = new.eval(mode=INTERPRETED) / start.constants[setting].values
    return ratios["gamma_max"] * (ratios["scale"][:, None] ** 2 if term == "gamma" else 1.0)
