"""A base for users' own steps, in terms of the model's variables alone."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
from pymc.logprob.utils import ParameterValueError
from pymc.util import get_value_vars_from_user_vars

from pymc_msgarch.kernels.numerics.variates import accept
from pymc_msgarch.steps.base import ChainStep
from pymc_msgarch.steps.binding.graph import Expressions, Point
from pymc_msgarch.steps.binding.values import Values


class CustomStep(ChainStep):
    """Subclass this and define `update`; then pass an instance to `sample` in `extra_steps`.

    Check it with `check_invariance`. Draw only from `self.rng`. Adapt only while `self.tune` is
    true, and keep what is learned in the dict `self.adaptation`, which checkpoints save.

    Parameters
    ----------
    vars : list of random variables
        Those that `update` may change.
    model : pymc.Model, optional

    Attributes
    ----------
    name : str
        `sample_stats` reports the share of `accept`'s decisions as ``<name>_acceptance``.
    """

    name = "custom"

    def __init__(self, vars: Any, *, model: Any = None, rng: Any = None, **_: Any) -> None:
        model = pm.modelcontext(model)
        values = get_value_vars_from_user_vars(vars, model)
        super().__init__(values, {f"{self.name}_acceptance": float}, rng)
        self._own = {model.values_to_rvs[value].name for value in values}
        self._values = Values(model)
        self._density = Expressions(model, {"logp": model.logp(jacobian=False)})

    def update(self, values: dict[str, np.ndarray]) -> Mapping[str, Any]:
        """New values for some of `vars`, by a move that leaves the posterior invariant.

        `values` holds a copy of every free variable, by name and on the scale of the trace.
        """
        raise NotImplementedError

    def log_density(self, changes: Mapping[str, Any] | None = None) -> float:
        """The model's joint log density, with these variables changed; minus infinity if nil."""
        try:
            density = float(self._density(self._changed(changes or {}))["logp"])
        except ParameterValueError:
            return -np.inf
        return -np.inf if np.isnan(density) else density

    def accept(self, log_ratio: float) -> bool:
        """The Metropolis rule."""
        self._decisions.append(bool(accept(log_ratio, self.rng)))
        return self._decisions[-1]

    def step(self, point: Point) -> tuple[Point, list[dict[str, Any]]]:
        self._point, self._decisions = point, list[bool]()
        point = self._changed(self.update(self._values.read(point)))
        self.iteration += 1
        rate = np.mean(self._decisions) if self._decisions else np.nan
        return point, [{f"{self.name}_acceptance": rate}]

    def _changed(self, changes: Mapping[str, Any]) -> Point:
        if foreign := sorted(set(changes) - self._own):
            raise ValueError(f"{type(self).__name__} changes {foreign}, which are not in its vars.")
        return self._values.write(self._point, changes)
