"""Time and memory of `with_comovement` and a ten-period portfolio forecast, at 78 and 780 series.

    python examples/benchmarks/comovement_scaling.py [--draws 1200]

The panels have 1,082 periods and groups of one to seven series. Their traces have two regimes and
4,000 draws, as a default fit has. Each size runs on one core in a new process.
"""

import argparse
import resource
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

import pymc_msgarch as pmg

N_PERIODS = 1082


def planted_trace(n_series: int) -> Any:
    rng = np.random.default_rng(0)
    labels = np.repeat(np.arange(n_series), rng.integers(1, 8, n_series))[:n_series]
    market, groups, own = (rng.normal(size=(N_PERIODS, n)) for n in (1, n_series, n_series))
    returns = 0.6 * market + 0.5 * groups[:, labels] + 0.62 * own
    noise = xr.DataArray(rng.normal(0, 0.01, (4, 1000, 2)), dims=("chain", "draw", "regime"))
    terms = {
        "gamma": [0.1, 0.3],
        "alpha": 0.05,
        "beta": 0.8,
        "transition": [[0.9, 0.1], [0.3, 0.7]],
    }
    return pmg.make_trace(returns, mu=noise, dof=8.0, **terms)


def measure(n_series: int, draws: int) -> dict[str, float]:
    warnings.simplefilter("ignore")
    options = {"cores": 1, "progressbar": False, "random_seed": 1}
    warm = pmg.with_comovement(planted_trace(3), draws=2, tune=2, chains=1, **options)
    pmg.forecast(warm, 2, n_paths=10)  # leaves compilation out of the timing
    idata, times = planted_trace(n_series), [time.process_time()]
    joint = pmg.with_comovement(idata, draws=draws, tune=max(draws // 6, 10), **options)
    times.append(time.process_time())
    pmg.risk(pmg.forecast(joint, 10, random_seed=1), weights="equal")
    fit, forecast = np.diff([*times, time.process_time()])
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    return {"with_comovement, CPU s": fit, "forecast and risk, CPU s": forecast, "peak GB": peak}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=1200)
    draws, columns = parser.parse_args().draws, {}
    for size in (78, 780):
        with ProcessPoolExecutor(1) as pool:
            columns[size] = pool.submit(measure, size, draws).result()
    table = pd.DataFrame(columns)
    print(table.assign(ratio=table[780] / table[78]).round(2).to_string())
