"""The Adam optimiser (Kingma and Ba, 2015), which finds starting points from noisy gradients."""

from typing import Any

import numpy as np
from scipy.special import expit

from pymc_msgarch.kernels.numerics.jit import Floats, Ints
from pymc_msgarch.kernels.pseudo_marginal.series_vector import ROW, TERM


class Adam:
    """Steps of about one in each entry, which shrink to nothing over the last half of a climb."""

    def __init__(self, n_steps: int, memory: float) -> None:
        self.n_steps, self.memory, self.done = n_steps, memory, 0
        self.momentum: Any = 0.0
        self.square: Any = 0.0

    def step(self, gradient: Floats) -> Floats:
        """The next step uphill."""
        self.done += 1
        self.momentum += (1.0 - self.memory**2) * (gradient - self.momentum)
        self.square += (1.0 - self.memory) * (gradient**2 - self.square)
        size = np.sqrt(self.square / (1.0 - self.memory**self.done) + 1e-12)
        return min(1.0, 2.0 * (1.0 - self.done / self.n_steps)) * self.momentum / size


def logit_score(score: Floats, vector: Floats, kind: Ints) -> Floats:
    """Convert a score from the flat scale (see `scales`) to the vector's means and logits."""
    slope = expit(vector) * expit(-vector)
    return score * np.where(kind == TERM, slope, np.where(kind == ROW, np.sqrt(slope), 1.0))
