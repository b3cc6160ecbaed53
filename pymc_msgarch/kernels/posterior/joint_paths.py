"""One more period of simulated paths, at given normal scores, so that a copula can couple them.

A return is the quantile of its series' whole forecast given the path so far: the mixture over
draws, regimes and variances, whose transforms the copula was fitted to. So every path runs the
filter under every draw. To make that affordable it keeps two points a regime, which match the
first three moments of the variance. With one regime it keeps one point, and is exact.
"""

import math
from typing import NamedTuple

import numpy as np

from pymc_msgarch.kernels.model.periods import (
    Inputs,
    future_inputs,
    transition_at,
    unshifted,
    variance_from,
)
from pymc_msgarch.kernels.numerics.jit import Flags, Floats, Ints, Paths, inlined, inner, kernel
from pymc_msgarch.kernels.numerics.lanes import pointer
from pymc_msgarch.kernels.posterior.filter_forward import VARIANCE_CEILING
from pymc_msgarch.kernels.posterior.quantiles import (
    Components,
    centre_and_spread,
    evaluate,
    log_odds,
    quantile,
)
from pymc_msgarch.kernels.state import MU, N_TERMS

_LEAST_WEIGHT = 1e-100


class Margins(NamedTuple):
    """The N series' models under D draws, with any shifts of the next period folded in."""

    terms: Floats  # (N, D, K, 5)
    transition: Floats  # (N, D, K, K)
    tables: Floats  # (laws, D, nodes, 2) from `shock_tables`
    law: Ints  # (N,) each series' place in `tables`


class Points(NamedTuple):
    """Laws of the next regime and variance, each field over (..., D, K M), regime by regime."""

    weights: Floats
    variances: Floats


class Period(NamedTuple):
    """One period of P paths."""

    returns: Floats  # (N, P)
    pit: Floats  # (N, P) the distribution function at returns that were given
    mean: Floats  # (N, P) of the return given the path so far
    variance: Floats  # (N, P) likewise
    regime: Paths  # (N, P) drawn given the returns so far
    regime_before: Paths  # (N, P, K) the same, given also each regime of the next period
    volatility: Floats  # (N, P, K) drawn given the returns so far and each regime


@inlined
def _merge(weights: Floats, values: Floats) -> tuple[float, float, float, float]:
    """Gauss's rule with two points, as in `filter_forward`: their weights, then their places."""
    mass = mean = spread = third = 0.0
    least = np.inf
    for n in range(len(values)):
        mass += weights[n]
        mean += weights[n] * values[n]
        least = min(least, values[n])
    if mass < _LEAST_WEIGHT:
        return 0.0, 0.0, least, least
    mean /= mass
    for n in range(len(values)):
        excess = values[n] - mean
        spread += weights[n] * excess * excess
        third += weights[n] * excess * excess * excess
    if spread < 1e-12 * mass * mean * mean:
        return mass, 0.0, mean, mean
    lean, spread = 0.5 * third / spread, spread / mass
    far = abs(lean) + math.sqrt(lean * lean + spread)
    up, down = (far, spread / far) if lean > 0.0 else (spread / far, far)
    share = mass / (up + down)
    return share * up, share * down, max(mean - down, least), mean + up


def fewer_points(weights: Floats, variances: Floats) -> Points:
    """From the filter's (D, K, M) points."""
    n_draws, _, n_points = weights.shape
    if n_points > 1:
        merged = _merge_rows(weights.reshape(-1, n_points), variances.reshape(-1, n_points))
        weights, variances = merged[:, :2], merged[:, 2:]
    return Points(weights.reshape(n_draws, -1), variances.reshape(n_draws, -1))


@kernel
def _merge_rows(weights: Floats, variances: Floats) -> Floats:
    merged = np.empty((len(weights), 4))
    for row in range(len(weights)):
        for n, value in enumerate(_merge(weights[row], variances[row])):
            merged[row, n] = value
    return merged


@inlined
def _inputs(terms: Floats, moves: Floats, draw: int) -> Inputs:
    """One draw's. The period being drawn counts as 0, so the next is 1."""
    n_regimes, row = terms.shape[1], draw * terms.shape[1]
    return future_inputs(
        n_regimes, pointer(terms, row * N_TERMS), pointer(moves, row * n_regimes), unshifted()
    )


