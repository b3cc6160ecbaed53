"""Rank-normalised split R-hat and effective sample sizes, for many quantities at once.

These are the estimators of Vehtari, Gelman, Simpson, Carpenter and Buerkner (2021), which ArviZ
computes one quantity at a time. Arrays have the shape (quantity, chain, draw).
"""

import numpy as np
from scipy import fft
from scipy.special import ndtri
from scipy.stats import rankdata

from pymc_msgarch.kernels.numerics.jit import Floats

LEAST_DRAWS = 4


def chain_statistics(draws: Floats) -> Floats:
    """(quantity, 3): R-hat, bulk ESS and tail ESS. R-hat is NaN for a constant or a lone chain."""
    if draws.shape[-1] < LEAST_DRAWS:
        return np.full((len(draws), 3), np.nan)
    half = draws.shape[-1] // 2
    split = np.concatenate([draws[..., :half], draws[..., -half:]], axis=1)
    low, high = np.quantile(draws, [0.05, 0.95], axis=(1, 2), keepdims=True)
    folded = np.abs(split - np.median(split, axis=(1, 2), keepdims=True))
    with np.errstate(divide="ignore", invalid="ignore"):
        scores = _normal_scores(split)
        r_hat = np.fmax(_r_hat(scores), _r_hat(_normal_scores(folded)))
        tail = np.minimum(_ess(1.0 * (split <= low)), _ess(1.0 * (split <= high)))
        statistics = np.column_stack([r_hat, _ess(scores), tail])
    if draws.shape[1] == 1:
        statistics[:, 0] = np.nan
    statistics[np.isnan(draws).any(axis=(1, 2))] = np.nan
    return statistics


def _normal_scores(draws: Floats) -> Floats:
    ranks = rankdata(draws.reshape(len(draws), -1), axis=1)
    return ndtri((ranks - 0.375) / (ranks.shape[1] + 0.25)).reshape(draws.shape)


def _r_hat(draws: Floats) -> Floats:
    n_draws = draws.shape[-1]
    within, between = draws.var(axis=2, ddof=1).mean(axis=1), draws.mean(axis=2).var(axis=1, ddof=1)
    # Rounding leaves chains that never move a tiny variance, and so a huge but finite R-hat.
    within[(np.ptp(draws, axis=2) == 0).all(axis=1)] = 0.0
    return np.sqrt(between / within + (n_draws - 1) / n_draws)


def _ess(draws: Floats) -> Floats:
    _, n_chains, n_draws = draws.shape
    size, means = n_chains * n_draws, draws.mean(axis=2, keepdims=True)
    length = fft.next_fast_len(2 * n_draws, real=True)
    power = (np.abs(fft.rfft(draws - means, length)) ** 2).mean(axis=1)
    covariance = fft.irfft(power, length)[:, :n_draws] / n_draws
    pooled = covariance[:, :1] + means.var(axis=1, ddof=1)
    correlation = 1 - (covariance[:, :1] * n_draws / (n_draws - 1) - covariance) / pooled
    correlation[:, 0] = 1.0

    # Geyer's rule: sum pairs of lags, forced to fall, up to the first that is not positive.
    n_pairs = max(1, (n_draws - 1) // 2)
    even = correlation[:, : 2 * n_pairs : 2]
    pairs = even + correlation[:, 1 : 2 * n_pairs : 2]
    end = np.minimum(np.cumprod(pairs > 0, axis=1).sum(axis=1, keepdims=True), n_pairs - 1)
    kept = np.where(np.arange(n_pairs) < end, np.minimum.accumulate(pairs, axis=1), 0.0)
    time = 2 * kept.sum(axis=1) - 1 + np.maximum(np.take_along_axis(even, end, axis=1)[:, 0], 0)
    constant = np.ptp(draws, axis=(1, 2)) == 0
    return np.where(constant, size, size / np.maximum(time, 1 / np.log10(size)))
