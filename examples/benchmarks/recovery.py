"""How well a fit recovers the truth, over panels simulated from the paper's design.

    python examples/benchmarks/recovery.py [--panels 20] [--options "{'precision': 100}"]

Panel `n` is `simulate_paper(n)`. `--beta` centres `beta` elsewhere, and scales `gamma` to keep the
level of variance. `--differenced-start` takes `init_variance` from successive differences, which
leave out the gap between the regimes' means. Each panel gets one chain.
"""

import argparse
import ast
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from unittest.mock import patch

import numpy as np
import pandas as pd
import pymc as pm

import pymc_msgarch as pmg
from pymc_msgarch.data import paper_design as design

HYPERPRIORS = {
    "precision": partial(pm.LogNormal, mu=7, sigma=2),
    "concentration": partial(pm.Gamma, alpha=2, beta=0.5),
}


def simulate(seed, beta):
    growth = (1 - design.ALPHA - beta) / (1 - design.ALPHA - design.BETA)
    clusters = tuple(table * [1, 1, growth] for table in design.CLUSTERS)
    with patch.multiple(design, BETA=beta, CLUSTERS=clusters):
        return pmg.simulate_paper(seed)


def recover(seed, options):
    """One row a regime: the modal count, the partition's agreement, and the intervals' coverage."""
    returns, truth = simulate(seed, options.beta)
    start = {"init_variance": returns.diff().var() / 2} if options.differenced_start else {}
    warnings.simplefilter("ignore")  # one short chain is never called converged
    with pm.Model():
        learned = {name: HYPERPRIORS[name](name) for name in options.learn}
        pmg.panel_model(returns, **start, **learned, **options.options)
        lengths = {"draws": options.draws, "tune": options.tune, "chains": 1, "threads": 1}
        idata = pmg.sample(**lengths, random_seed=seed, progressbar=False)
    posterior, partition, rows = idata["posterior"], pmg.partition(idata), []
    for k in (0, 1):
        counts = posterior["n_clusters"].sel(regime=k).values.ravel()
        row = {"panel": seed, "regime": k, "true count": int(truth["n_clusters"][k])}
        row["modal count"] = np.bincount(counts).argmax()
        row["ARI"] = pmg.adjusted_rand_index(partition[k].values, truth["cluster"].values[:, k])
        row |= {name: posterior[name].median().item() for name in learned}
        for name in ("mu", "gamma", "alpha", "beta", "transition"):
            place = {"regime": k} | ({"next_regime": k} if name == "transition" else {})
            low, high = posterior[name].sel(place).quantile([0.05, 0.95], ("chain", "draw")).values
            true = truth[name].sel(place).values
            row[name] = ((low <= true) & (true <= high)).mean()
        row["mean beta"] = posterior["beta"].sel(regime=k).mean().item()
        rows.append(row)
    return rows


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    defaults = {"panels": 20, "first": 200, "draws": 300, "tune": 100, "cores": 2}
    for name, default in defaults.items():
        parser.add_argument(f"--{name}", type=int, default=default)
    parser.add_argument("--options", type=ast.literal_eval, default={}, help="for panel_model")
    parser.add_argument("--beta", type=float, default=design.BETA)
    parser.add_argument("--differenced-start", action="store_true", help="sets init_variance")
    parser.add_argument("--learn", nargs="+", choices=HYPERPRIORS, default=[], help="give priors")
    options = parser.parse_args()
    with ProcessPoolExecutor(options.cores) as pool:
        seeds = range(options.first, options.first + options.panels)
        found = pool.map(partial(recover, options=options), seeds)
        table = pd.DataFrame([row for rows in found for row in rows])
    for name in options.learn:
        print(f"Median {name}: {table[name].median():.4g}")
    for k, own in table.groupby("regime"):
        coverage = own.loc[:, "mu":"transition"]
        print(f"Regime {k}: true counts {own['true count'].value_counts().to_dict()}")
        print(f"  modal counts {own['modal count'].value_counts().sort_index().to_dict()}")
        print(
            f"  adjusted Rand index: median {own['ARI'].median():.2f}, least {own['ARI'].min():.2f}"
        )
        print(f"  mean of beta {own['mean beta'].mean():.3f}")
        print(f"  coverage of 90% intervals {coverage.mean().round(2).to_dict()}")
        print(f"  its standard error        {coverage.sem().round(2).to_dict()}")


if __name__ == "__main__":
    main()
