"""When the whole panel's two regimes swap labels, swap what tuning learned about them too.

The likelihood is the same under both labellings, but a surrogate describes only one. Treat that
choice as an auxiliary variable, uniform and independent of the rest, which the swap flips. Then
this is part of the move and not adaptation, so the chain stays exact.
"""

import numpy as np

from pymc_msgarch.kernels.adaptation.tuning import Learned
from pymc_msgarch.kernels.pseudo_marginal.series_vector import ROW, SHOCK, Layout
from pymc_msgarch.kernels.pseudo_marginal.surrogate import NORMALS, Surrogate, variants_first

_BY_REGIME = ("moments", "own", *NORMALS)


def swap_learned(learned: Learned, layout: Layout) -> None:
    """Exchange the two regimes, in place, in all that outlasts tuning."""
    surrogate, entries = (
        variants_first(Surrogate(**learned["surrogate"])),
        np.arange(len(layout.kind)),
    )
    is_row = layout.kind == ROW
    apart = np.select([is_row, layout.kind == SHOCK], [1, 0], layout.n_terms)
    # A row's angle measures the chance of regime 0 next, so it becomes pi minus itself.
    order, sign = entries + apart * (1 - 2 * layout.regime), np.where(is_row, -1.0, 1.0)
    for point in (surrogate.centre, surrogate.expansion_point):
        point[:] = sign * point[..., order] + np.pi * is_row
    surrogate.slope[:] = sign * surrogate.slope[..., order]
    surrogate.information[:] = (
        np.outer(sign, sign) * surrogate.information[..., *np.ix_(order, order)]
    )
    if mixtures := learned["moves"].get("jump", {}).get("mixtures"):
        order, sign = order[layout.moving], sign[layout.moving]
        for part in (mixtures["mean"], mixtures["root"].mT, mixtures["inverse"]):
            part[:] = sign * part[..., order]
    for by_regime in (
        *(np.moveaxis(getattr(surrogate, name), 2, 0) for name in _BY_REGIME),
        *(part for own in learned["moves"].values() for part in own.get("by_regime", {}).values()),
    ):
        by_regime[:] = by_regime[::-1].copy()