@inner
def _filter(
    x: float, mixture: Components, variances: Floats, terms: Floats, moves: Floats, room: Floats
) -> None:
    """Weigh, branch and merge each draw's points, given their densities at `x`."""
    weights, means, _, densities = mixture
    n_draws, size = weights.shape
    if size == 1:
        for draw in range(n_draws):
            inputs = _inputs(terms, moves, draw)
            child = variance_from(inputs, 1, 0, x - means[draw, 0], variances[draw, 0])
            variances[draw, 0] = min(child, VARIANCE_CEILING)
        return
    parents, child_weights, children = room[0], room[1], room[2]
    for draw in range(n_draws):
        inputs, evidence = _inputs(terms, moves, draw), 0.0
        for n in range(size):
            evidence += densities[draw, n]
            parents[n] = variances[draw, n]
        for regime in range(size // 2):
            for n in range(size):
                move = transition_at(inputs, 1, n // 2, regime)
                child_weights[n] = densities[draw, n] / evidence * move
                child = variance_from(inputs, 1, regime, x - means[draw, n], parents[n])
                children[n] = min(child, VARIANCE_CEILING)
            merged = _merge(child_weights, children)
            weights[draw, 2 * regime], weights[draw, 2 * regime + 1] = merged[0], merged[1]
            variances[draw, 2 * regime], variances[draw, 2 * regime + 1] = merged[2], merged[3]


@inlined
def _pick(weights: Floats, uniform: float) -> int:
    left = 0.0
    for weight in weights:
        left += weight
    left *= uniform
    for n in range(len(weights) - 1):
        left -= weights[n]
        if left < 0.0:
            return n
    return len(weights) - 1


@inner
def _draw_hidden(
    mixture: Components,
    terms: Floats,
    moves: Floats,
    before: Paths,
    volatility: Floats,
    room: Floats,
    rng: np.random.Generator,
) -> int:
    """Fill one path's `regime_before` and `volatility`, and return its `regime`."""
    densities, n_regimes = mixture.densities, len(before)
    n_draws, n_points = len(densities), densities.shape[1] // n_regimes
    for k in range(n_regimes):
        mass = 0.0
        for draw in range(n_draws):
            for n in range(k * n_points, (k + 1) * n_points):
                mass += densities[draw, n]
        room[n_regimes, k], left = mass, mass * rng.random()
        for draw in range(n_draws):
            for n in range(k * n_points, (k + 1) * n_points):
                volatility[k] = mixture.inverse_sds[draw, n]
                left -= densities[draw, n]
                if left < 0.0:
                    break
            if left < 0.0:
                break
        volatility[k] = 1.0 / volatility[k]
    if n_regimes == 1:
        before[0] = 0
        return 0
    for later in range(n_regimes):
        for k in range(n_regimes):
            mass = 0.0
            for draw in range(n_draws):
                move = transition_at(_inputs(terms, moves, draw), 1, k, later)
                mass += (densities[draw, 2 * k] + densities[draw, 2 * k + 1]) * move
            room[later, k] = mass
        before[later] = _pick(room[later], rng.random())
    return _pick(room[n_regimes], rng.random())


@kernel
def advance_paths(
    margins: Margins,
    points: Points,
    chosen: Ints,
    shift: Floats,
    multiplier: Floats,
    trading: Flags,
    scores: Floats,
    guesses: Floats,
    period: Period,
    rng: np.random.Generator,
) -> None:
    """Fill `period` for the `chosen` series, and move their (N, P) `points` past it.

    Returns that are not NaN are kept. `shift` is the (N, P or 1, D) regression mean. `multiplier`,
    `scores` and `guesses` are (N, P); a guess is a rough quantile, in the units of
    `centre_and_spread`. The return of a series that is not `trading` is missing.
    """
    _, n_paths, n_draws, size = points.weights.shape
    n_regimes = margins.terms.shape[2]
    n_points = size // n_regimes
    means, inverse_sds = np.empty((n_draws, size)), np.empty((n_draws, size))
    densities, room = np.empty((n_draws, size)), np.empty((3, size))
    odds = np.empty((n_regimes + 1, n_regimes))
    for i in chosen:
        terms, moves = margins.terms[i], margins.transition[i]
        tables = margins.tables[margins.law[i]]
        for path in range(n_paths):
            weights, variances = points.weights[i, path], points.variances[i, path]
            g, own_shift = multiplier[i, path], shift[i, min(path, shift.shape[1] - 1)]
            for draw in range(n_draws):
                for k in range(n_regimes):
                    for n in range(k * n_points, (k + 1) * n_points):
                        means[draw, n] = terms[draw, k, MU] + own_shift[draw] * (1.0 / g)
            flat, inverses = variances.reshape(-1), inverse_sds.reshape(-1)
            for n in range(len(flat)):
                inverses[n] = 1.0 / math.sqrt(flat[n])
            mixture = Components(weights, means, inverse_sds, densities)
            centre, spread = centre_and_spread(mixture)
            square = 0.0
            for draw in range(n_draws):
                for n in range(size):
                    own = variances[draw, n] + (means[draw, n] - centre) ** 2
                    square += weights[draw, n] * own
            period.mean[i, path], period.variance[i, path] = g * centre, g * g * square / n_draws

            x = period.returns[i, path] / g
            if not trading[i]:
                x = period.returns[i, path] = np.nan
                for draw in range(n_draws):
                    for n in range(size):
                        densities[draw, n] = weights[draw, n]
            elif math.isnan(x):
                guess = centre + spread * guesses[i, path]
                x = quantile(log_odds(scores[i, path]), guess, 2.0 * spread, mixture, tables)[0]
                period.returns[i, path] = g * x
            else:
                period.pit[i, path] = evaluate(x, mixture, tables)[0]
            before, volatility = period.regime_before[i, path], period.volatility[i, path]
            regime = _draw_hidden(mixture, terms, moves, before, volatility, odds, rng)
            period.regime[i, path] = regime
            _filter(x, mixture, variances, terms, moves, room)
