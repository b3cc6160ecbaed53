"""From a PyMC point to what the path kernels take, in a model with any priors."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt

from pymc_msgarch.distributions.base import Tensor, flattened
from pymc_msgarch.distributions.extensions import is_constant
from pymc_msgarch.distributions.markov_path import check_transition
from pymc_msgarch.distributions.shape_checks import present_shape
from pymc_msgarch.inputs.shifts import SHIFTS, check_shift
from pymc_msgarch.kernels.model.lags import lagged_mean
from pymc_msgarch.kernels.model.likelihood import log_likelihood
from pymc_msgarch.kernels.numerics.jit import Floats, Paths
from pymc_msgarch.kernels.shocks.parameters import SHOCK_PARAMETERS
from pymc_msgarch.kernels.state import TERMS, Panel, Parameters, Shifts, make_panel, make_shifts
from pymc_msgarch.steps.binding.graph import (
    Expressions,
    Point,
    Structure,
    parameters_of,
    random_parents,
)
from pymc_msgarch.steps.binding.structure import shifts_of


class PathBinding:
    """One `MSGARCH` variable and its `MarkovPath`.

    Attributes
    ----------
    variables
        By role, the value variables that steps may change.
    shifts
        The names of those that the panel has.
    prefix
        "" or "name::", for the names of statistics.
    """

    def __init__(self, structure: Structure, value_vars: Iterable[Tensor]) -> None:
        self.structure = structure
        self.variables = structure.free_blocks(value_vars)
        structure.refuse_surprises(self.variables.values())
        model, returns = structure.model, structure.blocks["returns"]
        self.name = returns.name
        self.prefix = "".join(self.name.rpartition("::")[:2])
        dims = model.named_vars_to_dims.get(self.name, ())
        self._labels = model.coords.get(dims[0]) if len(dims) == 2 else None
        self._data = Expressions(model, self._data_expressions())
        self.shifts = [name for name in SHIFTS if name in self._data.names]
        self._settings = Expressions(model, self._setting_expressions())
        self._panel_source: Any = None
        self.panel = make_panel(np.empty((0, 0)), np.empty(0))  # at the point last read

    def _data_expressions(self) -> dict[str, Tensor]:
        """What the `Panel` is made from."""
        blocks = self.structure.blocks
        given = parameters_of(blocks["returns"])
        data: dict[str, Tensor] = {
            name: given[name] for name in ("mean", "multiplier", "init_variance") if name in given
        }
        if "multiplier" in data and random_parents(self.structure.model, [data["multiplier"]]):
            raise ValueError(
                f"The multiplier of {self.name!r} is random, and the steps of pymc_msgarch need a "
                "known one. MarginalMSGARCH takes a random one, under NUTS."
            )
        if "lag_coefficients" in given and not is_constant(given["lag_coefficients"], 0.0):
            data |= {name: given[name] for name in ("lag_coefficients", "lag_centre")}
        if "states" in self.structure.known:
            data["start"] = parameters_of(blocks["states"])["start"]
        data |= shifts_of(self.structure)
        if "transition_shift" in data:
            data["n_regimes"] = pt.constant(present_shape(blocks["transition"])[-1])
        return {"returns": blocks["returns"], **data}

    def _setting_expressions(self) -> dict[str, Tensor]:
        """All else that steps read but do not change."""
        blocks = self.structure.blocks
        roles = (*TERMS, *SHOCK_PARAMETERS, "transition")
        return {role: blocks[role] for role in roles if role in blocks}

    def _make_panel(self, data: dict[str, Floats], unit: Any = 1.0) -> Panel:
        returns = np.ma.filled(data["returns"], np.nan)
        batch, n_periods = returns.shape[:-1], returns.shape[-1]
        self.refuse(np.isinf(returns).any(axis=-1), "has an infinite return")
        mean = np.broadcast_to(data["mean"], returns.shape)
        self.refuse((~np.isfinite(mean) & ~np.isnan(returns)).any(axis=-1), "has no finite mean")
        if "lag_coefficients" in data:
            mean = mean + lagged_mean(returns, data["lag_coefficients"], data["lag_centre"])
        variance = flattened(data["init_variance"], batch, ())
        self.refuse(~(np.isfinite(variance) & (variance > 0)), "has no positive init_variance")
        multiplier = np.where(np.isnan(returns), 1.0, data.get("multiplier", 1.0))
        usable = np.isfinite(multiplier) & (multiplier > 0)
        self.refuse(~usable.all(axis=-1), "has a return with no positive multiplier")
        returns = ((returns - mean) / multiplier).reshape(-1, n_periods)
        units = np.reshape(unit, (-1, 1))
        panel = make_panel(returns / units, variance / unit**2, self._make_shifts(data, units))
        if "start" in data:
            start = flattened(data["start"], batch, (), np.int64)
            self.refuse(
                np.minimum(start, n_periods - 1) != np.minimum(panel.start, n_periods - 1),
                "is first observed in another period than the start= of its MarkovPath. Pass "
                "each series' first observed period there, or build the model on the new returns",
            )
        return panel

    def depends_otherwise_on(self, value: Tensor) -> bool:
        """Whether a value variable enters the panel other than through its shifts or its mean."""
        others = self._data_expressions() | self._setting_expressions()
        others = {name: x for name, x in others.items() if name not in (*SHIFTS, "mean", "returns")}
        model = self.structure.model
        return model.values_to_rvs[value] in random_parents(model, others.values())

    def _make_shifts(self, data: dict[str, Floats], units: Floats) -> Shifts:
        (*batch, n_periods), moves, variance = data["returns"].shape, None, None
        for name in self.shifts:
            check_shift(name, data[name])
        if "transition_shift" in data:
            moves, n_regimes = data["transition_shift"], int(data["n_regimes"].item())
            rows = tuple(batch) if moves.ndim > 3 else ()
            moves = flattened(moves, rows, (n_periods, n_regimes, n_regimes))
        if "variance_shift" in data:
            variance = flattened(data["variance_shift"], tuple(batch), (n_periods,)) / units**2
        return make_shifts(moves, variance)

    def read_paths(self, point: Point) -> tuple[Panel, Parameters, Paths]:
        """The data, which must not be changed, with fresh parameters and paths."""
        data, given = self._data(point), self._settings(point)
        if data is not self._panel_source:
            self.panel, self._panel_source = self._make_panel(data), data
        batch, transition = data["returns"].shape[:-1], given["transition"]
        check_transition(transition)
        n_regimes = transition.shape[-1]
        terms = np.stack(np.broadcast_arrays(*(np.atleast_1d(given[t]) for t in TERMS)), axis=-1)
        paths = point[self.variables["states"].name]
        if terms.shape[-2] != n_regimes:
            raise ValueError(
                f"The terms of {self.name!r} have {terms.shape[-2]} regimes on their last axis, "
                f"and its transition matrix has {n_regimes}."
            )
        if paths.shape != data["returns"].shape:
            raise ValueError(
                f"Each series of {self.name!r} needs a path of its own, as long as it."
            )
        shocks = np.broadcast_arrays(*(given[name] for name in SHOCK_PARAMETERS if name in given))
        parameters = Parameters(
            flattened(terms, batch, (n_regimes, len(TERMS))),
            flattened(transition, batch, (n_regimes, n_regimes)),
            flattened(np.stack(shocks, axis=-1), batch, (len(shocks),)),
        )
        return self.panel, parameters, flattened(paths, batch, paths.shape[-1:], np.int8)

    def write_paths(self, point: Point, paths: Paths) -> Point:
        """A new point with these paths."""
        name = self.variables["states"].name
        return {**point, name: paths.reshape(point[name].shape)}

    def check_start(self, point: Point) -> None:
        """Raise, with the series and the cause, unless the point has a positive density."""
        self._check_paths(*self.read_paths(point))

    def _check_paths(self, panel: Panel, parameters: Parameters, paths: Paths) -> None:
        n_series, n_regimes = parameters.terms.shape[:2]
        outside = ((paths < 0) | (paths >= n_regimes)).any(axis=1)
        self.refuse(outside, f"starts with states outside 0..{n_regimes - 1}")
        if "states" in self.structure.known:
            moves = parameters.transition[np.arange(n_series)[:, None], paths[:, :-1], paths[:, 1:]]
            counted = np.arange(paths.shape[1] - 1) >= panel.start[:, None]
            self.refuse(
                (counted & ~(moves > 0)).any(axis=1),
                "starts with states that its transition matrix rules out",
            )
        self.refuse(~(parameters.shocks[:, 0] > 2), "starts with dof at or below 2")
        self.refuse(~(abs(parameters.shocks[:, 1:]) < 1).all(axis=1), "starts with |skew| >= 1")
        self.refuse(
            ~np.isfinite(log_likelihood(panel, parameters, paths)),
            "starts where its variance overflows or is not positive",
        )

    def refuse(self, faulty: Any, cause: str) -> None:
        """Raise if any series is faulty, naming the first."""
        if np.any(faulty):
            indices = np.flatnonzero(faulty)
            labels: Sequence[Any] = self._labels or range(np.size(faulty))
            others = f" (and {len(indices) - 1} more)" if len(indices) > 1 else ""
            raise ValueError(f"In {self.name!r}, series '{labels[indices[0]]}'{others} {cause}.")
