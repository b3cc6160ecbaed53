"""Hansen's (1994) skewed t, with mean zero and variance one. A negative skew leans to the left.

With `x = stretch * z + shift`, and `u = x / (1 - skew)` below zero and `x / (1 + skew)` above,

    f(z) = stretch * student_t(u)

So only the argument differs from Student's t. `down_share` also takes arrays and tensors.
"""

import math
from typing import Any

import numpy as np
from scipy import special

from pymc_msgarch.kernels.numerics.jit import Floats, inlined, inner
from pymc_msgarch.kernels.shocks import student_t
from pymc_msgarch.kernels.shocks.family import SKEWED_T, Shock

_NODES, _WEIGHTS = (tuple(map(float, x)) for x in special.roots_sh_legendre(8))


@inlined
def _standardising(dof: Any, skew: Any, peak: Any) -> tuple[Any, Any]:
    """The shift and the stretch, given Student's density at zero."""
    shift = 4.0 * skew * peak * (dof - 2.0) / (dof - 1.0)
    return shift, (1.0 + 3.0 * skew * skew - shift * shift) ** 0.5


@inner
def make(dof: float, skew: float) -> Shock:
    peak = math.exp(student_t.log_constant(dof))
    shift, stretch = _standardising(dof, skew, peak)
    by_dof = shift * (student_t.constant_score(dof) + 1.0 / (dof - 2.0) - 1.0 / (dof - 1.0))
    by_skew = 4.0 * peak * (dof - 2.0) / (dof - 1.0)
    return Shock(SKEWED_T, 2, dof, skew, shift, stretch, by_dof, by_skew)


@inlined
def argument(z: Any, shock: Shock, sd: Any = 1.0) -> Any:
    """`u`; or `sd * u`, given `sd * z`."""
    x = shock.stretch * z + shock.shift * sd
    return (x - shock.skew * abs(x)) * (1.0 / (1.0 - shock.skew**2))


@inlined
def _pull(u: Any, shock: Shock) -> Any:
    """The log kernel's derivative in `x`."""
    return student_t.weight(u * u, shock.dof) * (shock.skew * abs(u) - u) / (1.0 - shock.skew**2)


@inlined
def slope(z: Any, shock: Shock) -> Any:
    """The same in `z`."""
    return shock.stretch * _pull(argument(z, shock), shock)


@inlined
def _standardising_scores(index: int, shock: Shock) -> tuple[float, float]:
    shift = shock.shift_by_skew if index else shock.shift_by_dof
    return shift, (3.0 * index * shock.skew - shock.shift * shift) / shock.stretch


@inner
def constant_score(index: int, shock: Shock) -> float:
    """Beyond Student's."""
    return _standardising_scores(index, shock)[1] / shock.stretch


@inlined
def kernel_score(index: int, z: Any, shock: Shock) -> Any:
    u, (shift, stretch) = argument(z, shock), _standardising_scores(index, shock)
    score = _pull(u, shock) * (stretch * z + shift - index * abs(u))
    return score if index else score + student_t.kernel_score(u * u, shock.dof)


@inlined
def partial_moment(z: float, density: float, below: float, shock: Shock) -> float:
    u = argument(z, shock)
    side, mass = (1.0 - shock.skew, below) if u < 0.0 else (1.0 + shock.skew, below - 1.0)
    tail = side * side * student_t.partial_moment(u, density / shock.stretch, shock.dof)
    return (tail + shock.shift * mass) / shock.stretch


@inner
def draw(rng: np.random.Generator, shock: Shock) -> float:
    side = shock.skew + (1.0 if 2.0 * rng.random() < 1.0 + shock.skew else -1.0)
    return (side * abs(student_t.draw(rng, shock.dof)) - shock.shift) / shock.stretch


def mills_ratio(z: Floats, shock: Shock) -> Floats:
    """For the upper tail in the first row of `z`, and the lower in the second."""
    u = argument(z, shock)
    height = np.exp(student_t.log_constant(shock.dof) + student_t.log_kernel(u * u, shock.dof))
    height = np.maximum(height, 1e-300)
    outer = np.where(u < 0, 1 - shock.skew, 1 + shock.skew) * student_t.mills_ratio(u, shock.dof)
    return np.where((u < 0) == [[False], [True]], outer, 1 / height - outer) / shock.stretch


@inner
def down_share(dof: Any, skew: Any, peak: Any) -> Any:
    """`E[z^2; z < 0]`: in closed form up to `x = 0`, and by quadrature from there to the shift."""
    shift, stretch = _standardising(dof, skew, peak)
    left, size = 1.0 - skew, peak * (dof - 2.0) / (dof - 1.0)
    share = left * (0.5 * left * left + 2.0 * shift * left * size + 0.5 * shift * shift)
    for n in range(len(_NODES)):
        square = (_NODES[n] * shift / (1.0 + abs(skew))) ** 2
        height = peak * (1.0 + square / (dof - 2.0)) ** (-0.5 * (dof + 1.0))
        share = share + _WEIGHTS[n] * shift**3 * (1.0 - _NODES[n]) ** 2 * height
    return share / stretch**2
