"""Series taken for regimes, or the reverse, which shapes cannot show if their numbers are equal."""

import warnings
from functools import cache
from typing import Any

import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor.elemwise import DimShuffle, Elemwise

from pymc_msgarch.distributions.base import Tensor
from pymc_msgarch.distributions.shape_checks import WithAxes, layout, present_shape

_BY_NAME = {"series": "series", "regime": "regime", "regimes": "regime", "next_regime": "regime"}


def check_axes(parameters: WithAxes, dims: Any) -> None:
    """Refuse a dim of the model that would count two things. `dims` are those of the returns."""
    model = pm.Model.get_context(error_if_none=False)
    if model is None:
        return  # PyMC says so
    counts = {dim: _BY_NAME.get(dim.rpartition("::")[2].lower()) for dim in model.coords}
    counts |= dict.fromkeys(dims[:-1] if isinstance(dims, tuple | list) else (), "series")
    unsure = []
    for name, (value, core) in parameters.items():
        axes = _dims_of(model, value)
        for back, axis in enumerate(axes[::-1], 1):
            role = core[-back] if back <= len(core) else "series"
            if name in ("dof", "skew") and not any(counts.get(dim) == "series" for dim in axis):
                unsure.append(name)
            for dim in sorted(axis):
                counts[dim] = counts.get(dim) or role
                if counts[dim] != role and present_shape(value)[-back:][:1] != (1,):
                    raise ValueError(
                        f"{name} has the dim {dim!r} on its {role} axis. {layout(name, core)}"
                    )
    for name in unsure:
        value, core = parameters[name]
        if present_shape(value) == (n_regimes := _n_regimes(parameters),) and n_regimes > 1:
            warnings.warn(
                f"{name} has as many entries as there are regimes, and is read by series. "
                f'{layout(name, core)} If that is meant, give it dims="series".',
                stacklevel=3,
            )


def _dims_of(model: Any, parameter: Tensor) -> list[set[str]]:
    """For each axis, the dims that reach it from the model's variables, entry by entry."""

    @cache
    def dims(value: Tensor) -> list[set[str]]:
        named = model.named_vars_to_dims.get(value.name, ())
        if model.named_vars.get(value.name) is value and len(named) == value.ndim:
            return [{dim} - {None} for dim in named]
        op = value.owner and value.owner.op
        if isinstance(op, DimShuffle):
            axes = dims(value.owner.inputs[0])
            return [set() if axis == "x" else axes[axis] for axis in op.new_order]
        inputs = [*map(dims, value.owner.inputs)] if isinstance(op, Elemwise) else []
        return [set().union(*(axes[axis] for axes in inputs)) for axis in range(value.ndim)]

    if isinstance(parameter, pt.TensorVariable):
        return dims(parameter)
    return [set() for _ in present_shape(parameter)]


def _n_regimes(parameters: WithAxes) -> int:
    shapes = [present_shape(value) for value, core in parameters.values() if "regime" in core]
    return max((shape[-1] for shape in shapes if shape), default=1)
