"""A deterministic filter and smoother for the path-dependent model.

`filter_forward` explains the method. Rows are independent, so the N rows of a call may be different
series, or one series under different draws.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pymc_msgarch.kernels.model.recursion import expected_news, next_variance
from pymc_msgarch.kernels.numerics.jit import Flags, Floats, Ints
from pymc_msgarch.kernels.numerics.lanes import WIDTH
from pymc_msgarch.kernels.posterior import filter_one_regime
from pymc_msgarch.kernels.posterior.filter_backward import backward
from pymc_msgarch.kernels.posterior.filter_forward import History, forward, summarise
from pymc_msgarch.kernels.posterior.filter_pit import transform
from pymc_msgarch.kernels.shocks.density import shock_of, tail_table
from pymc_msgarch.kernels.state import ALPHA, BETA, GAMMA, LEVERAGE, MU, N_TERMS, Panel, Parameters

DEFAULT_BINS = 16


class Beliefs(NamedTuple):
    """What some part of the data says about each period."""

    probabilities: Floats  # (N, T, K)
    variance: Floats  # (N, T) the expectation of h


class Mixture(NamedTuple):
    """Laws of (regime, variance) given earlier returns. Unused points have weight zero."""

    weights: Floats  # (N, periods kept, K, M); they sum to one over the last two axes
    variances: Floats  # likewise; always positive and finite


class FilterState(NamedTuple):
    """The law of (regime, variance) in the first period not yet seen."""

    weights: Floats  # (N, K, M)
    variances: Floats  # (N, K, M)
    started: Flags  # (N,) whether the series has had an observation


class Filtered(NamedTuple):
    """The results of `run_filter`. Those not asked for have no periods."""

    log_density: Floats  # (N, T) of each return given the earlier ones; NaN where missing
    pit: Floats  # (N, T) likewise, its distribution function
    predicted: Beliefs  # given earlier returns
    filtered: Beliefs  # given this period's too
    smoothed: Beliefs  # given all the returns of this call
    mixtures: Mixture
    end: FilterState


def initial_state(terms: Floats, init_variance: Floats, n_bins: int = DEFAULT_BINS) -> FilterState:
    """The law at a series' first observation, before any shift: one point a regime, all alike."""
    if not isinstance(n_bins, int | np.integer) or n_bins < 1 or n_bins % WIDTH:
        raise ValueError(f"n_bins must be a positive multiple of {WIDTH}, got {n_bins!r}.")
    n_rows, n_regimes, _ = terms.shape
    last = init_variance[:, None]
    coefficients = (terms[..., term] for term in (GAMMA, ALPHA, BETA, LEVERAGE))
    first = next_variance(*coefficients, *expected_news(last), last)
    n_points = 2 * n_bins if n_regimes > 1 else 1
    weights = np.zeros((n_rows, n_regimes, n_points))
    weights[..., 0] = 1.0 / n_regimes
    variances = np.repeat(first[..., None], n_points, axis=2)
    return FilterState(weights, variances, np.zeros(n_rows, dtype=bool))


def run_filter(
    panel: Panel,
    parameters: Parameters,
    *,
    resume: FilterState | None = None,
    keep: Sequence[int] | Ints = (),
    pit: bool = False,
    smooth: bool = False,
    n_bins: int = DEFAULT_BINS,
) -> Filtered:
    """Filter each row of `panel` under its own parameters.

    Parameters
    ----------
    resume
        The `end` of an earlier call, whose periods this panel continues. Its bins are kept.
    keep
        The periods whose predictive mixtures are wanted, from 0 to T, the first one not seen.
    pit, smooth
        Whether to compute these too.
    n_bins
        Bins of log variance a regime. Doubling it doubles the time, and divides the error by
        about ten. One regime needs none.
    """
    terms, transition, _ = parameters = Parameters(*map(_owned, parameters))
    n_rows, n_periods = panel.returns.shape
    n_regimes = terms.shape[1]
    state = initial_state(terms, panel.init_variance, n_bins) if resume is None else resume
    points = (n_regimes, state.weights.shape[-1])
    shapes = (terms.shape, transition.shape, state.weights.shape)
    if shapes != tuple((n_rows, n_regimes, last) for last in (N_TERMS, n_regimes, points[1])):
        raise ValueError(f"Parameters and state of shapes {shapes} do not fit {n_rows} rows.")
    kept = np.asarray(keep, dtype=np.int64)

    def by_period(wanted: bool, *shape: int) -> Floats:
        return np.empty((n_rows, n_periods if wanted else 0, *shape))

    result = Filtered(
        by_period(True),
        by_period(pit),
        Beliefs(by_period(True, n_regimes), by_period(True)),
        Beliefs(by_period(True, n_regimes), by_period(True)),
        Beliefs(by_period(smooth, n_regimes), by_period(smooth)),
        Mixture(*np.empty((2, n_rows, len(kept), *points))),
        FilterState(
            np.empty((n_rows, *points)),
            np.empty((n_rows, *points)),
            state.started | (panel.start < n_periods),
        ),
    )
    state = _with_first_shift(state, panel, terms)
    starts = np.where(state.started, 0, panel.start).astype(np.int64)
    fill = _fill_from_points if n_regimes > 1 else _fill_from_recursion
    panel = Panel(_owned(panel.returns), _owned(panel.init_variance), starts, panel.shifts)
    fill(result, panel, parameters, state, kept)
    return result


