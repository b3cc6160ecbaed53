"""What a move is, and the one rule by which moves tune the length of their steps."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from pymc_msgarch.kernels.numerics.jit import inner
from pymc_msgarch.kernels.pseudo_marginal.workspace import Workspace
from pymc_msgarch.kernels.state import Free

# What a move learns, as numbers and arrays. Arrays under "by_regime" have the regime first.
Tuning = dict[str, Any]
NOTHING, VALUES, SCORES = range(3)
_SHORTEST, _LONGEST = 0.05, 2.2  # beyond the pi / 2 of an independent draw, to offset rejections


class Move(NamedTuple):
    """`run(work, tuning, gain)` returns the share accepted, or NaN if there was nothing to do.

    It changes its `tuning` only while `gain` is positive. Free sticks and empty atoms count as
    integrated out: a move that needs them draws them first, and the sweep draws them at its end.
    """

    run: Callable[[Workspace, Tuning, float], float]
    estimates: int  # NOTHING, VALUES or SCORES: the estimates that it needs, and keeps up to date
    first_tuning: Callable[[Workspace], Tuning] = lambda work: {}


@inner
def tuned_length(length: float, surplus: float, gain: float) -> float:
    """A Robbins-Monro step, given the acceptance's `surplus` over its target."""
    return min(max(length * math.exp(gain * surplus), _SHORTEST), _LONGEST)


def partitions_free(free: Free) -> bool:
    """Whether labels, sticks, atoms and members may all change."""
    return bool(free.cluster and free.sticks and free.atoms.all() and free.members.all())


def mean_rate(rates: list[float]) -> float:
    """The mean of the rates that are not NaN."""
    found = [rate for rate in rates if rate == rate]
    return sum(found) / len(found) if found else np.nan
