"""A cheap stand-in for each series' log-likelihood. It shapes proposals and nothing else.

The data fix a regime's *level* of variance far more tightly than its `gamma`, `alpha` or `beta`,
and the surfaces of equal level fan out, so no quadratic in those terms fits. The surrogate is
quadratic in the flat vector with each `gamma` replaced by the log of

    level = (gamma + (alpha + leverage / 2) * square + turnover * entry) / (1 - beta + turnover)

That is the mean variance in a regime whose past squared residuals average `square`, and which is
entered, in a share `turnover` of its periods, at the variance `entry`. Unlike the unconditional
variance, it exists for explosive regimes too.

A series alone in its cluster roams far beyond where one quadratic holds. So each series has several
*variants*: the first for when it has company in every regime, then one for being alone in each.
"""

import math
from typing import NamedTuple

import numpy as np

from pymc_msgarch.kernels.jit import Floats, inner
from pymc_msgarch.kernels.recursion import expected_news, next_variance
from pymc_msgarch.kernels.series_vector import MEAN, Layout
from pymc_msgarch.kernels.state import ALPHA, BETA, GAMMA, LEVERAGE

# Switching variant jolts a series, so it takes clear evidence to leave the first.
_FIRST_VARIANT_BONUS = 8.0


class Surrogate(NamedTuple):
    """`height + slope' d - d' information d / 2`, where `d` is the levelled vector less `centre`."""

    anchors: Floats  # (V, N, K, 3) square, turnover, entry
    centre: Floats  # (V, N, D)
    height: Floats  # (V, N)
    slope: Floats  # (V, N, D)
    information: Floats  # (V, N, D, D)
    home: Floats  # (V, N, D, 2) mean and variance of the flat vectors it was fitted to


def blank_surrogate(n_series: int, layout: Layout) -> Surrogate:
    """Flat surrogates, for every variant."""
    shape, size = (layout.n_regimes + 1, n_series), len(layout.kind)
    tails = ((layout.n_regimes, 3), (size,), (), (size,), (size, size), (size, 2))
    return Surrogate(*(np.zeros(shape + tail) for tail in tails))


@inner
def nearest_variant(surrogate: Surrogate, series: int, shapes: Floats, layout: Layout) -> int:
    """The variant fitted closest to where a prior with these shapes would put the series."""
    best, least = 0, np.inf
    for variant in range(len(surrogate.home)):
        distance = 0.0 if variant else -_FIRST_VARIANT_BONUS
        for j in range(layout.n_regimes * layout.n_terms):
            mean, variance = shapes[j, 0], shapes[j, 1] ** 2
            if layout.kind[j] != MEAN:
                mean /= shapes[j, 0] + shapes[j, 1]
                variance = (mean * (1.0 - mean) + 0.01) / (shapes[j, 0] + shapes[j, 1] + 1.0)
            variance += surrogate.home[variant, series, j, 1]
            gap = mean - surrogate.home[variant, series, j, 0]
            distance += (gap * gap / variance + math.log(variance)) * layout.moving[j]
        if distance < least:
            best, least = variant, distance
    return best


@inner
def levelled(flat: Floats, anchors: Floats, layout: Layout) -> tuple[Floats, Floats]:
    """The levelled vector, and each log level's derivatives in its regime's terms, (K, 5)."""
    vector, slopes = flat.copy(), np.zeros((layout.n_regimes, 5))
    for k in range(layout.n_regimes):
        first, turnover = k * layout.n_terms, anchors[k, 1]
        square, down = expected_news(anchors[k, 0])
        leverage = flat[first + LEVERAGE] if layout.n_terms > LEVERAGE else 0.0
        gamma, alpha = flat[first + GAMMA], flat[first + ALPHA]
        inflow = next_variance(gamma, alpha, turnover, leverage, square, down, anchors[k, 2])
        outflow = 1.0 - flat[first + BETA] + turnover
        vector[first + GAMMA] = math.log(inflow / outflow)
        slopes[k, GAMMA], slopes[k, ALPHA] = 1.0 / inflow, square / inflow
        slopes[k, BETA], slopes[k, LEVERAGE] = 1.0 / outflow, down / inflow
    return vector, slopes


@inner
def _pull_back(values: Floats, first: int, stride: int, slopes: Floats, layout: Layout) -> None:
    """Turn derivatives in the levelled vector, at `first + stride * j`, into flat ones."""
    for k in range(layout.n_regimes):
        level = first + stride * (k * layout.n_terms + GAMMA)
        for p in range(GAMMA + 1, layout.n_terms):
            values[level + stride * (p - GAMMA)] += slopes[k, p] * values[level]
        values[level] *= slopes[k, GAMMA]


@inner
def surrogate_at(
    surrogate: Surrogate, row: tuple[int, int], flat: Floats, layout: Layout
) -> tuple[float, Floats]:
    """The value less `height`, and the flat gradient, for a (variant, series) row."""
    vector, slopes = levelled(flat, surrogate.anchors[row], layout)
    (variant, series), value, gradient = row, 0.0, np.empty(len(flat))
    for j in range(len(flat)):
        vector[j] -= surrogate.centre[variant, series, j]
    for j in range(len(flat)):
        pull = 0.0
        for m in range(len(flat)):
            pull += surrogate.information[variant, series, j, m] * vector[m]
        gradient[j] = surrogate.slope[variant, series, j] - pull
        value += (gradient[j] + 0.5 * pull) * vector[j]
    _pull_back(gradient, 0, 1, slopes, layout)
    return value, gradient


@inner
def information_at(
    surrogate: Surrogate, row: tuple[int, int], flat: Floats, layout: Layout
) -> Floats:
    """The surrogate's Gauss-Newton information on the flat scale, (D, D)."""
    slopes, size = levelled(flat, surrogate.anchors[row], layout)[1], len(flat)
    information = surrogate.information[row].copy()
    values = information.reshape(size * size)
    for j in range(size):
        _pull_back(values, j * size, 1, slopes, layout)
    for j in range(size):
        _pull_back(values, j, size, slopes, layout)
    return information
