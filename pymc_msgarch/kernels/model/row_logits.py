"""Between rows of probabilities and their stick-breaking logits, along the last axis of arrays.

`coordinates.fill_row` is the compiled conversion, for one row.
"""

import numpy as np
from scipy.special import expit

from pymc_msgarch.kernels.numerics.jit import Floats


def to_logits(rows: Floats) -> Floats:
    """Each entry's log odds against those after it."""
    later = np.cumsum(rows[..., :0:-1], axis=-1)[..., ::-1]
    return np.log(rows[..., :-1] / later)


def to_rows(logits: Floats) -> Floats:
    """The inverse of `to_logits`."""
    ones = np.ones((*logits.shape[:-1], 1))
    left = np.concatenate([ones, np.cumprod(expit(-logits), axis=-1)], axis=-1)
    return np.concatenate([expit(logits), ones], axis=-1) * left


def to_log_rows(logits: Floats) -> Floats:
    """The logs of `to_rows`, which stay finite where the probabilities underflow."""
    logs = np.zeros((*logits.shape[:-1], logits.shape[-1] + 1))
    logs[..., 1:] = -np.logaddexp(0.0, logits).cumsum(axis=-1)
    logs[..., :-1] -= np.logaddexp(0.0, -logits)
    return logs


def from_log_rows(logs: Floats) -> Floats:
    """The inverse of `to_log_rows`."""
    later = np.logaddexp.accumulate(logs[..., :0:-1], axis=-1)[..., ::-1]
    return logs[..., :-1] - later
