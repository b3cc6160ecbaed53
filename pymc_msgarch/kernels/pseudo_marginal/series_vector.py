"""Everything that one series' likelihood depends on, as one vector.

In order: the terms (K, P), the rows' logits (K, K - 1), and any parameters of the shocks. Each
entry has a *location*, which sets its prior: the atom's term, the common row's logit, or for the
shocks the shared parameter itself.
"""

from typing import NamedTuple

import numpy as np

from pymc_msgarch.kernels.numerics.jit import Flags, Ints, inlined
from pymc_msgarch.kernels.state import MU, Free, State

MEAN, TERM, ROW, SHOCK = range(4)


class Layout(NamedTuple):
    """What each of the vector's D entries is."""

    kind: Ints
    regime: Ints
    within: Ints  # which term, stick of the row, or parameter of the shocks
    moving: Flags  # the series' own value may change
    linked: Flags  # it has a prior density
    location_moving: Flags  # its location may move, and take it along
    n_regimes: int
    n_terms: int


def make_layout(state: State, free: Free) -> Layout:
    """The layout of a state's series."""
    _, n_regimes, n_terms = state.members.shape
    entries = [
        (TERM if p != MU else MEAN, k, p, free.members[p], free.linked[p], free.atoms[p])
        for k in range(n_regimes)
        for p in range(n_terms)
    ] + [
        (ROW, k, m, free.rows, free.rows_linked, free.common_rows)
        for k in range(n_regimes)
        for m in range(n_regimes - 1)
    ]
    if np.isfinite(state.shock[0]):
        entries += [(SHOCK, 0, index, False, False, own) for index, own in enumerate(free.shock)]
    columns = np.array(entries, dtype=np.int64).T.copy()
    kind, regime, within = columns[:3]
    moving, linked, location_free = columns[3:].astype(bool)
    location_moving = location_free & (moving | (kind == SHOCK))
    return Layout(kind, regime, within, moving, linked, location_moving, n_regimes, n_terms)


@inlined
def is_bounded(kind: int) -> bool:
    """Whether an entry is a logit, with a Beta prior."""
    return TERM <= kind <= ROW
