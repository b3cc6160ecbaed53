"""Mixtures of Student-t laws for a series' own parameters: the proposals of `jump`.

When an atom is near zero or one, the logits of its members have tails like Cauchy's. So a mixture
is for *compressed* logits, `2 asinh(logit / 2)`, which have light tails. Means stay as they are.
"""

from typing import NamedTuple

import numpy as np

from pymc_msgarch.kernels.numerics.jit import Floats, Ints
from pymc_msgarch.kernels.pseudo_marginal.series_vector import MEAN, Layout
from pymc_msgarch.kernels.state import State

_DOF, _KNEE = 8.0, 2.0


class Mixture(NamedTuple):
    """C components over the M entries that move. The arrays may have a first axis of series."""

    weight: Floats  # (C,)
    mean: Floats  # (C, M)
    root: Floats  # (C, M, M) a square root of the scale matrix
    inverse: Floats  # (C, M, M) of the root
    log_det: Floats  # (C,) of the root


def make_mixture(weight: Floats, mean: Floats, scale: Floats) -> Mixture:
    """A mixture whose components have these scale matrices."""
    root = np.linalg.cholesky(scale)
    log_det = np.log(np.diagonal(root, 0, -2, -1)).sum(axis=-1)
    return Mixture(weight, mean, root, np.linalg.inv(root), log_det)


def log_components(mixture: Mixture, points: Floats) -> Floats:
    """Each component's log density (C, n) at the (n, M) points, less one constant."""
    white = (points[..., None, :, :] - mixture.mean[..., None, :]) @ mixture.inverse.mT
    distance, power = np.einsum("...j,...j", white, white), 0.5 * (_DOF + points.shape[-1])
    return -power * np.log1p(distance / _DOF) - mixture.log_det[..., None]


def log_density(mixture: Mixture, components: Floats) -> Floats:
    """The mixture's log density (n,), from its `log_components`."""
    top = components.max(axis=-2)
    scaled = np.exp(components - top[..., None, :])
    return top + np.log((mixture.weight[..., None] * scaled).sum(axis=-2))


def draw_points(mixture: Mixture, count: int, rng: np.random.Generator) -> Floats:
    """(count, M) independent draws from each mixture."""
    shape = (*mixture.weight.shape[:-1], count, 1)
    chosen = (rng.random(shape) > mixture.weight.cumsum(axis=-1)[..., None, :-1]).sum(axis=-1)
    which = (*np.indices(chosen.shape)[:-1], chosen)
    noise = rng.standard_normal((*chosen.shape, mixture.mean.shape[-1]))
    noise *= np.sqrt(_DOF / rng.chisquare(_DOF, shape))
    return mixture.mean[which] + (mixture.root[which] @ noise[..., None])[..., 0]


def compress(vectors: Floats, layout: Layout) -> Floats:
    """Series' moving entries (..., M), as a mixture's points."""
    is_mean = layout.kind[layout.moving] == MEAN
    return np.where(is_mean, vectors, _KNEE * np.arcsinh(vectors / _KNEE))


def expand(points: Floats, layout: Layout) -> tuple[Floats, Floats]:
    """The inverse of `compress`, and its log Jacobian."""
    is_mean = layout.kind[layout.moving] == MEAN
    log_jacobian = np.log(np.cosh(points[..., ~is_mean] / _KNEE)).sum(axis=-1)
    return np.where(is_mean, points, _KNEE * np.sinh(points / _KNEE)), log_jacobian


def moving_entries(state: State, layout: Layout, series: Ints) -> Floats:
    """The free entries (n, M) of these series' vectors. All their terms must be free."""
    parts = (part[series].reshape(len(series), -1) for part in (state.members, state.rows))
    return np.hstack([*parts])[:, : np.count_nonzero(layout.moving)]
