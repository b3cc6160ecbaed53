"""The one reader of traces: data, labels, settings and draws, in the shapes that kernels take."""

import warnings
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from pymc_msgarch.compat.arviz import Trace, get_group, group_names
from pymc_msgarch.compat.roles import (
    FORMAT_VARIABLE,
    LATER_ROLES,
    LIKELIHOOD_ROLES,
    MARKET_ROLES,
    ROLES,
    TIED_MARK,
    UNIT_VARIABLE,
    panel_record,
    recorded_roles,
    refuse_tied,
)
from pymc_msgarch.inputs.arguments import check_counts
from pymc_msgarch.inputs.shifts import SHIFTS
from pymc_msgarch.inputs.units import UNITS
from pymc_msgarch.kernels.model.lags import lagged_mean
from pymc_msgarch.kernels.multiplier.market import Averages, Market
from pymc_msgarch.kernels.numerics.jit import Floats, Ints
from pymc_msgarch.kernels.shocks.parameters import SHOCK_PARAMETERS
from pymc_msgarch.kernels.state import TERMS, Parameters
from pymc_msgarch.trace.convergence import (
    VERDICT,
    forecasts_settled,
    verdict,
    warn_unless_converged,
)

_SAMPLE_DIMS = ("chain", "draw")
_DIM_ORDER = ("series", "regime", "next_regime", "stick", "component", "time")
_REQUIRED = ("returns", "init_variance", "mu", "gamma", "alpha", "beta", "transition")


class Later(NamedTuple):
    """H periods that follow a fit."""

    centred: Floats  # (D, N, H) returns less the mean, over the multiplier; NaN if not seen
    shifts: dict[str, Floats]  # the user's, by name, each (D, N, H, ...)


