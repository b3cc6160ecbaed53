"""The groups' likelihood given the market, with each group's factor and correlation summed out.

In a period with `n` members observed, whose residuals `e` sum to `S`, the log density less that of
independent residuals is

    -((n - 1) log(1 - rho) + log d) / 2 - rho (sum(e^2) - S^2 / d) / (2 (1 - rho))

with `d = 1 + (n - 1) rho`. So a group needs only its sums and counts, period by period.
"""

import math
from typing import NamedTuple

import numpy as np

from pymc_msgarch.kernels.comovement.factor_model import CORRELATIONS, OUTSIDERS, Scores
from pymc_msgarch.kernels.numerics.jit import Floats, Ints, inner
from pymc_msgarch.kernels.numerics.lane_reductions import total
from pymc_msgarch.kernels.numerics.lanes import WIDTH, double, load

NOBODY = -1
_NEGLIGIBLE = 40.0  # a term this far below the greatest is lost to rounding
_ODDS = 0.5 * CORRELATIONS / (1.0 - CORRELATIONS)


class Groups(NamedTuple):
    """G slots, each of which holds one group or none."""

    residuals: Floats  # (N, T) e, zero where missing
    squares: Floats  # (N,) their sums of squares
    sums: Floats  # (G, T)
    counts: Floats  # (G, T) members observed
    trace: Floats  # (G,) the members' sums of squares
    size: Ints  # (G,)
    gaps: Ints  # (G,) the members' missing periods
    tables: Floats  # (2, N + 1, levels) for each n: the log determinant's term, and S^2's factor
    log_levels: Floats
    terms: Floats  # (levels,) what `log_marginal` last summed
    by_count: Floats  # (2, N + 1) room


def level_tables(n_series: int) -> Floats:
    """`Groups.tables`."""
    others = np.arange(n_series + 1)[:, None] - 1
    d = 1 + others * CORRELATIONS
    return np.stack([-0.5 * (others * np.log1p(-CORRELATIONS) + np.log(d)), _ODDS / d])


def empty_groups(scores: Scores, tables: Floats, log_levels: Floats) -> Groups:
    """A slot for every series, and three spare ones for proposals."""
    n_series, n_periods = scores.values.shape
    slots = n_series + 3
    return Groups(
        np.zeros((n_series, n_periods)),
        np.zeros(n_series),
        np.zeros((slots, n_periods)),
        np.zeros((slots, n_periods)),
        np.zeros(slots),
        np.zeros(slots, np.int64),
        np.zeros(slots, np.int64),
        tables,
        log_levels,
        np.empty(len(log_levels)),
        np.zeros((2, n_series + 1)),
    )


@inner
def clear(groups: Groups, slot: int) -> None:
    """Empty a slot."""
    groups.trace[slot], groups.size[slot], groups.gaps[slot] = 0.0, 0, 0
    for t in range(groups.sums.shape[1]):
        groups.sums[slot, t] = groups.counts[slot, t] = 0.0


@inner
def add(groups: Groups, scores: Scores, slot: int, series: int, sign: int) -> None:
    """Put a series into a slot, or with `sign = -1` take it out."""
    groups.trace[slot] += sign * groups.squares[series]
    groups.size[slot] += sign
    groups.gaps[slot] += sign * (scores.n_periods - scores.counts[series])
    sums, counts = groups.sums[slot], groups.counts[slot]
    residuals, observed = groups.residuals[series], scores.observed[series]
    for t in range(len(sums)):
        sums[t] += sign * residuals[t]
        counts[t] += sign * observed[t]


@inner
def set_residuals(
    groups: Groups, scores: Scores, series: int, loading: float, sd: float, market: Floats
) -> None:
    """Of a series that is in no slot."""
    residuals, square = groups.residuals[series], 0.0
    for t in range(len(market)):
        fitted = loading * market[t] * scores.observed[series, t]
        residuals[t] = (scores.values[series, t] - fitted) * (1.0 / sd)
        square += residuals[t] * residuals[t]
    groups.squares[series] = square


@inner
def log_marginal(groups: Groups, scores: Scores, slot: int, joiner: int, scale: float) -> float:
    """Of a slot's members and a `joiner` or `NOBODY`, with all their residuals times `scale`."""
    i, joins = max(joiner, 0), 1.0 * (joiner != NOBODY)
    size, terms, (periods, squares) = groups.size[slot] + int(joins), groups.terms, groups.by_count
    trace, n_periods = groups.trace[slot] + joins * groups.squares[i], groups.sums.shape[1]
    gaps = groups.gaps[slot] + int(joins) * (scores.n_periods - scores.counts[i])
    if gaps == 0:
        square = double(0.0)
        for t in range(0, n_periods, WIDTH):
            value = load(groups.sums, slot * n_periods + t)
            value += joins * load(groups.residuals, i * n_periods + t)
            square += value * value
        periods[size], squares[size] = scores.n_periods, total(square)
    else:
        for t in range(scores.n_periods):
            seen = np.uint32(groups.counts[slot, t] + joins * scores.observed[i, t])
            periods[seen] += 1.0
            squares[seen] += (groups.sums[slot, t] + joins * groups.residuals[i, t]) ** 2

    for j in range(len(terms)):
        terms[j] = groups.log_levels[j] - scale * scale * trace * _ODDS[j]
    for n in range(max(size - gaps, 0), size + 1):
        count, square_sum = periods[n], scale * scale * squares[n]
        for j in range(len(terms) if count else 0):
            terms[j] += count * groups.tables[0, n, j] + square_sum * groups.tables[1, n, j]
        periods[n] = squares[n] = 0.0
    if size > max(len(groups.squares) - OUTSIDERS, 1):
        terms[1:] = -np.inf

    top, summed = terms[0], 0.0
    for term in terms:
        top = max(top, term)
    for term in terms:
        if term > top - _NEGLIGIBLE:
            summed += math.exp(term - top)
    return top + math.log(summed)
