"""Sixteen regime paths at once, drawn forwards with the look-ahead table as guide.

Each lane draws `s[t] = l` in proportion to `transition * exp(C[t](l, h))`, with `h` the exact
variance that its own path would give. Its weight is `w = p(y, s) / q(s)`, where `p` is computed in
float64 and `q` is the probability with which the path was really drawn. So whatever the table's
error, the mean weight is unbiased for the likelihood with the path integrated out, and the weighted
mean of the paths' scores estimates its gradient.

The lanes are stratified: in each period their uniforms lie evenly spaced on a circle, in an order
and at a rotation drawn afresh. Each lane alone is still a draw from `q`, and their joint law is
unchanged when lanes are rotated, so any lane may stand for the current path.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pymc_msgarch.kernels.lookahead.grid import Table, empty_table, position
from pymc_msgarch.kernels.lookahead.path_scores import FOLD, count_row, score_paths
from pymc_msgarch.kernels.lookahead.table import fill_table, read_table
from pymc_msgarch.kernels.model.batches import terms_in
from pymc_msgarch.kernels.model.periods import (
    Inputs,
    inputs_of,
    log_transition_at,
    rounded,
    unrolled,
    variance_in,
)
from pymc_msgarch.kernels.model.recursion import expected_news, news
from pymc_msgarch.kernels.numerics.elementary import exp, log
from pymc_msgarch.kernels.numerics.jit import Floats, Paths, inlined
from pymc_msgarch.kernels.numerics.lanes import (
    WIDTH,
    double,
    load,
    pointer,
    single,
    stack,
    store,
    where,
    words,
)
from pymc_msgarch.kernels.numerics.linking import shared
from pymc_msgarch.kernels.numerics.variates import fill_uniforms
from pymc_msgarch.kernels.shocks.family import Shock
from pymc_msgarch.kernels.state import MU, Panel

_LANE = np.arange(WIDTH, dtype=np.uint32)

# Regimes are drawn by comparing a 24-bit integer with integer thresholds, so `q` is known exactly.
_RESOLUTION = 2**24
# Every regime keeps some probability, so a table that is wrong cannot make a path unreachable.
_LEAST_LOG_ODDS = -13.0


class ImportanceSample(NamedTuple):
    """Sixteen weighted paths of one series, with the arrays needed to draw them."""

    paths: Paths  # (T, 16)
    log_weights: Floats  # (16,)
    sums: NDArray[np.float32]  # (rows, 16), as in `path_scores`
    uniforms: Floats  # (T + 1,); the last is spare, for picking a path
    table: Table


def empty_sample(n_periods: int, n_regimes: int, most_nodes: int) -> ImportanceSample:
    """Arrays that serve any series of a panel."""
    return ImportanceSample(
        np.empty((n_periods, WIDTH), np.int8),
        np.empty(WIDTH),
        np.empty((count_row(n_regimes, n_regimes, 0), WIDTH), np.float32),
        np.empty(n_periods + 1),
        empty_table(n_periods, n_regimes, most_nodes),
    )


@inlined
def _set_thresholds(n_regimes: int, odds: Any) -> None:
    """Replace each regime's log odds by its cumulative probability, times `_RESOLUTION`."""
    if n_regimes == 2:
        gap = min(max(load(odds, WIDTH) - load(odds, 0), _LEAST_LOG_ODDS), -_LEAST_LOG_ODDS)
        store(odds, 0, _RESOLUTION / (1.0 + exp(gap)))
        return
    top = load(odds, 0)
    for k in range(1, n_regimes):
        top = max(load(odds, k * WIDTH), top)
    total = single(0.0)
    for k in range(n_regimes):
        total += exp(max(load(odds, k * WIDTH) - top, _LEAST_LOG_ODDS))
        store(odds, k * WIDTH, total)
    for k in range(n_regimes - 1):
        store(odds, k * WIDTH, load(odds, k * WIDTH) * _RESOLUTION / total)


