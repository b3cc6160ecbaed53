"""Value at risk and expected shortfall from simulated outcomes, with their Monte Carlo errors.

An error is that of the mean of the estimate's influence function. Its variance is taken within runs
of `STRATUM` draws, which suits both independent draws and those of `draw_period`.
"""

import numpy as np
from scipy.special import ndtri

from pymc_msgarch.kernels.comovement.copula import t_of_scores
from pymc_msgarch.kernels.numerics.jit import Floats, Ints

STRATUM = 8
MEASURES = ("value_at_risk", "expected_shortfall", "value_at_risk_se", "expected_shortfall_se")
_BANDWIDTH = 0.5  # in the log of the level, over which the quantile's slope is measured


class Outcomes:
    """Draws of one series or portfolio, with any importance weights, whose mean is one."""

    def __init__(self, values: Floats, importance: Floats | None = None) -> None:
        self.order = np.argsort(values)
        self.values = values[self.order]
        self.mass = np.ones(len(values)) if importance is None else importance[self.order]
        self.mass = self.mass / self.mass.sum()
        self.below = np.cumsum(self.mass) - self.mass

    def quantile(self, level: Floats) -> Floats:
        """With equal weights, as `np.quantile` gives it."""
        return np.interp(level * self.below[-1], self.below, self.values)

    def pit(self, value: float) -> float:
        """The distribution function."""
        return float(np.interp(value, self.values, self.below + 0.5 * self.mass))

    def measures(self, level: float) -> list[float]:
        """Those of `MEASURES`."""
        shares, band = self._shares(level), level * np.exp([-_BANDWIDTH, 0.0, _BANDWIDTH])
        (low, quantile, high), worst = self.quantile(band), self.values[: len(shares)]
        influence = np.column_stack(
            [np.full(len(worst), high - low) / (2 * _BANDWIDTH), quantile - worst]
        )
        return [-quantile, float(-shares @ worst), *self._error(shares[:, None] * influence)]

    def contributions(self, level: float, parts: Floats) -> Floats:
        """(2, N) the mean tail losses of (draws, N) parts of the outcomes, and their errors."""
        shares = self._shares(level)
        first, last = np.searchsorted(self.below, level * np.exp([-_BANDWIDTH, _BANDWIDTH]))
        at_quantile, worst = (
            parts[self.order[first - 1 : last]].mean(axis=0),
            parts[self.order[: len(shares)]],
        )
        return np.array([-shares @ worst, self._error(shares[:, None] * (worst - at_quantile))])

    def _shares(self, level: float) -> Floats:
        """Of the tail, for each of the worst draws."""
        count = np.searchsorted(self.below, level)
        return np.minimum(level - self.below[:count], self.mass[:count]) / level

    def _error(self, terms: Floats) -> Floats:
        """Of the sums of these terms of the worst draws. The other draws' terms are zero."""
        strata: Ints = np.unique(self.order[: len(terms)] // STRATUM, return_inverse=True)[1]
        sums = np.zeros((strata.max() + 1, terms.shape[1]))
        np.add.at(sums, strata, terms)
        within = STRATUM * (terms**2).sum(axis=0) - (sums**2).sum(axis=0)
        return np.sqrt(np.maximum(within, 0.0) / (STRATUM - 1))


def draw_period(
    quantiles: Floats,
    nodes: Floats,
    correlation: Floats,
    dof: float,
    amounts: Floats,
    size: int,
    rng: np.random.Generator,
) -> tuple[Floats, Floats]:
    """(draws, N) returns under a t copula, for the tail of one portfolio; and importance weights.

    `quantiles` are the series' (N, L) at the normal scores `nodes`. The portfolio is nearly a
    linear combination of the t scores. That is stratified, with more draws in its lower tail, and
    the rest is drawn given it (Glasserman, Heidelberger and Shahabuddin, 2002).
    """
    n_strata, middle = -(-size // STRATUM), np.searchsorted(nodes, [-2.0, 2.0])
    places = (
        np.arange(n_strata * STRATUM) // STRATUM + 1.0 - rng.random(n_strata * STRATUM)
    ) / n_strata
    combined = t_of_scores(ndtri(places**2), dof)
    direction = amounts * np.diff(quantiles[:, middle])[:, 0]
    direction /= np.sqrt(direction @ correlation @ direction) or 1.0
    normal = np.linalg.cholesky(correlation) @ rng.standard_normal((len(amounts), len(places)))
    scale = np.sqrt((dof + combined**2) / rng.chisquare(dof + 1, len(places)))
    values = scale * normal + np.outer(
        correlation @ direction, combined - scale * (direction @ normal)
    )
    grid = t_of_scores(nodes, dof)
    below = np.clip(np.searchsorted(grid, values) - 1, 0, len(grid) - 2)
    low, high = (np.take_along_axis(quantiles, below + side, axis=1) for side in (0, 1))
    return (low + (high - low) * (values - grid[below]) / np.diff(grid)[below]).T, 2.0 * places
