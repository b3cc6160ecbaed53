"""Simulation-based calibration of `sample` on small panels (Talts and others, 2018).

    python examples/benchmarks/calibration.py [--panels 120]

Each panel is drawn from the prior and fitted under that prior, from a dispersed start and with
tuning. If the sampler is right and has converged, the truth's rank among the thinned draws is
uniform. The exit status is 1 if some quantity's ranks are not, at 1% over all the tests.
"""

import argparse
import logging
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats

import pymc_msgarch as pmg

PRIOR = {
    "discount": 0.1,
    "concentration": 1.0,
    "mean_spread": 0.1,
    "precision": 50.0,
    "gamma_max": 1.0,
    "base_mean": 0.0,
    "base_sd": 1.0,
    "transition_precision": 30.0,
    "init_variance": 1.0,
    "min_stay": 0.5,
    "stationary": True,
}
N_SERIES, N_PERIODS = 5, 80
TUNE, KEPT, THINNING, BINS = 60, 19, 12, 10
FALSE_ALARM = 0.01


def quantities(values):
    """Label-free functions of the truth, or of each draw."""
    found = {}
    for k in (0, 1):
        own = values.isel(regime=k, drop=True)
        for name in ("mu", "gamma", "alpha", "beta"):
            found[f"{name} {k}, first series"] = own[name].isel(series=0, drop=True)
            found[f"{name} {k}, spread"] = own[name].std("series")
        found[f"stay {k}"] = own["transition"].isel(series=0, next_regime=k, drop=True)
        found[f"clusters {k}"] = own["n_clusters"]
        first = own["cluster"].isel(series=0, drop=True)
        found[f"first series' cluster size {k}"] = (own["cluster"] == first).sum("series")
    found["time in regime 1"] = values["states"].mean(["series", "time"])
    return found


def ranks(seed):
    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)
    data, sampler, ties = np.random.default_rng(seed).spawn(3)
    returns, truth = pmg.simulate_panel(N_SERIES, N_PERIODS, **PRIOR, random_seed=data)
    with pmg.panel_model(returns, **PRIOR):
        options = {"keep_paths": True, "compute_convergence_checks": False, "progressbar": False}
        idata = pmg.sample(KEPT * THINNING, tune=TUNE, chains=1, random_seed=sampler, **options)
    posterior = xr.Dataset(dict(idata["posterior"].data_vars))
    draws = quantities(posterior.isel(draw=slice(THINNING - 1, None, THINNING)))
    return {
        name: int((draws[name] < true).sum()) + ties.integers(int((draws[name] == true).sum()) + 1)
        for name, true in quantities(truth).items()
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--panels", type=int, default=120)
    parser.add_argument("--cores", type=int, default=2)
    options = parser.parse_args()
    with ProcessPoolExecutor(options.cores) as pool:
        table = pd.DataFrame(pool.map(ranks, range(options.panels)))
    p_values = []
    for name, own in table.items():
        counts = np.bincount(own * BINS // (KEPT + 1), minlength=BINS)
        p_values.append(stats.chisquare(counts).pvalue)
        print(f"{name:32}{counts}  p = {p_values[-1]:.3f}")
    limit = FALSE_ALARM / len(p_values)
    print(f"Least of {len(p_values)} p-values: {min(p_values):.4f}; the limit is {limit:.4f}")
    sys.exit(int(min(p_values) < limit))


if __name__ == "__main__":
    main()
