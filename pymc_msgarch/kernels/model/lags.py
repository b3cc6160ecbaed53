"""Autoregressive terms in the mean, with time on the last axis.

    mean[t] = sum over j of coefficients[j] * (y[t - 1 - j] - centre)

A return that is missing, or comes before the first period, counts as the centre.
"""

import numpy as np

from pymc_msgarch.kernels.numerics.jit import Floats


def lagged_mean(returns: Floats, coefficients: Floats, centre: Floats) -> Floats:
    """For (..., T) returns, (..., p) coefficients and a (...) centre, which broadcast."""
    deviations = np.nan_to_num(returns - centre[..., None])
    total = np.zeros(np.broadcast_shapes(deviations.shape, coefficients[..., :1].shape))
    for lag in range(1, min(coefficients.shape[-1] + 1, returns.shape[-1])):
        total[..., lag:] += coefficients[..., lag - 1, None] * deviations[..., :-lag]
    return total


def with_lags(rest: Floats, coefficients: Floats, centre: Floats) -> Floats:
    """The returns that come to `rest` once their own `lagged_mean` is taken off."""
    returns, deviations = np.array(rest), np.zeros(rest.shape)
    for t in range(rest.shape[-1]):
        recent = deviations[..., max(t - coefficients.shape[-1], 0) : t][..., ::-1]
        returns[..., t] += (coefficients[..., : recent.shape[-1]] * recent).sum(axis=-1)
        deviations[..., t] = np.where(np.isnan(returns[..., t]), 0.0, returns[..., t] - centre)
    return returns
