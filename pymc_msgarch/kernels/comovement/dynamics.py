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
_DECAYS = 0.5 ** (1.0 / np.array([250, 25, 15]))  # from half-lives in periods
_SHRINKING_DOF = 14.0
_VALUES_AT_ONCE = 1_000_000


def _unit_diagonal(matrices: Floats) -> Floats:
    scale = 1.0 / np.sqrt(np.diagonal(matrices, axis1=-2, axis2=-1))
    return matrices * scale[..., None] * scale[..., None, :]


class Dynamics:
    """The averages before some period. They are updated in place."""

    def __init__(self, static: Floats) -> None:
        self.static, self._precision = static, np.linalg.inv(static)
        sizes, axes = np.linalg.eigh(static)
        self._axis = axes[:, -1]
        rest = static - sizes[-1] * np.outer(self._axis, self._axis)
        self._residual = _unit_diagonal(rest + 1e-12 * np.eye(len(static)))
        self._averages = np.array([static] * len(_DECAYS))

    def observe(self, scores: Floats) -> None:
        """Take in (T, N) normal scores."""
        ages = np.arange(len(scores))[::-1]
        shares = (1.0 - _DECAYS[:, None]) * _DECAYS[:, None] ** ages
        self._averages *= _DECAYS[:, None, None] ** len(scores)
        missing, rows = np.isnan(scores), np.nan_to_num(scores)
        for t in np.flatnonzero(missing.any(axis=1)):
            block = np.ix_(missing[t], missing[t])
            doubt = np.linalg.inv(self._precision[block])
            rows[t, missing[t]] = -doubt @ (self._precision[missing[t]] @ rows[t])
            self._averages[:, *block] += shares[:, t, None, None] * doubt
        length = ((rows @ self._precision) * rows).sum(axis=1)
        shares *= (_SHRINKING_DOF + (~missing).sum(axis=1)) / (_SHRINKING_DOF + length)
        self._averages += (rows.T * shares[:, None]) @ rows

    def expect(self, correlation: Floats) -> None:
        """Pass an unseen period, whose `x x'` is expected to be `correlation`."""
        self._averages += (1.0 - _DECAYS[:, None, None]) * (correlation - self._averages)

    def correlation(self, weights: Floats) -> Floats:
        """The next period's."""
        return np.tensordot(weights, self._components(self._averages[None].copy())[0], 1)

    def through(self, scores: Floats, periods: Sequence[int] | Any) -> Iterator[tuple[Any, Floats]]:
        """Take in `scores`; yield these rising periods in batches, with (B, 4, N, N) parts."""
        done, size = 0, max(1, _VALUES_AT_ONCE // self._averages.size)
        for first in range(0, len(periods), size):
            batch = np.asarray(periods[first : first + size])
            averages = np.empty((len(batch), *self._averages.shape))
            for place, period in enumerate(batch):
                self.observe(scores[done:period])
                averages[place], done = self._averages, period
            yield batch, self._components(averages)
        self.observe(scores[done:])

    def _components(self, averages: Floats) -> Floats:
        parts = np.empty((len(averages), len(COMPONENTS), *self.static.shape))
        parts[:, 0], parts[:, 1:] = self.static, _unit_diagonal(averages)
        loading = parts[:, 3] @ self._axis
        loading /= np.sqrt(loading @ self._axis)[:, None]
        rest = np.sqrt(np.maximum(1.0 - loading**2, 0.0))
        parts[:, 3] = rest[:, :, None] * rest[:, None] * self._residual
        parts[:, 3] += loading[:, :, None] * loading[:, None]
        return parts


def blend(weights: Floats, parts: Floats) -> Floats:
    """(B, N, N) correlations from one batch of `Dynamics.through`."""
    return np.einsum("k,bkij->bij", weights, parts)
