"""Metropolis moves for random hyperparameters, which would hardly move given all else.

A hundred sticks and empty atoms, drawn from the prior, pin down the concentration and the base
measure; so they are integrated out, and redrawn afterwards. The series' terms pin down their
precision in the same way; so one of the two moves carries them along.
"""

import math
from typing import Any, NamedTuple

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.traversal import graph_inputs

from pymc_msgarch.distributions.base import ClaimedVariable, Tensor
from pymc_msgarch.kernels.atoms import update_empty_atoms
from pymc_msgarch.kernels.coordinates import natural_parameters
from pymc_msgarch.kernels.hyperparameters import (
    carry_series,
    hold_gamma,
    log_atoms_prior,
    log_partition_prior,
    log_series_prior,
)
from pymc_msgarch.kernels.likelihood import log_likelihood
from pymc_msgarch.kernels.state import GAMMA, MU, Panel, Prior, State
from pymc_msgarch.kernels.sticks import update_sticks
from pymc_msgarch.kernels.transitions import count_transitions
from pymc_msgarch.steps import settings
from pymc_msgarch.steps.base import ChainStep
from pymc_msgarch.steps.binding import Binding
from pymc_msgarch.steps.graph import Expressions, Point, is_a
from pymc_msgarch.steps.structure import ATOMS

_CARRIED = {"mean_spread", "precision", "transition_precision"}
_ROUNDS = 3
_TARGET_ACCEPTANCE = 0.44  # the best for a random walk in one dimension
_MOST_ENTRIES = 16  # larger variables are better left to NUTS


def hyperparameter_steps(model: Any, bindings: list[Any], point: Point | None) -> list[Any]:
    """A step for each of the user's small continuous variables that sets a hyperparameter."""
    fed = {found: _feeding(found) for found in bindings if isinstance(found, Binding)}
    steps = []
    for value in model.continuous_value_vars:
        served = {b: own[value] for b, own in fed.items() if _can_serve(b, own.get(value, set()))}
        if served and not is_a(model.values_to_rvs[value], ClaimedVariable):
            point = point or model.initial_point()
            if point[value.name].size <= _MOST_ENTRIES:
                carries = bool(_CARRIED & set().union(*served.values()))
                steps.append(HyperparameterStep([value], [*served], carries, model=model))
    return steps


def _feeding(binding: Binding) -> dict[Tensor, set[str]]:
    """For each value variable, the panel's settings that depend on it."""
    structure = binding.structure
    fed: dict[Tensor, set[str]] = {}
    for setting in (*settings.HYPERPARAMETERS, *settings.UNITS):
        expressions = list(settings.setting_expressions(structure, (setting,)).values())
        for root in graph_inputs(structure.model.replace_rvs_by_values(expressions)):
            fed.setdefault(root, set()).add(setting)
    return fed


def _can_serve(binding: Binding, fed: set[str]) -> bool:
    """False where the move would shift the coordinates of a block that it may not change."""
    fixed = binding.structure.known - set(binding.variables)
    shifted = {"gamma", "gamma_atom"} if "gamma_max" in fed else set()
    shifted |= {"transition"} if "min_stay" in fed else set()
    return bool(fed) and "scale" not in fed and not fixed & shifted


def log_panel_density(binding: Binding, panel: Panel, state: State, prior: Prior) -> float:
    """The panel's log density, less free sticks, free empty atoms, and what no setting touches."""
    known, free, log_unit = binding.structure.known, binding.free, math.log(binding.unit)
    total = log_series_prior(state, prior, free, log_unit)
    for term in (MU, GAMMA):
        if ATOMS[term] in known:
            total += log_atoms_prior(state, prior, free, term, log_unit)
    if "cluster" in known:
        total += log_partition_prior(state, prior, free, "sticks" in known)
    parameters = natural_parameters(state, prior)
    if "states" in known:
        counts = count_transitions(state.paths, panel.start, len(state.atoms))
        with np.errstate(divide="ignore"):
            total += counts[counts > 0] @ np.log(parameters.transition[counts > 0])
    n_observed = np.count_nonzero(~np.isnan(panel.returns))
    return total + log_likelihood(panel, parameters, state.paths).sum() - n_observed * log_unit


class Position(NamedTuple):
    """A point with its log density, and each panel's prior and unit there."""

    point: Point
    log_density: float
    priors: list[tuple[Prior, float]]


class HyperparameterStep(ChainStep):
    """Random-walk moves of one of the user's variables, entry by entry, across its panels."""

    name = "hyperparameters"

    def __init__(
        self, vars: list[Tensor], bindings: list[Binding], carries: bool, *, model: Any, **_: Any
    ) -> None:
        [value] = vars
        self.bindings, self.key = bindings, value.name
        self.moves = (False, True) if carries else (False,)
        self.statistic = f"{model.values_to_rvs[value].name}_acceptance"
        super().__init__(vars, {self.statistic: float})
        ours = {
            b.structure.blocks[role] for b in bindings for role in (*b.structure.known, "returns")
        }
        factors = [factor for factor in model.basic_RVs + model.potentials if factor not in ours]
        terms = [term for term in model.logp(factors, sum=False) if value in graph_inputs([term])]
        self._rest = Expressions(model, {"logp": pt.add(0.0, *(term.sum() for term in terms))})

    def step(self, point: Point) -> tuple[Point, list[dict[str, Any]]]:
        now, accepted = self.position(point), []
        for _ in range(_ROUNDS):
            for entry in range(point[self.key].size):
                for carried in self.moves:
                    log_width = self.adaptation.get((entry, carried), -1.0)
                    value = np.array(now.point[self.key])
                    value.flat[entry] += math.exp(log_width) * self.rng.standard_normal()
                    proposal, log_ratio = self.propose(now, value, carried)
                    accepted.append(log_ratio > -self.rng.standard_exponential())
                    now = proposal if accepted[-1] else now
                    if self.tune:
                        change = (accepted[-1] - _TARGET_ACCEPTANCE) / (1 + self.iteration) ** 0.6
                        self.adaptation[entry, carried] = log_width + change
        point = now.point
        for binding in self.bindings:
            _, state, prior, free = binding.read(point)
            update_sticks(state, prior, free, self.rng)
            update_empty_atoms(state, prior, free, self.rng)
            point = binding.write(point, state)
        self.iteration += 1
        return point, [{self.statistic: np.mean(accepted)}]

    def position(self, point: Point) -> Position:
        """The point, evaluated."""
        total, priors = float(self._rest(point)["logp"]), []
        for binding in self.bindings:
            panel, state, prior, _ = binding.read(point)
            total += log_panel_density(binding, panel, state, prior)
            priors.append((prior, binding.unit))
        return Position(point, total, priors)

    def propose(self, now: Position, value: np.ndarray, carried: bool) -> tuple[Position, float]:
        """The position with this value and a state to go with it, and the log acceptance ratio."""
        point, log_jacobian, priors = {**now.point, self.key: value}, 0.0, []
        try:
            total = float(self._rest(point)["logp"])
            for binding, (old, old_unit) in zip(self.bindings, now.priors, strict=True):
                panel, state, new, free = binding.read(point)
                if carried:
                    log_jacobian += carry_series(state, old, new, free, binding.unit / old_unit)
                elif binding.unit != old_unit:
                    log_jacobian += hold_gamma(state, free, binding.unit / old_unit)
                total += log_panel_density(binding, panel, state, new)
                priors.append((new, binding.unit))
                point = binding.write(point, state)
        except ValueError:  # the user's prior allows a value that the model does not
            return now, -np.inf
        return Position(point, total, priors), total - now.log_density + log_jacobian