@dataclass(frozen=True)
class Fit:
    """One panel of a trace. Names have lost their prefix, and D counts draws, chain by chain."""

    posterior: xr.Dataset  # thinned; dims start with chain and draw
    constants: xr.Dataset  # the data, and all that the model held fixed
    prefix: str  # "" or "name::"
    roles: frozenset[str]  # the panel's own variables; any others are the user's
    later: Later | None = None  # periods after the data, for a fit with shifts
    cache: dict[str, Any] = field(default_factory=dict, init=False, repr=False)

    def __contains__(self, name: object) -> bool:
        stored = name in self.posterior.data_vars or name in self.constants.data_vars
        return stored and name in self.roles

    @property
    def series(self) -> pd.Index:
        return self.constants["returns"].get_index("series")

    @property
    def time(self) -> pd.Index:
        return self.constants["returns"].get_index("time")

    @property
    def regimes(self) -> pd.Index:
        return pd.RangeIndex(self.variable("gamma").sizes["regime"], name="regime")

    @property
    def chains(self) -> pd.Index:
        return self.posterior.get_index("chain")

    @property
    def chain_draws(self) -> pd.Index:
        """The labels of the draws kept in each chain."""
        return self.posterior.get_index("draw")

    @property
    def n_draws(self) -> int:
        return len(self.chains) * len(self.chain_draws)

    @cached_property
    def returns(self) -> Floats:
        """(N, T), NaN where missing."""
        return np.array(self.variable("returns"), dtype=np.float64, order="C")

    @property
    def frame(self) -> pd.DataFrame:
        """The returns, time first."""
        return pd.DataFrame(self.returns.T, self.time, self.series)

    @cached_property
    def init_variance(self) -> Floats:
        """(N,)"""
        return np.full(len(self.series), self.constants["init_variance"].values, dtype=np.float64)

    @cached_property
    def terms(self) -> Floats:
        """(D, N, K, 5); leverage is zero in a model without it."""
        terms = np.zeros((self.n_draws, len(self.series), len(self.regimes), len(TERMS)))
        for index, name in enumerate(TERMS):
            if name in self:
                terms[..., index] = self.draws(name)
        return terms

    @cached_property
    def transition(self) -> Floats:
        """(D, N, K, K), from-to."""
        if len(self.regimes) == 1:
            return np.ones((self.n_draws, len(self.series), 1, 1))
        return np.array(self.draws("transition"), dtype=np.float64, order="C")

    @cached_property
    def shocks(self) -> Floats:
        """(D, N, S), as in `Parameters`."""
        names = [name for name in SHOCK_PARAMETERS if name in self]
        shocks = np.full((self.n_draws, len(self.series), max(len(names), 1)), np.inf)
        for index, name in enumerate(names):
            shocks[..., index] = self.draws(name).reshape(self.n_draws, -1)
        return shocks

    @property
    def dof(self) -> Floats:
        """(D, N); infinite for normal shocks."""
        return self.shocks[..., 0]

    @cached_property
    def cluster(self) -> Ints:
        """(D, N, K)"""
        return self.draws("cluster").astype(np.int64)

    def variable(self, name: str) -> xr.DataArray:
        """A random or fixed variable, with its dims in the standard order."""
        if name not in self:
            raise ValueError(f"The trace has no variable {self.prefix + name!r}.")
        values = (self.posterior if name in self.posterior.data_vars else self.constants)[name]
        return values.transpose(*_SAMPLE_DIMS, ..., *_DIM_ORDER, missing_dims="ignore")

    def draws(self, name: str) -> np.ndarray:
        """(D, ...) values of a variable or setting; a fixed one is repeated. Do not write to it."""
        values = self.variable(name)
        if "draw" in values.dims:
            return values.values.reshape(self.n_draws, *values.shape[2:])
        return np.broadcast_to(values.values, (self.n_draws, *values.shape))

    def verdict(self, idata: Trace) -> dict[str, str]:
        """The attributes by which a result tells whether `idata`, its source, has converged."""
        return {VERDICT: verdict(idata, [self.prefix + name for name in self.roles])[0]}

    def parameters(self, draw: int) -> Parameters:
        """One draw, for the likelihood kernels."""
        return Parameters(self.terms[draw], self.transition[draw], self.shocks[draw])

    def series_parameters(self, series: int) -> Parameters:
        """One series, with a row a draw."""
        return Parameters(
            *(x[:, series].copy() for x in (self.terms, self.transition, self.shocks))
        )

    def by_period(self, name: str) -> Floats:
        """The mean or a shift as (D, N, T, ...): a read-only view that repeats no values."""
        return by_draw(self.variable(name), self.n_draws, *self.returns.shape)

    @cached_property
    def mean(self) -> Floats:
        """(D, N, T) regression mean, with any lags. Do not write to it."""
        shape = (self.n_draws, *self.returns.shape)
        mean = self.by_period("mean") if "mean" in self else np.broadcast_to(0.0, shape)
        return mean + lagged_mean(self.returns, *self.lags) if self.lags else mean

    @cached_property
    def lags(self) -> tuple[Floats, Floats] | None:
        """The (D, N, p) coefficients and the (N,) centres, if the mean has lags."""
        if "lag_coefficients" not in self:
            return None
        coefficients = self.variable("lag_coefficients").transpose(..., "series", "lag").values
        shape = (len(self.chains), len(self.chain_draws), *coefficients.shape[-2:])
        by_chain = np.broadcast_to(coefficients, shape)
        return by_chain.reshape(-1, *shape[2:]), self.draws("lag_centre")[0]

    @property
    def unit(self) -> str | None:
        """That of the returns, if it is known from how they were read."""
        known = UNIT_VARIABLE in self.constants
        return list(UNITS)[self.constants[UNIT_VARIABLE].item()] if known else None

    @property
    def shifted(self) -> bool:
        """Whether the transitions or the variances change by period."""
        return any(name in self for name in (*SHIFTS, "coupling"))

    @cached_property
    def multiplier(self) -> Floats:
        """(N, T), one without a multiplier: a read-only view that repeats no values."""
        if "multiplier" not in self:
            return np.broadcast_to(1.0, self.returns.shape)
        dims = self.variable("multiplier").dims
        absent = tuple(axis for axis, dim in enumerate(("series", "time")) if dim not in dims)
        values = self.variable("multiplier").isel(chain=0, draw=0, missing_dims="ignore").values
        return np.broadcast_to(np.expand_dims(values, absent), self.returns.shape)

    @cached_property
    def market(self) -> Market | None:
        """The market multiplier's state after the data, if the fit has one."""
        if MARKET_ROLES[0] not in self:
            return None
        stored = (np.atleast_1d(self.variable(name)) for name in MARKET_ROLES)
        sd, coefficients, *averages, n_series, n_periods = stored
        if n_periods != len(self.time):
            raise ValueError(
                "The market multiplier has seen periods that were cut from this trace. Fit the "
                "shorter span, and go on with with_new_returns."
            )
        if n_series != len(self.series):
            warnings.warn(
                "The market multiplier was fitted to the whole panel, and after the next period "
                "would follow these series alone. Select series from the results instead.",
                stacklevel=2,
            )
        return Market(sd, coefficients, Averages(*averages))

    def centred(self, series: Any, draws: Any = slice(None)) -> Floats:
        """Returns less the mean and over the multiplier, which the kernels take."""
        refuse_tied([self.prefix + "states"] * ("states" + TIED_MARK in self.constants))
        return (self.returns[series] - self.mean[draws, series]) / self.multiplier[series]

    def label_draws(self, values: np.ndarray, *dims: str) -> xr.DataArray:
        """Label a (D, ...) array with chain, draw and `dims`."""
        shape = (len(self.chains), len(self.chain_draws), *values.shape[1:])
        return self.label(values.reshape(shape), *_SAMPLE_DIMS, *dims)

    def label(self, values: np.ndarray, *dims: str) -> xr.DataArray:
        """Label an array; chain, draw, series, time and regime dims get the fit's coordinates."""
        known = {
            "chain": self.chains,
            "draw": self.chain_draws,
            "series": self.series,
            "time": self.time,
            "regime": self.regimes,
            "next_regime": self.regimes,
        }
        coords = {dim: known[dim].rename(dim) for dim in dims if dim in known}
        return xr.DataArray(values, dims=dims, coords=coords)

    def with_prefix(self, group: xr.Dataset) -> xr.Dataset:
        """Name variables and dims as the trace names this panel's."""
        own = {str(name) for name in (*group.variables, *group.dims)} - set(_SAMPLE_DIMS)
        return group.rename({name: self.prefix + name for name in own if self.prefix})


