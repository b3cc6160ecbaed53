"""A small fit that the tests of long runs share. Run as a module, it is the process they kill."""

import sys
import warnings

import numpy as np

from pymc_msgarch.compat.arviz import get_group
from pymc_msgarch.model.panel import panel_model
from pymc_msgarch.sampling.long_runs import stretches, workers
from pymc_msgarch.sampling.sample import sample

SETTINGS = {
    "tune": 12,
    "chains": 2,
    "cores": 1,
    "random_seed": 3,
    "progressbar": False,
    "compute_convergence_checks": False,
}


def small_model(data_seed=0, **options):
    returns = np.random.default_rng(data_seed).standard_t(5, (60, 3))
    returns[:4, 1] = np.nan
    return panel_model(returns, **{"concentration": 1.0, "truncation": 20, **options})


def fit(draws=15, *, model=None, **changes):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The regime paths hardly move|NUTS diverged|In .* draws")
        return sample(draws, model=model or small_model(), **{**SETTINGS, **changes})


def assert_same_draws(found, expected):
    """Equal to the last bit, in values, names, types and order. Timings are left out."""
    for group in ("posterior", "sample_stats", "observed_data", "constant_data"):
        first, second = get_group(found, group), get_group(expected, group)
        assert set(first.data_vars) == set(second.data_vars)
        for name in first.data_vars:
            if not name.startswith(("perf_counter", "process_time")):
                assert first[name].equals(second[name]), name
                assert first[name].dtype == second[name].dtype, name


if __name__ == "__main__":
    folder, draws, tune, cores = sys.argv[1], *map(int, sys.argv[2:])
    workers.LOCAL_STRETCH, stretches.SECONDS_BETWEEN_SAVES = 0.01, 0.0
    fit(draws, tune=tune, cores=cores, checkpoint=folder)
