"""Random draws, made in logs: a Gamma variate of shape 1e-4 is usually below 1e-1000."""

import math

import numpy as np

from pymc_msgarch.kernels.numerics.elementary import sigmoid, softplus
from pymc_msgarch.kernels.numerics.jit import Floats, Ints, inner, kernel


@inner
def exponential_variate(rng: np.random.Generator) -> float:
    """A standard exponential draw, never infinite."""
    return -math.log(1.0 - rng.random())


@inner
def draw_seed(rng: np.random.Generator) -> int:
    """A seed for `fill_uniforms`."""
    return int(rng.random() * 2.0**53)


@inner
def fill_uniforms(uniforms: Floats, seed: int) -> None:
    """Uniforms that depend on the seed alone: SplitMix64 (Steele, Lea and Flood, 2014)."""
    for t in range(len(uniforms)):
        bits = np.uint64(seed) + np.uint64(t + 1) * np.uint64(0x9E3779B97F4A7C15)
        bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
        bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
        uniforms[t] = np.int64((bits ^ (bits >> np.uint64(31))) >> np.uint64(11)) * 2.0**-53


@inner
def accept(log_ratio: float, rng: np.random.Generator) -> bool:
    """The Metropolis rule. A ratio of NaN is a rejection."""
    return log_ratio + exponential_variate(rng) > 0.0


@inner
def log_gamma_variate(shape: float, rng: np.random.Generator) -> float:
    """The log of a Gamma(shape, 1) draw, by the rejection method of Marsaglia and Tsang (2000)."""
    shrinkage = 0.0
    if shape < 1.0:
        # Gamma(a) is Gamma(a + 1) times U^(1/a).
        shrinkage = exponential_variate(rng) / shape
        shape += 1.0
    elif not shape < np.inf:
        return shape  # the loop below would never end
    centre = shape - 1.0 / 3.0
    step = 1.0 / math.sqrt(9.0 * centre)
    while True:
        normal = rng.standard_normal()
        cube, square = (1.0 + step * normal) ** 3, normal * normal
        if cube > 0.0:
            uniform = rng.random()
            if uniform < 1.0 - 0.0331 * square * square or (
                math.log(uniform) < 0.5 * square + centre * (1.0 - cube + math.log(cube))
            ):
                return math.log(centre * cube) - shrinkage


def log_gamma_variates(shapes: Floats, size: tuple[int, ...], rng: np.random.Generator) -> Floats:
    """An array of the same, for callers outside the compiled kernels."""
    logs = np.log(rng.standard_gamma(shapes + 1.0, size))
    return logs - rng.standard_exponential(size) / np.maximum(shapes, 1e-300)


@inner
def logit_beta_variate(a: float, b: float, rng: np.random.Generator) -> float:
    """The logit of a Beta(a, b) draw."""
    if a == 1.0:
        # Every empty stick of a Dirichlet process: -log(1 - V) is exponential.
        hazard = exponential_variate(rng) / b
        return math.log(math.expm1(hazard)) if hazard < 40.0 else hazard
    return log_gamma_variate(a, rng) - log_gamma_variate(b, rng)


@inner
def draw_dirichlet_logits(shapes: Floats, logits: Floats, rng: np.random.Generator) -> None:
    """Fill `logits` with the stick-breaking logits of a Dirichlet(shapes) draw."""
    log_rest = log_gamma_variate(shapes[len(logits)], rng)
    for m in range(len(logits) - 1, -1, -1):
        log_share = log_gamma_variate(shapes[m], rng)
        logits[m] = log_share - log_rest
        if m > 0:
            log_rest = max(log_share, log_rest) + softplus(-abs(logits[m]))


@inner
def binomial_variate(trials: int, chance: float, rng: np.random.Generator) -> int:
    """How many of `trials` uniforms fall below `chance`, by bisecting their order statistics."""
    successes = 0
    while trials > 24:
        rank = (trials + 1) // 2
        median = sigmoid(logit_beta_variate(float(rank), float(trials + 1 - rank), rng))
        if median < chance:
            successes += rank
            trials, chance = trials - rank, (chance - median) / (1.0 - median)
        else:
            trials, chance = rank - 1, chance / median
    for _ in range(trials):
        successes += rng.random() < chance
    return successes


@inner
def draw_category(weights: Floats, rng: np.random.Generator) -> int:
    """An index in proportion to the weights; -1 if none of them is positive."""
    return category_at(weights, rng.random())


@inner
def category_at(weights: Floats, uniform: float) -> int:
    """The same by inversion, from a given uniform."""
    total, chosen = 0.0, -1
    for weight in weights:
        total += weight if weight > 0.0 else 0.0
    left = uniform * total
    for index in range(len(weights)):
        if weights[index] > 0.0 and left >= 0.0:
            chosen, left = index, left - weights[index]
    return chosen


@inner
def draw_from_logs(log_weights: Floats, rng: np.random.Generator) -> int:
    """The same from logs, of which NaN counts as impossible; 0 if all are."""
    top, weights = -np.inf, np.empty(len(log_weights))
    for value in log_weights:
        top = value if value > top else top
    for index in range(len(weights)):
        weights[index] = math.exp(log_weights[index] - top)
    return max(draw_category(weights, rng), 0)


@kernel
def draw_rows_from_logs(log_weights: Floats, rng: np.random.Generator) -> Ints:
    """One index for each row."""
    chosen = np.empty(len(log_weights), np.int64)
    for row in range(len(chosen)):
        chosen[row] = draw_from_logs(log_weights[row], rng)
    return chosen
