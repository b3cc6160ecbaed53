"""Correlations that change with time: a weighted mean of four correlation matrices.

- static: `C`, the posterior mean under the groups.
- slow, fast: exponentially weighted averages of past `x x'`, scaled to a unit diagonal.
- loadings: `C` with its first principal component's loadings replaced by recent ones.

The averages start at `C`. Each `x` is first shrunk by its Mahalanobis length, so that one crash
does not rule, and its missing entries stand in with their law under `C` given the others. Saved
fits are carried on with these constants, so they are part of the format.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from pymc_msgarch.kernels.numerics.jit import Floats

COMPONENTS = ("static", "slow", "fast", "loadings")
DECAYS = 0.5 ** (1.0 / np.array([250, 25, 15]))  # from half-lives in periods
_SHRINKING_DOF = 14.0
_VALUES_AT_ONCE = 1_000_000


def _unit_diagonal(matrices: Floats) -> Floats:
    scale = 1.0 / np.sqrt(np.diagonal(matrices, axis1=-2, axis2=-1))
    return matrices * scale[..., None] * scale[..., None, :]


def shrinkage(rows: Floats, precision: Floats, n_observed: Any) -> Floats:
    """How far each row of scores counts."""
    length = ((rows @ precision) * rows).sum(axis=1)
    return (_SHRINKING_DOF + n_observed) / (_SHRINKING_DOF + length)


class Dynamics:
    """The averages before some period. They are updated in place."""

    def __init__(self, static: Floats) -> None:
        self.static, self.precision = static, np.linalg.inv(static)
        sizes, axes = np.linalg.eigh(static)
        self.axis = axes[:, -1]
        rest = static - sizes[-1] * np.outer(self.axis, self.axis)
        self.residual = _unit_diagonal(rest + 1e-12 * np.eye(len(static)))
        self.averages = np.array([static] * len(DECAYS))

    def observe(self, scores: Floats) -> None:
        """Take in (T, N) normal scores."""
        ages = np.arange(len(scores))[::-1]
        shares = (1.0 - DECAYS[:, None]) * DECAYS[:, None] ** ages
        self.averages *= DECAYS[:, None, None] ** len(scores)
        missing, rows = np.isnan(scores), np.nan_to_num(scores)
        for t in np.flatnonzero(missing.any(axis=1)):
            block = np.ix_(missing[t], missing[t])
            doubt = np.linalg.inv(self.precision[block])
            rows[t, missing[t]] = -doubt @ (self.precision[missing[t]] @ rows[t])
            self.averages[:, *block] += shares[:, t, None, None] * doubt
        shares *= shrinkage(rows, self.precision, (~missing).sum(axis=1))
        self.averages += (rows.T * shares[:, None]) @ rows

    def expect(self, correlation: Floats) -> None:
        """Pass an unseen period, whose `x x'` is expected to be `correlation`."""
        self.averages += (1.0 - DECAYS[:, None, None]) * (correlation - self.averages)

    def correlation(self, weights: Floats) -> Floats:
        """The next period's."""
        return np.tensordot(weights, self._components(self.averages[None].copy())[0], 1)

    def through(self, scores: Floats, periods: Sequence[int] | Any) -> Iterator[tuple[Any, Floats]]:
        """Take in `scores`; yield these rising periods in batches, with (B, 4, N, N) parts."""
        done, size = 0, max(1, _VALUES_AT_ONCE // self.averages.size)
        for first in range(0, len(periods), size):
            batch = np.asarray(periods[first : first + size])
            averages = np.empty((len(batch), *self.averages.shape))
            for place, period in enumerate(batch):
                self.observe(scores[done:period])
                averages[place], done = self.averages, period
            yield batch, self._components(averages)
        self.observe(scores[done:])

    def _components(self, averages: Floats) -> Floats:
        parts = np.empty((len(averages), len(COMPONENTS), *self.static.shape))
        parts[:, 0], parts[:, 1:] = self.static, _unit_diagonal(averages)
        loading = parts[:, 3] @ self.axis
        loading /= np.sqrt(loading @ self.axis)[:, None]
        rest = np.sqrt(np.maximum(1.0 - loading**2, 0.0))
        parts[:, 3] = rest[:, :, None] * rest[:, None] * self.residual
        parts[:, 3] += loading[:, :, None] * loading[:, None]
        return parts


def blend(weights: Floats, parts: Floats) -> Floats:
    """(B, N, N) correlations from one batch of `Dynamics.through`."""
    return np.einsum("k,bkij->bij", weights, parts)
