"""How one series pulls on the centres of its prior, when it is carried at a fixed offset.

When a centre moves, the series' entry moves with it, and the frame's mode then gives way to the
likelihood. The derivatives here count both. They leave out changes in the frame's shape: they steer
proposals and need not be exact.
"""

import numpy as np

from pymc_msgarch.kernels.frames import Frame, Site, offset_gradient
from pymc_msgarch.kernels.jit import Floats, Ints, inner
from pymc_msgarch.kernels.series_vector import DOF, MEAN, Layout, flatten
from pymc_msgarch.kernels.transport import mean_derivatives
from pymc_msgarch.kernels.triangular import dot, solve, solve_transposed


@inner
def _follow(kind: int, site: Site, shapes: Floats, j: int) -> tuple[float, float]:
    """At a fixed prior score, how an entry's flat value and log density change with its centre."""
    if kind == MEAN or kind == DOF:  # noqa: SIM109
        return 1.0, 0.0
    moves, density = mean_derivatives(site.vector[j], site.scores[j], shapes[j, 0], shapes[j, 1])
    return moves * flatten(kind, site.vector[j])[1], density


@inner
def add_force(
    frame: Frame,
    site: Site,
    score: Floats,
    slots: Ints,
    layout: Layout,
    force: Floats,
) -> None:
    """Add to `force[slots]` the gradient of a log-likelihood with this score, and of the prior."""
    give = offset_gradient(frame, site, score, 1.0)
    solve_transposed(frame.lower, give)
    for j in range(len(score)):
        give[j] *= frame.near_mode.stretch[j]
    for j in range(len(score)):
        if slots[j] >= 0:
            moves, density = _follow(layout.kind[j], site, frame.shapes, j)
            reach = _follow(layout.kind[j], frame.near_mode, frame.shapes, j)[0]
            force[slots[j]] += moves * score[j] + density
            force[slots[j]] -= reach * dot(frame.information[j], give)


@inner
def add_information(frame: Frame, slots: Ints, layout: Layout, metric: Floats) -> None:
    """Add to the lower triangle what the series knows of its centres, net of what it absorbs."""
    size, information = len(slots), frame.information
    reach, absorbed = np.empty(size), np.empty((size, size))
    for j in range(size):
        if slots[j] < 0:
            continue
        reach[j] = _follow(layout.kind[j], frame.near_mode, frame.shapes, j)[0]
        for m in range(size):
            absorbed[j, m] = frame.near_mode.stretch[m] * information[m, j] * reach[j]
        solve(frame.lower, absorbed[j])
        for m in range(j + 1):
            if slots[m] >= 0:
                net = reach[j] * information[j, m] * reach[m] - dot(absorbed[j], absorbed[m])
                metric[max(slots[j], slots[m]), min(slots[j], slots[m])] += net