@inlined
def _stratify(uniform: float, below: int, above: int) -> Any:
    """Evenly spaced integers in a random order; that of lane 0 is uniform on [below, above)."""
    order = int(uniform * (WIDTH // 2))
    first = below + int((uniform * (WIDTH // 2) - order) * (above - below))
    return (load(_LANE, 0) * ((2 * order + 1) * (_RESOLUTION // WIDTH)) + first) & (_RESOLUTION - 1)


@inlined
def _choose(n_regimes: int, ends: Any, variate: Any) -> tuple[Any, Any]:
    """The regime whose interval holds each integer, and that interval's width."""
    regime, below, above = words(0), words(0), words(_RESOLUTION)
    for k in range(n_regimes - 1):
        end = load(ends, k * WIDTH)
        past = single(variate + 1) > end
        regime = where(past, k + 1, regime)
        below = where(past, words(end), below)
        above = where(past, above, min(words(end), above))
    return regime, above - below


@inlined
def _walk(
    inputs: Inputs, nodes: int, odds: Any, kept: Paths, keep: bool, sample: ImportanceSample
) -> None:
    """Draw the paths, and leave `-log q` in the weights."""
    n_regimes, y, table = inputs.n_regimes, inputs.returns, sample.table
    low, density = pointer(table.low, 0), pointer(table.density, 0)
    values, paths = pointer(table.values, 0), pointer(sample.paths, 0)
    uniforms, followed = pointer(sample.uniforms, 0), pointer(kept, 0)

    variance, regime = single(inputs.init_variance), words(n_regimes)
    square, down = expected_news(variance)
    log_chance, chance = double(0.0), double(1.0)
    for t in range(inputs.start, len(sample.paths)):
        for m in range(n_regimes):
            log_odds = single(0.0)
            for k in range(n_regimes):
                log_odds = where(regime == k, log_transition_at(inputs, t, k, m), log_odds)
            reached = variance_in(inputs, t, m, square, down, variance)
            if t < inputs.end:
                share = position(reached, low[t], density[t])
                log_odds += read_table(values, n_regimes, nodes, t, m, share)
            store(odds, m * WIDTH, log_odds)
            store(odds, (n_regimes + m) * WIDTH, reached)

        _set_thresholds(n_regimes, odds)
        below, above = 0, _RESOLUTION
        if keep:
            for k in range(n_regimes - 1):
                below = int(odds[k * WIDTH]) if k + 1 == followed[t] else below
                above = int(odds[k * WIDTH]) if k == followed[t] else above
        regime, width = _choose(n_regimes, odds, _stratify(uniforms[t], below, above))
        store(paths, t * WIDTH, regime)
        chance *= double(width) * (1.0 / _RESOLUTION)
        if t % (2 * FOLD) == 0:
            log_chance, chance = log_chance + log(chance), double(1.0)

        variance = load(odds, n_regimes * WIDTH)
        for m in range(1, n_regimes):
            variance = where(regime == m, load(odds, (n_regimes + m) * WIDTH), variance)
        if np.isnan(y[t]):
            square, down = expected_news(variance)
        else:
            square, down = news(y[t] - terms_in(inputs.terms, n_regimes, regime, True)[MU])
    store(sample.log_weights, 0, -log_chance - log(chance))


@shared
def draw_sample(
    panel: Panel,
    series: int,
    terms: Floats,
    transition: Floats,
    shock: Shock,
    nodes: int,
    kept: Paths,
    keep: bool,
    scored: bool,
    seed: int,
    sample: ImportanceSample,
) -> None:
    """Fill `sample` for one series; its `sums` only if `scored`.

    With `keep`, lane 0 follows the path `kept`.
    """
    exact, n_regimes = inputs_of(panel, series, terms, transition), len(terms)
    rough = rounded(exact, sample.table.parameters)
    fill_uniforms(sample.uniforms, seed)
    for t in range(exact.start):
        # Before the first observation regimes are uniform, under the target and the proposal.
        store(sample.paths, t * WIDTH, int(sample.uniforms[t] * n_regimes))

    fill_table(exact, rough, shock, nodes, sample.table)
    if n_regimes == 2:
        _walk(unrolled(rough, 2), nodes, stack(4), kept, keep, sample)
    else:
        _walk(rough, nodes, pointer(sample.sums, 0), kept, keep, sample)
    # The table is no longer needed, so its memory holds the paths' variances.
    scratch = (sample.paths, sample.log_weights, sample.sums, sample.table.values)
    score_paths(exact, rough, shock, scored, *scratch)
