"""How often `compare_regimes` finds the true number of regimes.

    python examples/benchmarks/regime_count.py [--panels 10]

Each panel has 10 series of 800 periods with zero means. Its regimes have stay probabilities of
0.95, `alpha` 0.05 and `beta` 0.3, and long-run standard deviations of 1, 2 and 4. They differ only
in volatility, so the fits order them by it.
"""

import argparse
import logging
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from resuming import kept

import pymc_msgarch as pmg
from pymc_msgarch.data.simulation import simulate_given

N_SERIES, N_PERIODS, STAY, ALPHA, BETA = 10, 800, 0.95, 0.05, 0.3


def simulate(n_regimes, seed):
    ones, leave = np.ones((N_SERIES, n_regimes)), (1 - STAY) / max(n_regimes - 1, 1)
    gamma = (1 - ALPHA - BETA) * 4.0 ** np.arange(n_regimes)
    transition = np.where(np.eye(n_regimes) > 0, STAY if n_regimes > 1 else 1.0, leave)
    return simulate_given(
        {"mu": 0 * ones, "gamma": gamma * ones, "alpha": ALPHA * ones, "beta": BETA * ones},
        np.zeros(ones.shape, int),
        np.tile(transition, (N_SERIES, 1, 1)),
        np.ones(N_SERIES),
        np.array([np.inf]),
        N_PERIODS,
        np.random.default_rng([n_regimes, seed]),
    ).returns


def choose(n_regimes, seed, options):
    lengths = {name: getattr(options, name) for name in ("draws", "tune", "chains", "cores")}
    returns, run = simulate(n_regimes, seed), {"random_seed": seed, "progressbar": False}
    table = pmg.compare_regimes(returns, order_by="volatility", **lengths, **run)
    return {"chosen": table.attrs["chosen"], "converged": int(table["converged"].sum())}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--panels", type=int, default=10)
    for name in ("draws", "tune", "cores"):
        parser.add_argument(f"--{name}", type=int)
    parser.add_argument("--chains", type=int, default=4)
    parser.add_argument("--out", type=Path, default=Path("results/regime_count"))
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)
    rows = []
    for seed in range(options.panels):
        for true in (1, 2, 3):
            name = f"{options.chains}x{options.tune}+{options.draws} {true} {seed}.json"
            rows.append(
                kept(options.out / name, partial(choose, true, seed, options)) | {"true": true}
            )
    table = pd.DataFrame(rows)
    print(pd.crosstab(table["true"], table["chosen"]).to_string())
    print(f"{table['converged'].sum()} of {3 * len(table)} fits converged.")


if __name__ == "__main__":
    main()
