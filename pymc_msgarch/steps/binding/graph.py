"""Reading a model's graph: which variables make up a panel, and what else depends on them."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pytensor
from pytensor.compile.mode import Mode
from pytensor.compile.sharedvalue import SharedVariable
from pytensor.graph.traversal import graph_inputs, walk
from pytensor.tensor.random.basic import CategoricalRV
from pytensor.tensor.shape import Shape, Shape_i

from pymc_msgarch.compat.pymc import default_transform
from pymc_msgarch.distributions.base import Tensor, without_padding
from pymc_msgarch.distributions.markov_path import MarkovPathRV
from pymc_msgarch.distributions.sticks import AllocationRV

Point = dict[str, np.ndarray]

# These graphs are tiny and seldom evaluated, so compiling them would only delay the first draw.
INTERPRETED = Mode(linker="py", optimizer=None)
_GENERAL_STEPS = (
    (AllocationRV, "pmg.MixtureStep"),
    (MarkovPathRV, "pmg.MetropolisPathStep"),
    (CategoricalRV, "pm.CategoricalGibbsMetropolis"),
    (object, "pm.NUTS"),
)


def is_a(variable: Tensor, op_type: type | tuple[type, ...]) -> bool:
    """Whether `variable` comes straight from an Op of this type."""
    return variable.owner is not None and isinstance(variable.owner.op, op_type)


def parameters_of(variable: Tensor) -> dict[str, Tensor]:
    """The named parameters of one of the package's random variables, as the user gave them."""
    named = variable.owner.op.parameters(variable.owner)
    return {name: without_padding(value) for name, value in named.items()}


def random_parents(model: Any, expressions: Iterable[Tensor]) -> set[Tensor]:
    """The model's random variables whose values, not merely shapes, the expressions use."""
    random = set(model.basic_RVs)

    def inputs(variable: Tensor) -> list[Tensor]:
        if variable in random or variable.owner is None or is_a(variable, (Shape, Shape_i)):
            return []
        return variable.owner.inputs

    return random.intersection(walk(list(expressions), inputs))


def factor_inputs(model: Any) -> list[tuple[Tensor, list[Tensor]]]:
    """Each factor of the joint density, with the expressions through which it has parents."""
    factors = [(rv, list(rv.owner.inputs)) for rv in model.basic_RVs]
    return factors + [(potential, [potential]) for potential in model.potentials]


def step_advice(rvs: Iterable[Tensor]) -> str:
    """The argument of `sample` that gives these variables to steps that read the whole model."""
    calls = [
        f"{next(step for op, step in _GENERAL_STEPS if is_a(rv, op))}([model[{rv.name!r}]])"
        for rv in sorted(rvs, key=lambda rv: rv.name)
    ]
    return f"step={calls[0]}" if len(calls) == 1 else f"step=[{', '.join(calls)}]"


@dataclass
class Structure:
    """The part of a model that a set of steps understands."""

    model: Any
    # By role: a variable whose density the kernels know, or else any expression in its place.
    blocks: dict[str, Tensor] = field(default_factory=dict)
    known: set[str] = field(default_factory=set)
    # The (child, parent) pairs that the kernels account for, with the parameter that links them.
    links: set[tuple[Tensor, int]] = field(default_factory=set)
    # The labels' prior probabilities (series, regime, component), unless shared sticks give them.
    weights: Tensor = None
    by_level: bool = False  # whether the base measure joins an atom's gamma, alpha and beta

    def follow(self, child: Tensor, parameter: str, role: str, op_type: Any, ndim: int) -> bool:
        """Take a parameter of `child` as the block `role`; return whether its density is known."""
        block = self.blocks[role] = parameters_of(child)[parameter]
        if not (is_a(block, op_type) and block in self.model.basic_RVs and block.ndim == ndim):
            return False
        self.known.add(role)
        self.links.add((child, 2 + child.owner.op.parameter_names.index(parameter)))
        return True

    def free_blocks(self, value_vars: Iterable[Tensor]) -> dict[str, Tensor]:
        """By role, the value variables among `value_vars` that belong to a known block."""
        allowed = set(value_vars)
        values = {role: self.model.rvs_to_values[self.blocks[role]] for role in sorted(self.known)}
        return {role: value for role, value in values.items() if value in allowed}

    def refuse_surprises(self, updated: Iterable[Tensor]) -> None:
        """Raise if updating these value variables would overlook any part of the model."""
        model = self.model
        updated_rvs = {model.values_to_rvs[value] for value in updated}
        for rv in updated_rvs:
            if type(model.rvs_to_transforms[rv]) is not type(default_transform(rv.owner.op, rv)):
                raise ValueError(
                    f"{rv.name!r} has been given another transform, and the steps of pymc_msgarch "
                    "need its default one. Remove the transform, or give the variable to another "
                    "sampler with step=."
                )
        for factor, inputs in factor_inputs(model):
            extra = [value for n, value in enumerate(inputs) if (factor, n) not in self.links]
            if overlooked := random_parents(model, extra) & updated_rvs:
                names = ", ".join(sorted(repr(rv.name) for rv in overlooked))
                raise ValueError(
                    f"{factor.name!r} depends on {names} in a way that the steps of pymc_msgarch "
                    f"would ignore. Remove it, or give {names} to a sampler that reads the whole "
                    f"model: {step_advice(overlooked)}."
                )


class Expressions:
    """Named expressions of a model, evaluated at a point only when what they use has changed."""

    def __init__(self, model: Any, expressions: Mapping[str, Tensor]) -> None:
        outputs = model.replace_rvs_by_values(list(expressions.values()))
        roots = set(graph_inputs(outputs))
        inputs = [value for value in model.value_vars if value in roots]
        self.names = list(expressions)
        self.inputs = [value.name for value in inputs]
        self._shared = [root for root in roots if isinstance(root, SharedVariable)]
        self._function = pytensor.function(inputs, outputs, mode=INTERPRETED, accept_inplace=True)
        self._seen: tuple[list[bytes], list[Any]] | None = None
        self._values: dict[str, np.ndarray] = {}

    def __call__(self, point: Point) -> dict[str, np.ndarray]:
        """The values; the very same dict as last time if nothing has changed."""
        # Workers overwrite the point's arrays in place, whereas set_data replaces its array.
        contents = [point[name].tobytes() for name in self.inputs]
        data = [shared.get_value(borrow=True) for shared in self._shared]
        if (
            self._seen is None
            or contents != self._seen[0]
            or any(new is not old for new, old in zip(data, self._seen[1], strict=True))
        ):
            with np.errstate(all="ignore"):
                values = self._function(*(point[name] for name in self.inputs))
            self._values = dict(zip(self.names, map(np.array, values), strict=True))
            self._seen = contents, data
        return self._values
