"""Stick-breaking labels for a partition, drawn exactly (Pitman, 1996).

Given the partition, the groups' weights and the rest are Dirichlet, and the rest is Pitman-Yor
again. Labels count off the weights in size-biased order.

The model leaves the last of its H components unused. A reversible move of the partition followed
by these labels is therefore a Metropolis proposal, accepted whenever the labels fit.
"""

import math

import numpy as np

from pymc_msgarch.kernels.numerics.elementary import sigmoid
from pymc_msgarch.kernels.numerics.jit import Ints, kernel
from pymc_msgarch.kernels.numerics.variates import (
    draw_category,
    log_gamma_variate,
    logit_beta_variate,
)


@kernel
def draw_labels(
    sizes: Ints, discount: float, concentration: float, limit: int, rng: np.random.Generator
) -> tuple[Ints, bool]:
    """A label for each group of positive size, and whether all of them are below `limit`."""
    weights, labels, count = np.zeros(len(sizes) + 1), np.zeros(len(sizes), np.int64), 0
    for slot, size in enumerate(sizes):
        if size:
            weights[slot], count = math.exp(log_gamma_variate(size - discount, rng)), count + 1
    strength = concentration + discount * count
    weights[-1] = math.exp(log_gamma_variate(strength, rng))
    for label in range(limit):
        slot = draw_category(weights, rng)
        if slot == len(sizes):
            strength += discount
            weights[slot] *= sigmoid(-logit_beta_variate(1.0 - discount, strength, rng))
        elif slot >= 0:
            labels[slot], weights[slot], count = label, 0.0, count - 1
        if count == 0:
            return labels, True
    return labels, False
