"""The Pitman-Yor sticks given the allocations (the paper's V; eq. 29).

With `n[h]` members on stick h = 1..H-1 and `m[h]` on later ones,

    V[h] ~ Beta(1 - discount + n[h], b[h] + m[h]),    b[h] = concentration + discount * h

The slice variables are integrated out here; `allocations` draws them afresh.
"""

import math

import numpy as np

from pymc_msgarch.kernels.numerics.jit import Floats, Ints, inner, kernel
from pymc_msgarch.kernels.numerics.linking import shared
from pymc_msgarch.kernels.numerics.variates import logit_beta_variate
from pymc_msgarch.kernels.state import Free, Prior, State


@inner
def count_members(labels: Ints, n_components: int) -> Ints:
    """How many of `labels` name each component."""
    counts = np.zeros(n_components, np.int64)
    for i in range(len(labels)):
        counts[labels[i]] += 1
    return counts


@inner
def total_members(counts: Ints) -> int:
    """The sum of `counts`; this compiles faster than NumPy's."""
    total = 0
    for h in range(len(counts)):
        total += counts[h]
    return total


@shared
def draw_sticks(
    counts: Ints, discount: float, concentration: float, logits: Floats, rng: np.random.Generator
) -> None:
    """Fill the H - 1 `logits` from their conditional given the H `counts`."""
    later = total_members(counts)
    for h in range(len(logits)):
        later -= counts[h]
        b = concentration + discount * (h + 1)
        logits[h] = logit_beta_variate(1.0 - discount + counts[h], b + later, rng)


@inner
def log_seating(count: int, h: int, n_components: int, discount: float, psi: float) -> float:
    """The factor of `log_allocation_prior` that belongs to the members of component `h` alone."""
    base = 1.0 + psi + discount * h if h == n_components - 1 else 1.0 - discount
    return math.lgamma(base + count) - math.lgamma(base) if count else 0.0


@shared
def log_allocation_prior(counts: Ints, discount: float, concentration: float) -> float:
    """Log probability of labels with these counts, the truncated sticks integrated out.

    The product of Beta functions telescopes. With `(x)_n` the rising factorial, it is

        prod_{h < H} [(1 - discount)_n[h] * b[h] / (b[h] + m[h])]
            * (1 + b[H - 1])_n[H] / (1 + concentration)_N
    """
    later = total_members(counts)
    total = math.lgamma(1.0 + concentration) - math.lgamma(1.0 + concentration + later)
    for h in range(len(counts)):
        total += log_seating(counts[h], h, len(counts), discount, concentration)
        later -= counts[h]
        if later == 0:
            break
        total -= math.log1p(later / (concentration + discount * (h + 1)))
    return total


@kernel
def update_sticks(state: State, prior: Prior, free: Free, rng: np.random.Generator) -> None:
    """Draw every regime's sticks from their conditional."""
    if not free.sticks:
        return
    for k in range(len(state.sticks)):
        counts = count_members(state.cluster[:, k], state.atoms.shape[1])
        draw_sticks(counts, prior.discount[k], prior.concentration[k], state.sticks[k], rng)
