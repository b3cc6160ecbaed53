"""All that decides a run's draws, by which a checkpoint recognises its own run.

Processors round differently, so floats are kept apart from the rest and compared with a tolerance.
Released checkpoints hold digests of all this, so what they are made from must not change.
"""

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

# Processors change returns by about 1e-13 of their size. An estimated constant, such as a
# coefficient of the market multiplier, can move 100,000 times as far.
_DATA_TOLERANCE, _TOLERANCE = 1e-9, 1e-6
_NEARLY_ZERO = 1e-11  # for a constant that is all rounding, such as the mean of centred returns
_SPELLINGS = [("[{}]", float), ("[{}]", int), ("({})", float), ("({})", int), None]


class Fingerprint:
    """The aspects of a run, under the names that an error gives them.

    The number of draws is not among them, so that a run can be extended.
    """

    def __init__(
        self, model: Any, sampler: Sampler, chains: int, seed: Any, options: Mapping[str, Any]
    ) -> None:
        observed = [model.rvs_to_values[rv] for rv in model.observed_RVs]
        steps = [
            (type(step).__name__, [value.name for value in step.vars], _settings_of(step))
            for step in flatten_steps(sampler.step)
        ]
        coords = {dim: own for dim, own in model.coords.items() if not dim.endswith(ROLES_DIM)}
        tuning_discarded = sampler.first_recorded == sampler.tune
        self._model = model
        self._aspects = {
            "data": [*_graph(observed), coords],
            "model": _structure(model, _SPELLINGS[0]),
            "sampler options": [steps, options],
            "stored variables": [sampler.recorder.varnames, tuning_discarded],
            "tune": sampler.tune,
            "chains": chains,
            "random_seed": seed,
        }
        self._floats: dict[str, list[np.ndarray]] = {name: [] for name in self._aspects}
        # Of all but the floats' values.
        self.digests = {name: _digest(v, self._floats[name]) for name, v in self._aspects.items()}
        self.floats = {name: np.concatenate([[], *own]) for name, own in self._floats.items()}

    def other_structure(self, digests: Mapping[str, str]) -> list[str]:
        """The aspects in which another run's `digests` differ."""
        return [name for name, own in self.digests.items() if digests.get(name) != own]

    def other_values(self, floats: Mapping[str, np.ndarray]) -> list[str]:
        """The aspects in which another run's `floats` differ by more than rounding."""
        zero = _NEARLY_ZERO * max(1.0, _typical_size(self.floats["data"]))

        def agrees(name: str) -> bool:
            own, other = self.floats[name], floats[name]
            share, least = (_DATA_TOLERANCE, 0.0) if name == "data" else (_TOLERANCE, zero)
            sizes = [np.full(array.size, _typical_size(array)) for array in self._floats[name]]
            slack = least + share * np.concatenate([[], *sizes])
            return own.shape == other.shape and np.allclose(
                other, own, share, slack, equal_nan=True
            )

        return [name for name in self.floats if not agrees(name)]

    def other_bits(self, digests: Mapping[str, str]) -> list[str]:
        """The aspects that differ from those of format 1, which digested the floats too."""
        own = {name: [_digest(value)] for name, value in self._aspects.items()}
        own["model"] = [_digest(_structure(self._model, spelling)) for spelling in _SPELLINGS]
        return [name for name in own if digests.get(name) not in own[name]]

    def may_be_rounded(self, aspect: str) -> bool:
        """Whether an aspect may hold computed floats, such as NUTS's, beside typed settings."""
        floats = self.floats[aspect][np.isfinite(self.floats[aspect])]
        return aspect in ("data", "model") or bool((floats != floats.round(6)).any())


def _typical_size(values: np.ndarray) -> float:
    sizes = np.abs(values[np.isfinite(values)])
    return float(np.median(sizes)) if sizes.size else 0.0


def _structure(model: Any, spelling: tuple[str, type] | None) -> list[Any]:
    named = [*model.basic_RVs, *model.potentials, *model.deterministics]
    transforms = [type(model.rvs_to_transforms[rv]).__name__ for rv in model.free_RVs]
    return [*_graph(named, spelling), [variable.name for variable in named], transforms]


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


def _pieces(value: Any, floats: list[np.ndarray] | None) -> Iterable[bytes]:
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
    inexact = isinstance(value, float | np.ndarray) and np.asarray(value).dtype.kind == "f"
    if inexact and floats is not None:
        floats.append(np.ravel(value))
        yield f"floats{np.shape(value)}".encode()
    elif isinstance(value, np.ndarray):
        # NaNs differ in bits that mean nothing.
        value = np.where(np.isnan(value), np.nan, value) if inexact else value
        yield f"{value.dtype}{value.shape}".encode() + value.tobytes()
    elif isinstance(value, list | tuple):
        yield f"[{len(value)}".encode()
        for item in value:
            yield from _pieces(item, floats)
    else:
        yield re.sub(r" at 0x[0-9a-fA-F]+", "", repr(value)).encode()


def _digest(value: Any, floats: list[np.ndarray] | None = None) -> str:
    """Given `floats`, it adds the values of floats to that list and digests only their shapes."""
    digest = sha256()
    for piece in _pieces(value, floats):
        digest.update(piece + b"\0")
    return digest.hexdigest()
