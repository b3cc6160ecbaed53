"""Klaassen's filter over whole series, for its test and its benchmark."""

import numba
import numpy as np

from pymc_msgarch.kernels.gibbs.klaassen_filter import empty_filter, run_collapsed_filter
from pymc_msgarch.kernels.model.batches import empty_batch, fill_batch, pack, unpack
from pymc_msgarch.kernels.numerics.lanes import load


@numba.njit
def filter_panel(panel, parameters, paths, filtered):
    """Fill (N, T, K) with the whole filter's probabilities, which do not depend on `paths`."""
    n_series, n_periods, n_regimes = filtered.shape
    batch, out = empty_batch(panel, n_regimes), empty_filter(n_periods, n_regimes)
    first = np.int64(0)
    while first < n_series:
        count, shock = fill_batch(panel, parameters, paths, first, batch)
        pack(parameters.transition, batch.series, out.transition)
        initial = load(batch.init_variance, 0)
        run_collapsed_filter(batch, shock, np.int64(0), n_periods, initial, out)
        unpack(out.filtered, first, count, filtered)
        first += count