def by_draw(values: xr.DataArray, n_draws: int, n_series: int, n_periods: int) -> Floats:
    """A labelled input as a read-only (D, N, T, ...) view."""
    dims = (*_SAMPLE_DIMS, "series", "time")
    values = values.expand_dims([dim for dim in dims if dim not in values.dims])
    array = values.transpose(*dims, "regime", "next_regime", missing_dims="ignore").values
    array = array.reshape(-1, *array.shape[2:])
    return np.broadcast_to(array, (n_draws, n_series, n_periods, *array.shape[3:]))


def panel_names(idata: Trace) -> list[str]:
    """The names of a trace's panels; an unnamed panel is ""."""
    parts = (str(name).rpartition("::") for name in get_group(idata, "constant_data").data_vars)
    return [prefix for prefix, _, name in parts if name == FORMAT_VARIABLE]


def read_fit(
    idata: Trace,
    *,
    panel: str | None = None,
    max_draws: int | None = None,
    group: str = "posterior",
    warn: bool = True,
    forecasting: bool = False,
) -> Fit:
    """Read one panel of a trace.

    Parameters
    ----------
    idata
        From `sample`, `pm.sample` or `make_trace`.
    panel
        The panel's name, if the trace holds several.
    max_draws
        Keep at most this many draws in all, evenly spaced within each chain.
    group
        "posterior" or "prior".
    warn
        Say so, once for each trace, if its chains have not converged.
    forecasting
        The result is a forecast, so say nothing if the forecasts have settled.
    """
    prefix = _choose_prefix(idata, panel)
    constants = _without_prefix(get_group(idata, "constant_data"), prefix)
    roles = recorded_roles(constants)
    if group not in group_names(idata):
        raise ValueError(f"The trace has no {group} draws.")
    draws = _without_prefix(get_group(idata, group), prefix)
    constants = constants.assign(_without_prefix(get_group(idata, "observed_data"), prefix))
    if roles is None:
        roles = _roles_in_format_1(draws, constants)
        constants = constants.assign(panel_record(roles))
    fit = Fit(thin(draws, max_draws), constants, prefix, frozenset(roles))

    needed = [name for name in LIKELIHOOD_ROLES if name in roles or name in _REQUIRED]
    missing = [name for name in needed if name not in fit]
    if "gamma" in fit and len(fit.regimes) == 1 and "transition" in missing:
        missing.remove("transition")
    if missing:
        raise ValueError(
            f"The trace lacks {', '.join(prefix + name for name in missing)}. "
            "Was it left out by var_names, or the file damaged?"
        )
    if group == "posterior" and warn and not (forecasting and forecasts_settled(idata)):
        warn_unless_converged(idata, [prefix + name for name in roles])
    return fit


