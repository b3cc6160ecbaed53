"""The `base_measure` of `panel_model`: reading it, and declaring the variance terms' atoms."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from pymc_msgarch.distributions.atoms import BetaAtoms, LevelAtoms
from pymc_msgarch.distributions.base import Tensor, as_floats
from pymc_msgarch.inputs.arguments import check_number
from pymc_msgarch.kernels.numerics.jit import Floats
from pymc_msgarch.kernels.state import ALPHA, BETA, GAMMA, TERMS

_BY_LEVEL = ("persistence", "alpha_share", "level")
_LEVEL_SD = 1.5


class BaseMeasure(NamedTuple):
    """As in `kernels.model.base_measure`, except that a level is given by its median."""

    shapes: Floats  # (P, 2)
    by_level: bool

    def as_argument(self) -> dict[str, Any]:
        """The `base_measure` that gives this."""
        given: dict[str, Any] = dict(zip(TERMS[GAMMA:], self.shapes[GAMMA:].tolist(), strict=False))
        if self.by_level:
            (alpha, rest), (beta, _) = given.pop("alpha"), given.pop("beta")
            given |= {"persistence": (alpha + beta, rest), "alpha_share": alpha / (alpha + beta)}
            given["level"] = given.pop("gamma")
        return given


def read_base_measure(given: Any, names: tuple[str, ...], variance: Any) -> BaseMeasure | None:
    """None for the uniform one. `variance()` gives the default level."""
    if given is None or (isinstance(given, str) and given == "uniform"):
        return None
    given = {"persistence": (2, 1)} if isinstance(given, str) and given == "persistence" else given
    if not isinstance(given, Mapping) or not given:
        raise ValueError(f'base_measure must be "uniform", "persistence" or a dict, got {given!r}.')
    by_level = any(key in given for key in _BY_LEVEL)
    allowed = (*_BY_LEVEL, *names[BETA + 1 :]) if by_level else names[GAMMA:]
    if unknown := [key for key in given if key not in allowed]:
        raise ValueError(f"This base_measure takes {', '.join(allowed)}, not {unknown[0]!r}.")
    shapes = np.array([_pair(given, name, (1.0, 1.0)) for name in names])
    if by_level:
        (a, b), share = _pair(given, "persistence", (2.0, 1.0)), given.get("alpha_share", 0.5)
        check_number("base_measure['alpha_share']", share, above=0, below=1)
        # Alpha, beta and the rest are Dirichlet.
        shapes[ALPHA], shapes[BETA] = (share * a, b), ((1 - share) * a, share * a + b)
        shapes[GAMMA] = _pair(given, "level", None if "level" in given else (variance(), _LEVEL_SD))
    return BaseMeasure(shapes, by_level)


def _pair(given: Mapping[str, Any], key: str, default: Any) -> tuple[float, float]:
    pair = given.get(key, default)
    if not isinstance(pair, tuple | list | np.ndarray) or len(pair) != 2:
        raise ValueError(f"base_measure[{key!r}] must be two positive numbers, got {pair!r}.")
    for number in pair:
        check_number(f"base_measure[{key!r}]", number, above=0)
    return float(pair[0]), float(pair[1])


def declare_atoms(
    base: BaseMeasure, gamma_max: Tensor, starts: Mapping[str, Any], **axes: Any
) -> dict[str, Tensor]:
    """The atoms of each variance term, with those that others depend on first."""
    atoms: dict[str, Tensor] = {}
    for p in sorted(range(GAMMA, len(base.shapes)), reverse=True):
        name, upper = TERMS[p], gamma_max if p == GAMMA else 1.0
        given = [upper, np.array(starts[name])[:, None], *base.shapes[p]]
        kind: Any = BetaAtoms
        if base.by_level and p == GAMMA:
            kind, given = LevelAtoms, [*given, atoms["alpha"], atoms["beta"]]
        else:
            given.append(atoms["beta"] if base.by_level and p == ALPHA else 0.0)
        atoms[name] = kind(f"{name}_atom", [as_floats(value) for value in given], **axes)
    return atoms
