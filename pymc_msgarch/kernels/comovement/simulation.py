"""Draws from the copula along simulated paths, whose correlations each follow their own past.

An average of `Dynamics` on a path is what is left of the one after the data, plus `R' R` for a few
rows `R` of weighted scores. A sum of independent normals has the sum of their covariances, so a
draw needs no factorisation of the path's own matrix.
"""

from typing import Any

import numpy as np

from pymc_msgarch.kernels.comovement.copula import scores_of_t, t_scores
from pymc_msgarch.kernels.comovement.dynamics import DECAYS, Dynamics, shrinkage
from pymc_msgarch.kernels.numerics.jit import Floats, Ints

_JITTER = 1e-8  # the residual correlations are singular


class PathCopula:
    """The copula of P paths that begin at `dynamics`. Call `restart` for each set of paths."""

    def __init__(self, dynamics: Dynamics, weights: Floats, dof: float) -> None:
        self._dynamics, self._weights, self._dof = dynamics, weights, dof
        residual = dynamics.residual + _JITTER * np.eye(len(dynamics.static))
        parts = np.array([dynamics.static, *dynamics.averages[:2], residual])
        self._roots = np.linalg.cholesky(parts).swapaxes(1, 2)

    def restart(self, n_paths: int) -> None:
        """Hold this many new paths, at their first period."""
        self._left = np.ones((len(DECAYS), 1, 1))
        self._rows = np.empty((len(DECAYS), n_paths, 0, len(self._dynamics.static)))
        self._diagonals = np.diagonal(self._dynamics.averages, axis1=1, axis2=2)[:, None]

    def draw(self, rng: np.random.Generator, fixed: Any = (), scores: Any = None) -> Floats:
        """The next period's (P, N) normal scores, given the (P, F) `scores` of the `fixed` series.

        Given those, the others are multivariate t again (Ding, 2016). A normal draw is conditioned
        by adding its regression on what the fixed entries lack.
        """
        _, n_paths, n_rows, n_series = self._rows.shape
        parts = rng.standard_normal((len(self._roots), n_paths, n_series)) @ self._roots
        recent = rng.standard_normal((2, n_paths, 1, n_rows)) @ self._rows[:2]
        parts[1:3] = np.sqrt(self._left[:2]) * parts[1:3] + recent[:, :, 0]
        parts[1:3] /= np.sqrt(self._diagonals[:2])
        loading = self._loadings()
        rest = np.sqrt(np.maximum(1.0 - loading**2, 0.0))
        parts[3] = rest * parts[3] + loading * rng.standard_normal((n_paths, 1))
        normal = np.tensordot(np.sqrt(self._weights), parts, 1)
        chi_square = rng.chisquare(self._dof + len(fixed), (n_paths, 1))
        if not len(fixed):
            return scores_of_t(np.sqrt(self._dof / chi_square) * normal, self._dof)
        columns, known = self._columns(fixed, loading, rest), t_scores(scores, self._dof)[..., None]
        inverse = np.linalg.inv(columns[:, fixed] + _JITTER * np.eye(len(fixed)))
        scale = np.sqrt((self._dof + (known.mT @ inverse @ known)[:, 0]) / chi_square)
        lacking = known - (scale * normal)[:, fixed, None]
        return scores_of_t(scale * normal + (columns @ inverse @ lacking)[..., 0], self._dof)

    def _columns(self, fixed: Ints, loading: Floats, rest: Floats) -> Floats:
        """(P, N, F) these columns of each path's correlation matrix."""

        def outer(values: Floats) -> Floats:
            return values[:, :, None] * values[:, None, fixed]

        dynamics = self._dynamics
        parts = [dynamics.static[:, fixed]]
        for n, rows in enumerate(self._rows[:2]):
            average = self._left[n] * dynamics.averages[n][:, fixed] + rows.mT @ rows[..., fixed]
            parts.append(average * outer(self._diagonals[n] ** -0.5))
        parts.append(outer(rest) * dynamics.residual[:, fixed] + outer(loading))
        return np.asarray(sum(w * part for w, part in zip(self._weights, parts, strict=True)))

    def observe(self, scores: Floats) -> None:
        """Take in one period's (P, N) normal scores."""
        decays, n_series = DECAYS[:, None, None], scores.shape[1]
        shares = (1.0 - decays) * shrinkage(scores, self._dynamics.precision, n_series)[:, None]
        new = np.sqrt(shares) * scores
        self._left, self._diagonals = decays * self._left, decays * self._diagonals + new**2
        self._rows = np.concatenate([np.sqrt(decays[..., None]) * self._rows, new[:, :, None]], 2)
        if self._rows.shape[2] > 2 * n_series + 8:  # N rows can carry the same R' R
            self._rows = np.linalg.qr(self._rows, mode="r")

    def _loadings(self) -> Floats:
        axis, rows, scale = self._dynamics.axis, self._rows[2], self._diagonals[2] ** -0.5
        scaled = scale * axis
        recent = (scaled[:, None] @ rows.swapaxes(1, 2) @ rows)[:, 0]
        loading = scale * (self._left[2] * scaled @ self._dynamics.averages[2] + recent)
        return loading / np.sqrt(loading @ axis)[:, None]
