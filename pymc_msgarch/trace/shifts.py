"""A fit's series as the kernels take them, with the shifts of each period.

A common regime shifts the transitions in one of two ways. With *hindsight* each draw uses its own
path. Otherwise the shift is the one expected from the panel's earlier returns; see
`kernels.posterior.common_filter`.
"""

import numpy as np

from pymc_msgarch.compat.roles import HIDDEN_SHIFT
from pymc_msgarch.kernels.numerics.jit import Floats
from pymc_msgarch.kernels.posterior.common_filter import filter_common
from pymc_msgarch.kernels.state import (
    Panel,
    Parameters,
    Shifts,
    make_panel,
    make_shifts,
    some_series,
)
from pymc_msgarch.trace.fit import Fit

_DRAWS_AT_ONCE = 256


def panel_of(fit: Fit, series: int, draws: slice = slice(None), hindsight: bool = False) -> Panel:
    """One series, with a row a draw. Its shifts run on through the fit's `later` periods."""
    shifts = shifts_of(fit, series, draws, hindsight)
    return make_panel(fit.centred(series, draws), fit.init_variance[series], shifts)


def shifts_of(fit: Fit, series: int, draws: slice = slice(None), hindsight: bool = False) -> Shifts:
    """The shifts of `panel_of`."""
    shifts = _given(fit, (draws, series))
    if "coupling" not in fit:
        return shifts
    paths, coupling = fit.draws("common_regime")[draws], fit.draws("coupling")[draws]
    if hindsight:
        raised = paths[..., None, None] == np.arange(len(fit.regimes))
        factors = np.where(raised, 1.0, np.exp(-coupling)[:, None, None, None])
    if not hindsight or (paths < 0).any():  # rows added since the fit have no drawn path
        expected = _expected_factors(fit, series, draws, shifts)
        factors = np.where(paths[..., None, None] < 0, expected, factors) if hindsight else expected
    factors = factors * (
        shifts.transition if shifts.transition.size else np.ones(2 * fit.regimes.shape)
    )
    return shifts._replace(transition=np.ascontiguousarray(factors))


def periods_of(shifts: Shifts, first: int, count: int) -> Shifts:
    """Of so many periods from `first`, and of the one after them if there is one."""
    return Shifts._make(np.array(part[:, first : first + count + 1], order="C") for part in shifts)


def refuse_hidden_shift(fit: Fit) -> None:
    """For results that may use only the past."""
    if HIDDEN_SHIFT in fit:
        raise ValueError(
            "A shift of this model follows a MarkovPath, whose draws have seen all the returns, so "
            'nothing can be given from the past alone. Ask for kind="smoothed", or fit with '
            "coupled=True, whose common regime can be filtered."
        )


def common_beliefs(fit: Fit) -> Floats:
    """(D, T, K) the probabilities of the common regime, given the returns up to each period."""
    if "beliefs" not in fit.cache:
        found = []
        for draw in range(fit.n_draws):
            cells = (draw, slice(None))
            panel = make_panel(_centred(fit, cells), fit.init_variance, _given(fit, cells))
            found.append(np.empty((panel.returns.shape[1], len(fit.regimes))))
            filter_common(panel, fit.parameters(draw), *_common(fit)[draw], found[-1], False)
        fit.cache["beliefs"] = np.array(found)
    return fit.cache["beliefs"]


def mean_transition(fit: Fit) -> Floats:
    """(D, N, K, K) the transition matrices, averaged over the fitted periods if shifted.

    A row's weight in a period is the chance of being in its regime just before.
    """
    if "transition_shift" not in fit and "coupling" not in fit:
        return fit.transition
    means = np.empty(fit.transition.shape)
    for series in range(len(fit.series)):
        for first in range(0, fit.n_draws, _DRAWS_AT_ONCE):
            draws = slice(first, first + _DRAWS_AT_ONCE)
            rows = (
                fit.transition[draws, series, None] * shifts_of(fit, series, draws, True).transition
            )
            means[draws, series] = _by_occupancy(rows / rows.sum(axis=-1, keepdims=True))
    return means


def _by_occupancy(rows: Floats) -> Floats:
    chances = np.full(rows.shape[:3], 1.0 / rows.shape[2])
    for t in range(1, rows.shape[1] - 1):
        chances[:, t + 1] = np.einsum("dk,dkm->dm", chances[:, t], rows[:, t])
    return np.einsum("dtk,dtkm->dkm", chances, rows) / chances.sum(axis=1)[..., None]


def _given(fit: Fit, cells: tuple[slice | int, slice | int]) -> Shifts:
    """The user's shifts for one draw or one series."""

    def whole(name: str) -> Floats | None:
        if name not in fit:
            return None
        if name not in fit.cache:
            fit.cache[name] = fit.by_period(name)
        later = [fit.later.shifts[name][cells]] if fit.later else []
        return np.concatenate([fit.cache[name][cells], *later], axis=1)

    return make_shifts(whole("transition_shift"), whole("variance_shift"))


def _centred(fit: Fit, cells: tuple[slice | int, slice | int]) -> Floats:
    later = [fit.later.centred[cells]] if fit.later else []
    return np.hstack([fit.centred(*cells[::-1]), *later])


def _common(fit: Fit) -> list[tuple[float, Floats]]:
    """Each draw's coupling, and the transition matrix of its common regime."""
    if "common" not in fit.cache:
        moves = (np.array(own, order="C") for own in fit.draws("common_regime_transition"))
        fit.cache["common"] = list(zip(fit.draws("coupling").tolist(), moves, strict=True))
    return fit.cache["common"]


def _expected_factors(fit: Fit, series: int, draws: slice, given: Shifts) -> Floats:
    panel = make_panel(_centred(fit, (draws, series)), fit.init_variance[series], given)
    beliefs, found = common_beliefs(fit), []
    for row, draw in enumerate(range(fit.n_draws)[draws]):
        own = Parameters._make(
            values[series : series + 1].copy() for values in fit.parameters(draw)
        )
        alone = some_series(panel, np.array([row]))
        found.append(filter_common(alone, own, *_common(fit)[draw], beliefs[draw], True))
    return np.concatenate(found)
