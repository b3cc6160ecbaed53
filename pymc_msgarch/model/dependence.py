"""What a panel's regimes, variances and means may depend on: shifts, a common regime and lags."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import xarray as xr

from pymc_msgarch.compat.roles import HIDDEN_SHIFT
from pymc_msgarch.distributions.base import Tensor
from pymc_msgarch.distributions.markov_path import MarkovPath, MarkovPathRV
from pymc_msgarch.distributions.shape_checks import present_shape
from pymc_msgarch.distributions.shifts import check_values
from pymc_msgarch.distributions.transition import TransitionMatrix
from pymc_msgarch.inputs.shifts import SHIFTS
from pymc_msgarch.model.hyperparameters import is_tensor, record_constant
from pymc_msgarch.model.inputs import check_labels
from pymc_msgarch.steps.binding.graph import is_a, random_parents

# The prior of the common regime's rows: as if it had stayed nine times and left once.
_COMMON_STAY, _COMMON_PRECISION = 0.9, 10.0
_COUPLING_SD = 3.0
_LAG_MEAN_SD, _LAG_SPREAD_SD = 0.5, 0.25


class Dependence(NamedTuple):
    """Checked options. Each shift has its time, any series, and then its regimes."""

    shifts: dict[str, Any]
    coupled: bool
    lags: int
    follows_path: bool

    @classmethod
    def of(
        cls, frame: pd.DataFrame, n_regimes: int, coupled: bool, lags: Any, **shifts: Any
    ) -> "Dependence":
        if (
            isinstance(lags, bool)
            or not isinstance(lags, int | np.integer)
            or not 0 <= lags < len(frame)
        ):
            raise ValueError(
                f"lags must be a whole number from 0 to {len(frame) - 1}, got {lags!r}."
            )
        if n_regimes == 1 and (coupled or shifts["transition_shift"] is not None):
            raise ValueError(
                f"{'coupled' if coupled else 'transition_shift'} needs at least two regimes."
            )
        given = {n: _checked(n, x, frame, n_regimes) for n, x in shifts.items() if x is not None}
        model, tensors = (
            pm.Model.get_context(error_if_none=False),
            filter(is_tensor, given.values()),
        )
        parents = random_parents(model.root, tensors) if model else set()
        hidden = any(is_a(rv, MarkovPathRV) and rv in model.root.free_RVs for rv in parents)
        return cls(given, coupled, int(lags), hidden)

    @property
    def roles(self) -> list[str]:
        """The variables that `declare` adds to a model."""
        roles = [*self.shifts] + [HIDDEN_SHIFT] * self.follows_path
        roles += ["common_regime", "common_regime_transition", "coupling"] * self.coupled
        return roles + ["lag_coefficients", "lag_centre", "lag_mean", "lag_sd", "lag_offset"] * (
            self.lags > 0
        )

    def declare(self, model: Any, frame: pd.DataFrame, n_regimes: int) -> dict[str, Tensor]:
        """The keywords that `MarkovPath` and `MSGARCH` take."""
        given = {name: _record(model, name, shift) for name, shift in self.shifts.items()}
        if self.follows_path:
            record_constant(model, HIDDEN_SHIFT, 1)
        if self.coupled:
            shift = _declare_common_regime(model, len(frame), n_regimes)
            given["transition_shift"] = given.get("transition_shift", 0.0) + shift
        return given | (_declare_lags(model, frame, self.lags) if self.lags else {})


def _checked(name: str, shift: Any, frame: pd.DataFrame, n_regimes: int) -> Any:
    core = SHIFTS[name]
    if isinstance(shift, xr.DataArray):
        shift = shift.transpose("time", "series", *core, missing_dims="ignore")
        check_labels(
            name, shift.isel(dict.fromkeys(core, 0), missing_dims="ignore").to_pandas(), frame
        )
    check_labels(name, shift, frame)
    shift = shift if is_tensor(shift) else np.asarray(shift, dtype=np.float64)
    shape, (n_periods, n_series), regimes = (
        present_shape(shift),
        frame.shape,
        (n_regimes,) * len(core),
    )
    leading = shape[: max(len(shape) - len(core), 0)]
    if leading not in ((n_periods,), (n_periods, 1), frame.shape) or {*shape[len(leading) :]} - {
        1,
        n_regimes,
    }:
        axes = "".join(f", {dim}" for dim in core)
        raise ValueError(
            f"{name} must have the shape (time{axes or ','}) = {(n_periods, *regimes)} or "
            f"(time, series{axes}) = {(n_periods, n_series, *regimes)}; got {shape}."
        )
    check_values(name, shift)
    shift = shift[:, 0] if leading == (n_periods, 1) else shift
    return shift * np.ones(regimes) if shape[len(leading) :] != regimes else shift


def _record(model: Any, name: str, shift: Any) -> Tensor:
    """Put a shift in the model, and return it with any series first."""
    by_series = shift.ndim > 1 + len(SHIFTS[name])
    dims = tuple(map(model.name_for, ("series",) * by_series + ("time", *SHIFTS[name])))
    shift = shift.swapaxes(0, 1) if by_series else shift
    if is_tensor(shift):
        return pm.Deterministic(name, shift, dims=dims)
    return pm.Data(name, np.array(shift), dims=dims)


def _declare_common_regime(model: Any, n_periods: int, n_regimes: int) -> Tensor:
    identity, (time, *matrix) = (
        np.eye(n_regimes),
        map(model.name_for, ("time", *SHIFTS["transition_shift"])),
    )
    rows = _COMMON_STAY * identity + (1 - _COMMON_STAY) * (1 - identity) / (n_regimes - 1)
    moves = TransitionMatrix(
        "common_regime_transition", common=rows, precision=_COMMON_PRECISION, dims=matrix
    )
    common = MarkovPath("common_regime", moves, dims=time, shape=(n_periods,))
    return pm.HalfNormal("coupling", _COUPLING_SD) * pt.constant(identity)[common, None, :]


def _declare_lags(model: Any, frame: pd.DataFrame, lags: int) -> dict[str, Tensor]:
    """Lagged returns are taken from their series' mean, so that `mu` keeps its meaning."""
    model.add_coord(lag := model.name_for("lag"), range(1, lags + 1))
    dims = (model.name_for("series"), lag)
    mean, sd = (
        pm.Normal("lag_mean", 0, _LAG_MEAN_SD, dims=lag),
        pm.HalfNormal("lag_sd", _LAG_SPREAD_SD, dims=lag),
    )
    coefficients = mean + sd * pm.Normal("lag_offset", dims=dims)
    return {
        "lag_coefficients": pm.Deterministic("lag_coefficients", coefficients, dims=dims),
        "lag_centre": record_constant(model, "lag_centre", frame.mean().fillna(0.0), dims[:1]),
    }
