"""The look-ahead path update, and the choice of its grid's size."""

import math

import numpy as np

from pymc_msgarch.kernels.lookahead.importance_sample import ImportanceSample, draw_sample
from pymc_msgarch.kernels.numerics.jit import Floats, Ints, Paths, inner, kernel
from pymc_msgarch.kernels.numerics.lanes import WIDTH
from pymc_msgarch.kernels.numerics.variates import accept, draw_category, draw_from_logs, draw_seed
from pymc_msgarch.kernels.shocks.density import shock_of
from pymc_msgarch.kernels.state import Panel, Parameters

LEAST_NODES = WIDTH // 2
MOST_NODES = 4 * WIDTH  # more seldom evens the weights further
# Doubling the nodes cuts the log weights' variance about a hundredfold; these bracket that.
_MOST_VARIANCE, _LEAST_VARIANCE = 0.15, 1e-3
# The polynomial must do this much better, since its errors add up in moves of many series.
_STRICTER = 0.1
_MEMORY = 0.9
_MOST_DOUBLINGS = 2  # after which a series' nodes are not halved again


@inner
def normalised(log_weights: Floats) -> tuple[Floats, float]:
    """The importance weights scaled to sum to one, and the log of their mean before that."""
    top, total, weights = -np.inf, 0.0, np.empty(WIDTH)
    for lane in range(WIDTH):
        top = max(top, log_weights[lane])
    for lane in range(WIDTH):
        weights[lane] = math.exp(log_weights[lane] - top) if top > -np.inf else 1.0
        total += weights[lane]
    for lane in range(WIDTH):
        weights[lane] /= total
    return weights, top + math.log(total / WIDTH)


@inner
def log_weight_variance(log_weights: Floats) -> float:
    """The variance of a sample's log weights, capped at one. A perfect table gives zero."""
    total = squares = 0.0
    for lane in range(WIDTH):
        gap = log_weights[lane] - log_weights[0]
        total, squares = total + gap, squares + gap * gap
    variance = (squares - total * total / WIDTH) / (WIDTH - 1)
    return variance if variance < 1.0 else 1.0


def first_grid(n_series: int) -> dict[str, np.ndarray]:
    """Each series' nodes and its running log-weight variance, before any tuning."""
    return {
        "nodes": np.full(n_series, WIDTH, np.int64),
        "doublings": np.zeros(n_series, np.int64),
        "log_weight_variance": np.full(n_series, math.sqrt(_MOST_VARIANCE * _LEAST_VARIANCE)),
    }


def tune_grid(grid: dict[str, np.ndarray], latest: Floats, chosen: Ints) -> None:
    """Double the nodes of series whose weights stay uneven, and halve those with some to spare.

    `latest` is the log-weight variance of the `chosen` series.
    """
    nodes, running = grid["nodes"], grid["log_weight_variance"]
    running[chosen] = _MEMORY * running[chosen] + (1 - _MEMORY) * latest
    coarse = running > _MOST_VARIANCE * np.where(nodes < WIDTH, _STRICTER, 1.0)
    fine = running < _LEAST_VARIANCE * np.where(nodes == WIDTH, _STRICTER, 1.0)
    grid["doublings"] += coarse
    fine &= grid["doublings"] < _MOST_DOUBLINGS
    wanted = np.select([coarse, fine], [2 * nodes, nodes // 2], nodes)
    wanted = np.clip(wanted, LEAST_NODES, MOST_NODES)
    running[wanted != nodes], nodes[:] = first_grid(1)["log_weight_variance"], wanted


@kernel
def update_paths(
    panel: Panel,
    parameters: Parameters,
    paths: Paths,
    chosen: Ints,
    nodes: Ints,
    sample: ImportanceSample,
    rng: np.random.Generator,
) -> tuple[float, float, Floats]:
    """Multiple-try Metropolis (Liu, Liang and Wong, 2000) with fifteen new paths a chosen series.

    Returns the shares of series accepted and of cells changed, and each log-weight variance.
    """
    n_accepted, n_changed, variances = 0, 0, np.empty(len(chosen))
    for n, i in enumerate(chosen):
        terms, transition = parameters.terms[i], parameters.transition[i]
        shock = shock_of(parameters.shocks[i])
        choices = (nodes[i], paths[i], True, False, draw_seed(rng))
        draw_sample(panel, i, terms, transition, shock, *choices, sample)
        weights, variances[n] = (
            normalised(sample.log_weights)[0],
            log_weight_variance(sample.log_weights),
        )
        proposed = 1 + draw_from_logs(sample.log_weights[1:], rng)
        others = 0.0
        for lane in range(1, WIDTH):
            others += weights[lane] * (lane != proposed)
        if accept(np.log((others + weights[proposed]) / (others + weights[0])), rng):
            n_accepted += 1
            for t in range(paths.shape[1]):
                n_changed += paths[i, t] != sample.paths[t, proposed]
                paths[i, t] = sample.paths[t, proposed]
    return n_accepted / len(chosen), n_changed / (len(chosen) * paths.shape[1]), variances


@kernel
def estimate_likelihoods(
    panel: Panel,
    parameters: Parameters,
    paths: Paths,
    keep: bool,
    nodes: Ints,
    sample: ImportanceSample,
    rng: np.random.Generator,
) -> tuple[Floats, Floats]:
    """Each series' log mean weight and log-weight variance. Its path is drawn again by weight.

    With `keep` a sample holds the present path, which makes this a move in its own right.
    """
    values, variances = np.empty(len(paths)), np.empty(len(paths))
    for i in range(len(paths)):
        terms, transition = parameters.terms[i], parameters.transition[i]
        choices = (nodes[i], paths[i], keep, False, draw_seed(rng))
        draw_sample(panel, i, terms, transition, shock_of(parameters.shocks[i]), *choices, sample)
        weights, values[i] = normalised(sample.log_weights)
        chosen = draw_category(weights, rng) if values[i] > -np.inf else 0
        variances[i] = log_weight_variance(sample.log_weights)
        for t in range(paths.shape[1]):
            paths[i, t] = sample.paths[t, chosen]
    return values, variances
