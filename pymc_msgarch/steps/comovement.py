"""The step for the co-movement groups."""

from typing import Any

import numpy as np
from pytensor.graph.basic import Constant
from pytensor.tensor.random.basic import CategoricalRV, InvGammaRV, NormalRV

from pymc_msgarch.compat.pymc import SamplerWarning
from pymc_msgarch.distributions.base import as_floats
from pymc_msgarch.distributions.factor_scores import FactorScoresRV
from pymc_msgarch.distributions.sticks import AllocationRV, SticksRV
from pymc_msgarch.kernels.comovement.factor_model import FactorPrior, FactorState, make_scores
from pymc_msgarch.kernels.comovement.groups import empty_groups, level_tables
from pymc_msgarch.kernels.comovement.pilots import best_pilot
from pymc_msgarch.kernels.comovement.sweep import sweep_comovement
from pymc_msgarch.steps.base import ChainStep
from pymc_msgarch.steps.binding.graph import Expressions, Point, Structure, is_a, parameters_of

_BLOCKS = {
    "loading": NormalRV,
    "variance": InvGammaRV,
    "group": AllocationRV,
    "level": CategoricalRV,
}
# A few series say little about the market, so they need more sweeps; and theirs are cheap.
_SWEEPS_TIMES_SERIES, _MOST_SWEEPS = 24, 12
_LEAST_FITTED = 0.8


def find_factor_models(model: Any) -> list[Structure]:
    """A structure for each observed `FactorScores` variable."""
    found = []
    for scores in (rv for rv in model.observed_RVs if is_a(rv, FactorScoresRV)):
        structure = Structure(model, {"scores": scores})
        known = [structure.follow(scores, role, role, op, 1) for role, op in _BLOCKS.items()]
        if all(known):
            structure.follow(structure.blocks["group"], "sticks", "sticks", SticksRV, 1)
        if not _all_free(structure, model.value_vars):
            raise ValueError(
                "The variables of comovement_model cannot be fixed or replaced. Change their "
                "priors through its arguments."
            )
        found.append(structure)
    return found


def _all_free(structure: Structure, value_vars: Any) -> bool:
    """Whether these are all of the model's variables. Given groups have no sticks."""
    given = isinstance(structure.blocks["group"], Constant)
    wanted = {*_BLOCKS} - {"group"} if given else {*_BLOCKS, "sticks"}
    return set(structure.free_blocks(value_vars)) == wanted


class ComovementStep(ChainStep):
    """Update all the variables of one `comovement_model`, with split-merge moves on its groups."""

    name = "comovement"

    def __init__(self, vars: Any, structure: Structure, *, rng: Any = None, **_: Any) -> None:
        variables, blocks = structure.free_blocks(vars), structure.blocks
        if not _all_free(structure, vars):
            raise ValueError("The variables of comovement_model must all be left to its own step.")
        structure.refuse_surprises(variables.values())
        self._names = {role: value.name for role, value in variables.items()}
        self._statistic = f"{blocks['group'].name}_split_merge_acceptance"
        super().__init__(
            list(variables.values()), {self._statistic: float, "warning": SamplerWarning}, rng
        )
        normal, gamma, (levels,) = (
            blocks[role].owner.op.dist_params(blocks[role].owner)
            for role in ("loading", "variance", "level")
        )
        self._given: dict[str, Any] = {}
        if "sticks" in blocks:
            sticks = parameters_of(blocks["sticks"])
        else:
            self._given = {"group": np.array(blocks["group"].data, np.int64), "sticks": np.empty(0)}
            sticks = {"discount": as_floats(0.0), "concentration": as_floats(1.0)}
        settings = [sticks["discount"], sticks["concentration"], normal[1], *gamma, levels]
        self._settings = Expressions(
            structure.model, dict(zip(FactorPrior._fields, settings, strict=True))
        )
        self._data = Expressions(structure.model, {"scores": blocks["scores"]})
        self._source: Any = None

    def step(self, point: Point) -> tuple[Point, list[dict[str, Any]]]:
        if (data := self._data(point)) is not self._source:
            self._scores, self._source = make_scores(data["scores"]), data
            self._tables = level_tables(len(data["scores"]))
        *numbers, levels = self._settings(point).values()
        with np.errstate(divide="ignore"):
            prior = FactorPrior._make([*(x.item() for x in numbers), np.log(levels.ravel())])
        own = {role: np.array(point[name]) for role, name in self._names.items()}
        state = FactorState(sd=np.exp(0.5 * own.pop("variance")), **own, **self._given)
        if state.group.max() >= len(state.level) - 1 or state.group.min() < 0:
            raise ValueError(f"The groups must start between 0 and {len(state.level) - 2}.")

        if self.tune and self.iteration == 0:
            state = best_pilot(self._scores, self._tables, state, prior, self.rng)
        groups = empty_groups(self._scores, self._tables, prior.log_levels)
        n_sweeps = np.clip(_SWEEPS_TIMES_SERIES // len(state.sd), 1, _MOST_SWEEPS)
        results = [
            sweep_comovement(groups, self._scores, state, prior, self.rng) for _ in range(n_sweeps)
        ]
        rate, fitted = np.mean(results, axis=0)
        self.iteration, self._warning = self.iteration + 1, None
        if self.running_mean(fitted) < _LEAST_FITTED:
            self.warn("The truncation limits the co-movement groups. Pass a larger one.")
        own = state._asdict() | {"variance": 2.0 * np.log(state.sd)}
        point = point | {name: own[role] for role, name in self._names.items()}
        return point, [{self._statistic: rate, "warning": self._warning}]