def _roles_in_format_1(draws: xr.Dataset, constants: xr.Dataset) -> set[str]:
    """With no record, a variable counts if it has a role's name and could play that role."""
    variables = {**constants.data_vars, **draws.data_vars}
    dims = {
        name: set(variables[name].dims) - {*_SAMPLE_DIMS} for name in ROLES if name in variables
    }
    impossible = {
        **dict.fromkeys(LATER_ROLES, True),
        "leverage": dims.get("leverage") != {"series", "regime"},
        "states": dims.get("states") != {"series", "time"},
        "dof": not dims.get("dof", set()) <= {"series"},
        "mean": not dims.get("mean", set()) <= {"series", "time"},
    }
    return {name for name in dims if not impossible.get(name)} | {"transition"}


def _choose_prefix(idata: Trace, panel: str | None) -> str:
    names = panel_names(idata)
    if not names:
        raise ValueError(
            f"This trace does not come from panel_model: it has no {FORMAT_VARIABLE!r} in its "
            "constant_data. For a model written by hand, pass it through make_trace first."
        )
    if panel is None and len(names) > 1:
        raise ValueError(f"The trace holds the panels {names}; choose one with panel=.")
    if panel is not None and panel not in names:
        raise ValueError(f"The trace has no panel {panel!r}; it holds {names}.")
    name = names[0] if panel is None else panel
    return f"{name}::" if name else ""


def _without_prefix(group: xr.Dataset, prefix: str) -> xr.Dataset:
    """The variables directly under `prefix`, with it taken off their names and dims."""
    names = [str(name) for name in group.data_vars]
    group = group[[n for n in names if n.startswith(prefix) and "::" not in n[len(prefix) :]]]
    if not prefix:
        return group
    labels = {str(label) for label in (*group.variables, *group.dims)}
    return group.rename({n: n[len(prefix) :] for n in labels if n.startswith(prefix)})


def thin(draws: xr.Dataset, max_draws: int | None) -> xr.Dataset:
    """At most `max_draws` in all, evenly spaced within each chain."""
    n_chains, n_draws = (draws.sizes.get(dim, 0) for dim in _SAMPLE_DIMS)
    if n_chains * n_draws == 0:
        raise ValueError("The trace holds no draws of this panel.")
    if max_draws is None:
        return draws
    check_counts(max_draws=max_draws)
    if max_draws >= n_chains * n_draws:
        return draws
    kept = max(1, max_draws // n_chains)
    evenly_spaced = np.arange(1, kept + 1) * n_draws // kept - 1
    return draws.isel(chain=slice(max_draws), draw=evenly_spaced)
