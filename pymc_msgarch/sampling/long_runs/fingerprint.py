"""Digests of all that decides a run's draws, by which a checkpoint recognises its own run.

Released checkpoints hold these digests, so what they are made from must not change.
"""

import itertools
import re
from collections.abc import Iterable, Iterator, Mapping
from hashlib import sha256
from typing import Any

import numpy as np
from pytensor.compile.sharedvalue import SharedVariable
from pytensor.graph.basic import Constant, Variable
from pytensor.graph.traversal import toposort

from pymc_msgarch.compat.pymc import STATE_TYPES, flatten_steps
from pymc_msgarch.compat.roles import ROLES_DIM
from pymc_msgarch.sampling.long_runs.chains import Sampler
from pymc_msgarch.steps.released import fingerprinted_settings


def fingerprint(
    model: Any, sampler: Sampler, chains: int, seed: Any, options: Mapping[str, Any]
) -> dict[str, list[str]]:
    """The digests that each aspect of a run may have, under the name that an error gives it.

    The number of draws is not among them, so that a run can be extended.
    """
    observed = [model.rvs_to_values[rv] for rv in model.observed_RVs]
    named = [*model.basic_RVs, *model.potentials, *model.deterministics]
    transforms = [type(model.rvs_to_transforms[rv]).__name__ for rv in model.free_RVs]
    steps = [
        (type(step).__name__, [value.name for value in step.vars], _settings_of(step))
        for step in flatten_steps(sampler.step)
    ]
    coords = {dim: labels for dim, labels in model.coords.items() if not dim.endswith(ROLES_DIM)}
    aspects = {
        "data": [*_graph(observed), coords],
        "sampler options": [steps, options],
        "stored variables": [sampler.recorder.varnames, sampler.first_recorded == sampler.tune],
        "tune": sampler.tune,
        "chains": chains,
        "random_seed": seed,
    }
    names = [variable.name for variable in named]
    spellings = [None, *itertools.product(("[{}]", "({})"), (int, float))]
    models = [_digest([*_graph(named, spelling), names, transforms]) for spelling in spellings]
    digests = {name: [_digest(value)] for name, value in aspects.items()}
    return {"data": digests["data"], "model": models} | digests


def _is_plain(value: Any) -> bool:
    items = value if isinstance(value, tuple) else (value,)
    return all(isinstance(item, int | float | str) for item in items)


def _settings_of(step: Any) -> dict[str, Any]:
    """A step's plain attributes and its state before the first draw."""
    plain = {
        name: value
        for name, value in vars(step).items()
        if _is_plain(value) and not name.startswith("_")
    }
    return fingerprinted_settings(step, plain | {"state": step.sampling_state})


def _graph(outputs: list[Any], spelling: tuple[str, type] | None = None) -> Iterator[Any]:
    """Every operation and constant of a graph, in an order that its structure alone decides.

    Versions of PyTensor differ in the brackets around an Op's axes, and in whether a whole divisor
    is an int or a float. `spelling` gives both as another version would.
    """
    numbers: dict[Any, int] = {}
    nodes = list(toposort(outputs))
    divisors = {node.inputs[1].owner for node in nodes if str(node.op) == "True_div"}

    def refer(variable: Any) -> Any:
        if variable in numbers:
            return numbers[variable]
        numbers[variable] = len(numbers)
        if isinstance(variable, SharedVariable):
            value = variable.get_value(borrow=True)
            return "generator" if isinstance(value, np.random.Generator) else [value]
        return [variable.data] if isinstance(variable, Constant) else variable.name

    for node in nodes:
        op, inputs = str(node.op), [refer(value) for value in node.inputs]
        if spelling:
            op = re.sub(r"axes=[\[(]([^\])]*)[\])]", "axes=" + spelling[0].format(r"\1"), op)
            constant = getattr(node.inputs[0], "data", None) if node in divisors else None
            if isinstance(constant, np.ndarray) and constant.ndim == 0 and constant % 1 == 0:
                inputs[0] = [spelling[1](constant)]
        yield [op, inputs, *_graph(list(getattr(node.op, "inner_outputs", [])), spelling)]
        for output in node.outputs:
            numbers[output] = len(numbers)
    yield [refer(output) for output in outputs]


def _pieces(value: Any) -> Iterable[bytes]:
    if isinstance(value, STATE_TYPES):
        value = {name: field for name, field in vars(value).items() if name != "rng"}
    if isinstance(value, Mapping):
        value = sorted(
            ((getattr(k, "name", k), v) for k, v in value.items()), key=lambda p: str(p[0])
        )
    elif isinstance(value, Variable):
        value = list(_graph([value]))
    elif hasattr(value, "__array__"):
        value = np.asarray(value)
        if value.ndim == 0 or value.dtype.hasobject:
            value = value.tolist()
    if isinstance(value, np.ndarray):
        # NaNs differ in bits that mean nothing.
        value = np.where(np.isnan(value), np.nan, value) if value.dtype.kind == "f" else value
        yield f"{value.dtype}{value.shape}".encode() + value.tobytes()
    elif isinstance(value, list | tuple):
        yield f"[{len(value)}".encode()
        for item in value:
            yield from _pieces(item)
    else:
        yield re.sub(r" at 0x[0-9a-fA-F]+", "", repr(value)).encode()


def _digest(value: Any) -> str:
    digest = sha256()
    for piece in _pieces(value):
        digest.update(piece + b"\0")
    return digest.hexdigest()
