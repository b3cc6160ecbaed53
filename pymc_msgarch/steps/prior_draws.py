"""Exact draws of variables on which no data depend, such as those that `pm.do` has cut off."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.util import get_random_generator

from pymc_msgarch.compat.pymc import BlockedStep, shape_of
from pymc_msgarch.distributions.base import Tensor
from pymc_msgarch.steps.binding.graph import (
    INTERPRETED,
    Expressions,
    Point,
    factor_inputs,
    random_parents,
)


def unused_variables(model: Any, candidates: list[Tensor]) -> list[Tensor]:
    """Those of the value variables `candidates` that have no children outside this very list."""
    unused = {model.values_to_rvs[value] for value in candidates}
    parents = [(factor, random_parents(model, inputs)) for factor, inputs in factor_inputs(model)]
    while used := unused & set().union(*(own for factor, own in parents if factor not in unused)):
        unused -= used
    return [value for value in candidates if model.values_to_rvs[value] in unused]


class PriorDrawStep(BlockedStep):
    """Draws `unused_variables` from their prior, parents first."""

    name = "prior_draw"

    def __init__(self, vars: list[Tensor], *, model: Any = None, **_: Any) -> None:
        model = pm.modelcontext(model)
        self.vars = sorted(vars, key=model.value_vars.index)
        self.rng = get_random_generator(None)
        self._draws = []
        for value in self.vars:
            rv = model.values_to_rvs[value]
            op, transform = rv.owner.op, model.rvs_to_transforms[rv]
            parameters = Expressions(model, op.parameters(rv.owner))
            shape = Expressions(model, {"shape": pt.as_tensor(shape_of(rv), dtype="int64")})
            forward = None
            if transform is not None:
                drawn, *inputs = (variable.type() for variable in (rv, *op.dist_params(rv.owner)))
                forward = pytensor.function(
                    [drawn, *inputs],
                    transform.forward(drawn, None, None, *inputs),
                    mode=INTERPRETED,
                    on_unused_input="ignore",
                )
            self._draws.append((value, op, parameters, shape, forward))

    def step(self, point: Point) -> tuple[Point, list[dict[str, Any]]]:
        point = dict(point)
        for value, op, parameters, shape, forward in self._draws:
            given, full_shape = parameters(point).values(), tuple(shape(point)["shape"])
            drawn = op.rng_fn(self.rng, *given, full_shape[: len(full_shape) - op.ndim_supp])
            drawn = drawn if forward is None else forward(drawn, *given)
            point[value.name] = np.asarray(drawn, dtype=value.dtype)
        return point, [{}]
