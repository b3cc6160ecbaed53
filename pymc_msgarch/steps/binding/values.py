"""Between a PyMC point and the variables' own scales, as a trace holds them."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pytensor

from pymc_msgarch.steps.binding.graph import INTERPRETED, Expressions, Point


class Values:
    """All the free variables of a model."""

    def __init__(self, model: Any) -> None:
        self._natural = Expressions(model, {rv.name: rv for rv in model.free_RVs})
        self._names = {rv.name: model.rvs_to_values[rv].name for rv in model.free_RVs}
        forward = [
            transform.forward(rv, *rv.owner.inputs)
            if (transform := model.rvs_to_transforms[rv])
            else rv
            for rv in model.free_RVs
        ]
        self._forward = pytensor.function(model.free_RVs, forward, mode=INTERPRETED)

    def read(self, point: Point) -> dict[str, np.ndarray]:
        """Fresh arrays, by name."""
        return {name: value.copy() for name, value in self._natural(point).items()}

    def write(self, point: Point, changes: Mapping[str, Any]) -> Point:
        """A new point in which these variables have changed, and no others."""
        old = self._natural(point)
        new = [np.asarray(changes.get(name, value)) for name, value in old.items()]
        for name, value in zip(old, new, strict=True):
            if value.shape != old[name].shape or not np.can_cast(
                value.dtype, old[name].dtype, "same_kind"
            ):
                raise ValueError(
                    f"{name!r} must stay {old[name].dtype} of shape {old[name].shape}."
                )
        with np.errstate(all="ignore"):
            before = self._forward(*old.values())
            after = self._forward(
                *(v.astype(o.dtype) for v, o in zip(new, old.values(), strict=True))
            )
        # An entry that stays keeps its coordinate, which can hold more digits than its value.
        return point | {
            key: np.where(then == now, point[key], now)
            for key, then, now in zip(self._names.values(), before, after, strict=True)
        }
