"""Digests of all that decides a run's draws, by which a checkpoint recognises its own run."""

import re
from collections.abc import Iterable, Iterator, Mapping
from hashlib import sha256
from importlib.metadata import version
from typing import Any

import numpy as np
import pymc as pm
from pytensor.compile.sharedvalue import SharedVariable
from pytensor.graph.basic import Constant, Variable
from pytensor.graph.traversal import toposort

from pymc_msgarch._compat import STATE_TYPES, flatten_steps
from pymc_msgarch.sampling.chains import Sampler


def fingerprint(
    model: Any, sampler: Sampler, chains: int, seed: Any, options: Mapping[str, Any]
) -> dict[str, str]:
    """A digest for each aspect of a run, under the name that an error gives it.

    The number of draws is not among them, so that a run can be extended.
    """
    observed = [model.rvs_to_values[rv] for rv in model.observed_RVs]
    named = [*model.basic_RVs, *model.potentials, *model.deterministics]
    transforms = [type(model.rvs_to_transforms[rv]).__name__ for rv in model.free_RVs]
    steps = [
        (type(step).__name__, [value.name for value in step.vars], _settings_of(step))
        for step in flatten_steps(sampler.step)
    ]
    aspects = {
        "data": [*_graph(observed), dict(model.coords)],
        "model": [*_graph(named), [variable.name for variable in named], transforms],
        "sampler options": [steps, options],
        "stored variables": [sampler.recorder.varnames, sampler.first_recorded == sampler.tune],
        "tune": sampler.tune,
        "chains": chains,
        "random_seed": seed,
        "package versions": [version("pymc_msgarch"), pm.__version__.split(".")[:2]],
    }
    return {name: _digest(value) for name, value in aspects.items()}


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
    return plain | {"state": step.sampling_state}


def _graph(outputs: list[Any]) -> Iterator[Any]:
    """Every operation and constant of a graph, in an order that its structure alone decides."""
    numbers: dict[Any, int] = {}

    def refer(variable: Any) -> Any:
        if variable in numbers:
            return numbers[variable]
        numbers[variable] = len(numbers)
        if isinstance(variable, SharedVariable):
            value = variable.get_value(borrow=True)
            return "generator" if isinstance(value, np.random.Generator) else [value]
        return [variable.data] if isinstance(variable, Constant) else variable.name

    for node in toposort(outputs):
        inner = getattr(node.op, "inner_outputs", [])
        yield [str(node.op), [refer(value) for value in node.inputs], *_graph(list(inner))]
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
