"""Everything that one series' likelihood depends on, as one vector.

In order: the terms (K, P), the rows' logits (K, K - 1), and any parameters of the shocks. Each
entry also has a *flat* scale, on which the log-likelihood is closest to quadratic: the natural one
for the terms, since the variance is nearly linear in them, and the arcsine for probabilities.
"""

import math
from typing import NamedTuple

import numpy as np

from pymc_msgarch.kernels.model.coordinates import (
    admissible,
    fill_terms,
    fill_transition,
    member_shapes,
    row_shapes,
)
from pymc_msgarch.kernels.numerics.elementary import sigmoid
from pymc_msgarch.kernels.numerics.jit import Flags, Floats, Ints, inner
from pymc_msgarch.kernels.shocks.density import GAUSSIAN, shock_of
from pymc_msgarch.kernels.shocks.family import Shock
from pymc_msgarch.kernels.shocks.parameters import fill_shock
from pymc_msgarch.kernels.state import MU, N_TERMS, Free, Prior, State

MEAN, TERM, ROW, SHOCK = range(4)


class Layout(NamedTuple):
    """What each of the vector's D entries is."""

    kind: Ints
    regime: Ints
    within: Ints  # which term, stick of the row, or parameter of the shocks
    moving: Flags  # the series' own value may change
    linked: Flags  # it has a prior density
    location_moving: Flags  # its prior's location (see `moves.locations`) may move, taking it along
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


@inner
def read_vector(state: State, series: int, layout: Layout) -> Floats:
    """A series' current vector."""
    vector = np.empty(len(layout.kind))
    for j in range(len(vector)):
        if layout.kind[j] == SHOCK:
            vector[j] = state.shock[layout.within[j]]
        elif layout.kind[j] == ROW:
            vector[j] = state.rows[series, layout.regime[j], layout.within[j]]
        else:
            vector[j] = state.members[series, layout.regime[j], layout.within[j]]
    return vector


@inner
def write_vector(state: State, series: int, layout: Layout, vector: Floats) -> None:
    """Store a series' own entries."""
    for j in range(len(vector)):
        if layout.kind[j] == ROW:
            state.rows[series, layout.regime[j], layout.within[j]] = vector[j]
        elif layout.kind[j] != SHOCK:
            state.members[series, layout.regime[j], layout.within[j]] = vector[j]


@inner
def prior_shapes(state: State, series: int, prior: Prior, layout: Layout) -> Floats:
    """Each entry's prior given the series' atoms: (D, 2) Beta shapes, or a mean and an sd."""
    shapes = np.ones((len(layout.kind), 2))
    for j in range(len(shapes)):
        k, index = layout.regime[j], layout.within[j]
        if layout.kind[j] == ROW:
            common = state.common_rows[k]
            shapes[j, 0], shapes[j, 1] = row_shapes(common, index, prior.transition_precision)
        elif layout.kind[j] != SHOCK:
            atom = state.atoms[k, state.cluster[series, k], index]
            if layout.kind[j] == MEAN:
                shapes[j, 0], shapes[j, 1] = atom, prior.mean_spread
            else:
                shapes[j, 0], shapes[j, 1] = member_shapes(atom, prior)
    return shapes


@inner
def series_parameters(vector: Floats, prior: Prior, layout: Layout) -> tuple[Floats, Floats, Shock]:
    """The natural terms (K, 5), the transition matrix and the shocks' law."""
    n_regimes, split = layout.n_regimes, layout.n_regimes * layout.n_terms
    terms, transition = np.empty((n_regimes, N_TERMS)), np.empty((n_regimes, n_regimes))
    fill_terms(vector[:split].reshape(n_regimes, layout.n_terms), terms)
    rows = vector[split : split + n_regimes * (n_regimes - 1)].reshape(n_regimes, n_regimes - 1)
    fill_transition(rows, prior.min_stay, transition)
    shock = vector[split + rows.size :].copy()
    fill_shock(shock, shock)
    return terms, transition, shock_of(shock) if len(shock) else GAUSSIAN


@inner
def allowed(vector: Floats, prior: Prior, layout: Layout) -> bool:
    """Whether what moves is finite, and the constraints hold."""
    for j in range(len(vector)):
        if not math.isfinite(vector[j]) and (layout.moving[j] or layout.location_moving[j]):
            return False
    split = layout.n_regimes * layout.n_terms
    shock = vector[split + layout.n_regimes * (layout.n_regimes - 1) :]
    return admissible(vector[:split].reshape(layout.n_regimes, layout.n_terms), shock, prior)


@inner
def flatten(kind: int, value: float) -> tuple[float, float]:
    """An entry on its flat scale, and the derivative of that."""
    if kind == TERM:
        natural = sigmoid(value)
        return natural, natural * (1.0 - natural)
    if kind == ROW:
        root_odds = math.exp(0.5 * min(value, 60.0))
        return 2.0 * math.atan(root_odds), root_odds / (1.0 + root_odds * root_odds)
    return value, 1.0


@inner
def unflatten(kind: int, flat: float) -> float:
    """The inverse of `flatten`."""
    if kind == TERM:
        return math.log(flat / (1.0 - flat))
    if kind == ROW:
        return 2.0 * math.log(math.tan(0.5 * flat))
    return flat
