"""The Student-t copula (Demarta and McNeil, 2005), on normal scores `x = Phi^-1(u)`."""

from functools import lru_cache
from typing import Any

import numpy as np
from scipy import special
from scipy.linalg.lapack import dpotri

from pymc_msgarch.kernels.numerics.jit import Floats

_LEAST_TAIL = 1e-10  # a transform nearer to 0 or 1 than this has lost its digits
GREATEST_SCORE = -special.ndtri(_LEAST_TAIL)


def normal_scores(pit: Floats) -> Floats:
    """From probability integral transforms; NaN stays NaN."""
    return special.ndtri(np.clip(pit, _LEAST_TAIL, 1.0 - _LEAST_TAIL))


def t_scores(scores: Floats, dof: float) -> Floats:
    """The t quantiles at the same probabilities."""
    return -np.sign(scores) * special.stdtrit(dof, special.ndtr(-np.abs(scores)))


def whitening(correlation: Floats, observed: Any) -> tuple[Floats, Floats]:
    """The inverses and log determinants of (T, N, N) matrices, over the (T, N) series observed."""
    if not observed.all():
        both = observed[:, :, None] & observed[:, None, :]
        correlation = np.where(both, correlation, np.eye(observed.shape[1]))
    roots = np.linalg.cholesky(correlation)
    lower = np.array([dpotri(root.T)[0].T for root in roots])
    log_det = 2.0 * np.log(np.diagonal(roots, axis1=1, axis2=2)).sum(axis=1)
    return lower + np.tril(lower, -1).swapaxes(1, 2), log_det


def log_density(
    values: Floats, dof: float, inverse: Floats, log_det: Floats
) -> tuple[Floats, Floats]:
    """Of each row of `t_scores`, with NaN left out.

    Also `v`, such that the derivative in the correlation matrix is `(v v' - inverse) / 2`.
    """
    count, values = (~np.isnan(values)).sum(axis=1), np.nan_to_num(values)
    solved = (inverse @ values[..., None])[..., 0]
    square = (solved * values).sum(axis=1)
    constant = special.gammaln(0.5 * (dof + count)) + (count - 1) * special.gammaln(0.5 * dof)
    constant -= count * special.gammaln(0.5 * (dof + 1))
    margins = (dof + 1) * np.log1p(values**2 / dof).sum(axis=1)
    density = constant + 0.5 * (margins - log_det - (dof + count) * np.log1p(square / dof))
    return density, solved * np.sqrt((dof + count) / (dof + square))[:, None]


def scores_of_t(values: Floats, dof: float) -> Floats:
    """The inverse of `t_scores`, by interpolation, since SciPy's distribution function is slow."""
    return np.sign(values) * np.interp(np.arcsinh(np.abs(values)), *_score_table(dof))


def t_of_scores(scores: Floats, dof: float) -> Floats:
    """`t_scores` in the same way."""
    nodes, table = _score_table(dof)
    usable = slice(np.searchsorted(table, GREATEST_SCORE - 1e-6) + 1)
    return np.sign(scores) * np.sinh(np.interp(np.abs(scores), table[usable], nodes[usable]))


@lru_cache
def _score_table(dof: float) -> tuple[Floats, Floats]:
    nodes = np.linspace(0.0, 12.0, 2049)
    return nodes, -normal_scores(special.stdtr(dof, -np.sinh(nodes)))


def linear_correlation(correlation: Floats, linearity: Floats) -> Floats:
    """The returns' correlations, approximately, from the copula's.

    A standardised return is its t score times `linearity`, plus a remainder that is taken to be
    cubic in it. Both parts are positive definite, and so is the result.
    """
    rest = np.sqrt(1.0 - linearity**2)
    return correlation * (np.outer(linearity, linearity) + np.outer(rest, rest) * correlation**2)
