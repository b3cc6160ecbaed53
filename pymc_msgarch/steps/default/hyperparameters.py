"""Metropolis moves for random hyperparameters, which would hardly move given all else.

A hundred sticks and empty atoms, drawn from the prior, pin down the concentration and the base
measure; so they are integrated out, and redrawn afterwards. The series' terms pin down their
precision in the same way; so a second move holds their non-centred coordinates fixed. Where the
data pin those terms, a third holds their whitened coordinates fixed, with paths integrated out.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.traversal import graph_inputs

from pymc_msgarch.distributions.base import ClaimedVariable, Tensor
from pymc_msgarch.kernels.gibbs.atoms import update_empty_atoms
from pymc_msgarch.kernels.gibbs.hyperparameters import carry_series, hold_gamma
from pymc_msgarch.kernels.gibbs.sticks import update_sticks
from pymc_msgarch.kernels.moves.prior_change import change_prior
from pymc_msgarch.kernels.numerics.variates import accept
from pymc_msgarch.kernels.pseudo_marginal.estimates import refresh
from pymc_msgarch.kernels.state import Prior
from pymc_msgarch.steps.base import ChainStep
from pymc_msgarch.steps.binding import settings
from pymc_msgarch.steps.binding.graph import Expressions, Point, is_a
from pymc_msgarch.steps.binding.hierarchy import Binding, OutOfRange
from pymc_msgarch.steps.default.integrated import IntegratedStep
from pymc_msgarch.steps.default.panel_density import log_cluster_density, log_panel_density

_CARRIED = {"mean_spread", "precision", "transition_precision"}
_INTEGRATED = _CARRIED | {"min_stay"}
_ROUNDS = 3
_TARGET_ACCEPTANCE = 0.44  # the best for a random walk in one dimension
MOST_ENTRIES = 16  # larger variables are better left to NUTS


def hyperparameter_steps(
    model: Any, bindings: list[Any], point: Point | None, others: Sequence[Any] = ()
) -> list[Any]:
    """A step for each of the user's small continuous variables that sets a hyperparameter.

    The `IntegratedStep`s among the `others` supply their surrogates.
    """
    by_panel = {step.binding: step for step in others if isinstance(step, IntegratedStep)}
    fed = {found: _feeding(found) for found in bindings if isinstance(found, Binding)}
    steps = []
    for value in model.continuous_value_vars:
        served = {b: own[value] for b, own in fed.items() if _can_serve(b, own.get(value, set()))}
        if served and not is_a(model.values_to_rvs[value], ClaimedVariable):
            point = point or model.initial_point()
            if point[value.name].size <= MOST_ENTRIES:
                names: set[str] = set().union(*served.values())
                integrates = names & _INTEGRATED and "gamma_max" not in names
                guides = (
                    [by_panel[b] for b in served] if integrates and {*served} <= {*by_panel} else []
                )
                carries = bool(names & _CARRIED)
                steps.append(HyperparameterStep([value], [*served], carries, guides, model=model))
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


class Position(NamedTuple):
    """A point with its log density, and each panel's prior and unit there."""

    point: Point
    log_density: float
    priors: list[tuple[Prior, float]]


class HyperparameterStep(ChainStep):
    """Random-walk moves of one of the user's variables, entry by entry, across its panels."""

    name = "hyperparameters"

    def __init__(
        self,
        vars: list[Tensor],
        bindings: list[Binding],
        carries: bool,
        guides: list[IntegratedStep],
        *,
        model: Any,
        **_: Any,
    ) -> None:
        [value] = vars
        self.bindings, self.guides, self.key = bindings, guides, value.name
        self.moves = (False, True) if carries else (False,)
        self.statistic = f"{model.values_to_rvs[value].name}_acceptance"
        super().__init__(vars, {self.statistic: float})
        ours = {
            b.structure.blocks[role]
            for b in bindings
            for role in (*b.structure.known, "returns")
            if role != "cluster" or b.structure.weights is None
        }
        factors = [factor for factor in model.basic_RVs + model.potentials if factor not in ours]
        terms = [term for term in model.logp(factors, sum=False) if value in graph_inputs([term])]
        self._rest = Expressions(model, {"logp": pt.add(0.0, *(term.sum() for term in terms))})

    def step(self, point: Point) -> tuple[Point, list[dict[str, Any]]]:
        try:
            now, accepted = self.position(point), []
        except OutOfRange:  # as in `BoundStep.step`
            return point, [{self.statistic: np.nan}]
        for _ in range(_ROUNDS):
            for entry in range(point[self.key].size):
                for carried in self.moves:
                    value = self._nudged(now.point, (entry, carried))
                    proposal, log_ratio = self.propose(now, value, carried)
                    accepted.append(self._decide(log_ratio, (entry, carried)))
                    now = proposal if accepted[-1] else now
        point = now.point
        if self.guides and all(guide.adaptation for guide in self.guides):
            for entry in range(point[self.key].size):
                proposal_point, log_ratio = self._propose_integrated(point, (entry, "integrated"))
                accepted.append(self._decide(log_ratio, (entry, "integrated")))
                point = proposal_point if accepted[-1] else point
        for binding in self.bindings:
            _, state, prior, free = binding.read(point)
            update_sticks(state, prior, free, self.rng)
            update_empty_atoms(state, prior, free, self.rng)
            point = binding.write(point, state)
        self.iteration += 1
        return point, [{self.statistic: np.mean(accepted)}]

    def _nudged(self, point: Point, move: tuple[int, Any]) -> np.ndarray:
        value = np.array(point[self.key])
        value.flat[move[0]] += (
            math.exp(self.adaptation.get(move, -1.0)) * self.rng.standard_normal()
        )
        return value

    def _decide(self, log_ratio: float, move: tuple[int, Any]) -> bool:
        accepted = accept(log_ratio, self.rng)
        if self.tune:
            change = (accepted - _TARGET_ACCEPTANCE) / (1 + self.iteration) ** 0.6
            self.adaptation[move] = self.adaptation.get(move, -1.0) + change
        return accepted

    def _propose_integrated(self, point: Point, move: tuple[int, Any]) -> tuple[Point, float]:
        proposal = {**point, self.key: self._nudged(point, move)}
        log_ratio = float(self._rest(proposal)["logp"]) - float(self._rest(point)["logp"])
        try:
            for guide in self.guides:
                binding, old = guide.binding, guide.workspace_at(point, self.rng)
                refresh(old, scored=False)
                log_ratio -= log_cluster_density(binding, old.state, old.prior)
                new = guide.workspace_at(proposal, self.rng)
                log_ratio += change_prior(old, new)
                log_ratio += log_cluster_density(binding, new.state, new.prior)
                proposal = binding.write(proposal, new.state)
        except ValueError:  # as in `propose`
            return point, -np.inf
        return proposal, log_ratio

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