def _with_first_shift(state: FilterState, panel: Panel, terms: Floats) -> FilterState:
    """The rows that have not started get the variance of the period in which they will."""
    added = panel.shifts.variance
    if not added.size or state.started.all():
        return state
    first = added[np.arange(len(added)), np.minimum(panel.start, added.shape[1] - 1)]
    fresh = initial_state(terms, panel.init_variance).variances[..., :1] + first[:, None, None]
    variances = np.where(state.started[:, None, None], state.variances, fresh)
    return state._replace(variances=variances)


def _fill_from_recursion(
    result: Filtered, panel: Panel, parameters: Parameters, state: FilterState, kept: Ints
) -> None:
    (terms, _, shocks), returns = parameters, panel.returns
    variances, result.log_density[:] = filter_one_regime.recurse(
        panel, parameters, state.variances.flatten()
    )
    for row in range(len(returns) if result.pit.size else 0):
        residuals, table = returns[row] - terms[row, 0, MU], tail_table(shock_of(shocks[row]))
        result.pit[row] = filter_one_regime.transform(
            residuals, variances[row], result.log_density[row], table
        )
    for probabilities, variance in (result.predicted, result.filtered, result.smoothed):
        probabilities[:], variance[:] = 1.0, variances[:, : variance.shape[1]]
    result.mixtures.weights[:] = result.end.weights[:] = 1.0
    result.mixtures.variances[..., 0, 0] = variances[:, kept]
    result.end.variances[:, 0, 0] = variances[:, -1]


def _fill_from_points(
    result: Filtered, panel: Panel, parameters: Parameters, state: FilterState, kept: Ints
) -> None:
    (terms, _, shocks), n_periods = parameters, panel.returns.shape[1]
    n_regimes, points = terms.shape[1], state.weights.shape[1:]
    pit, smooth = result.pit.size > 0, result.smoothed.variance.size > 0
    variances, predicted = np.empty((2, n_periods + 1, *points))
    filtered, smoothed = np.empty((2, n_periods, *points))
    bins = np.empty((n_periods, n_regimes, n_regimes * points[1]), np.uint32)
    history = History(variances, predicted, filtered, bins)
    summaries = [(predicted, result.predicted), (filtered, result.filtered)]
    summaries += [(smoothed, result.smoothed)] if smooth else []

    for row, (y, log_density) in enumerate(zip(panel.returns, result.log_density, strict=True)):
        predicted[0], variances[0] = state.weights[row], state.variances[row]
        forward(panel, parameters, row, history, log_density)
        if smooth:
            backward(panel, parameters, row, history, smoothed)
        if pit:
            table = tail_table(shock_of(shocks[row]))
            transform(y, terms[row], history, log_density, table, result.pit[row])
        for weights, beliefs in summaries:
            summarise(weights, variances, beliefs.probabilities[row], beliefs.variance[row])
        result.mixtures.weights[row] = predicted[kept]
        result.mixtures.variances[row] = variances[kept]
        result.end.weights[row], result.end.variances[row] = predicted[-1], variances[-1]


def _owned(values: Floats) -> Floats:
    """Writable float64 in C order, so that each kernel compiles once."""
    return np.require(values, np.float64, ["C", "W"])
