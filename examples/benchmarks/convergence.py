"""Fit panels with the default settings, and report convergence, time and memory.

    python examples/benchmarks/convergence.py --prices PRICES [CASE ...]

The stock cases need a price file. "daily" and "daily-long", which runs only when named, need the
package skfolio. A case is a panel, with an optional variant after a colon, such as stocks:paper.
Each runs in a new process, with 4 chains.
Figures cover every mu, gamma, alpha, beta, leverage and transition entry, the degrees of freedom,
the cluster counts and any random hyperparameter.
CPU time counts all chains, tuning and set-up included.
"""

import argparse
import json
import os
import subprocess
import sys
import time
import warnings
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import pymc as pm

import pymc_msgarch as pmg

# R's MSGARCH 2.51, `FitMCMC` with its defaults, series by series on the 78 stocks: median bulk ESS
# a CPU-second. Its model is simpler than ours, with no path dependence and no pooling.
PEER_EFFICIENCY = 0.22

VARIANTS = {
    "": {},
    "paper": {},
    "hyperpriors": {},
    "t-leverage": {"innovations": "t", "leverage": True},
    "long-lived": {"min_stay": 0.9},
}
# The medians of the log-normal priors in the variant "hyperpriors", whose logs have unit variance.
HYPERPRIORS = {
    "concentration": 3,
    "precision": 300,
    "transition_precision": 100,
    "mean_spread": 0.03,
}
CASES = ["simulation", "simulation:paper", "simulation:hyperpriors", "currencies", "daily"]
STOCK_CASES = ["stocks", "stocks:paper", "stocks:t-leverage", "stocks:long-lived"]
CHECKED = ["mu", "gamma", "alpha", "beta", "leverage", "transition", "dof", "n_clusters"]


def load_panel(name, prices=None):
    if name == "simulation":
        return pmg.simulate_paper(1).returns
    if name == "currencies":
        return pmg.load_currencies()
    if name == "stocks":
        return pmg.read_returns(prices)
    from skfolio.datasets import load_sp500_dataset

    first_year = {"daily": "2019", "daily-long": "2015"}[name]
    return (100 * np.log(load_sp500_dataset()).diff()).loc[first_year:]


def cpu_seconds():
    return sum(os.times()[:4])


def summarise(idata, cpu):
    """The convergence figures of a fit that took `cpu` seconds."""
    names = [name for name in (*CHECKED, *HYPERPRIORS) if name in idata["posterior"]]
    table = pmg.diagnose(idata, var_names=names)
    r_hat, ess = table["r_hat"], table["ess_bulk"]
    return {
        "draws": idata["posterior"].sizes["draw"],
        "R-hat 95%": round(r_hat.quantile(0.95), 3),
        "R-hat max": round(r_hat.max(), 3),
        "ESS min": round(ess.min()),
        "ESS median": round(ess.median()),
        "CPU s": round(cpu),
        "min ESS/CPU s": round(ess.min() / cpu, 2),
        "median ESS/CPU s": round(ess.median() / cpu, 2),
    }


def fit(case, options):
    panel, _, variant = case.partition(":")
    returns, settings = load_panel(panel, options.prices), dict(VARIANTS[variant])
    sampling = {"sampler": "paper" if variant == "paper" else "default"}
    build, sample = pmg.panel_model, pmg.sample
    started, cpu = time.perf_counter(), cpu_seconds()
    with pm.Model(), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for name, median in HYPERPRIORS.items() if variant == "hyperpriors" else ():
            settings[name] = pm.LogNormal(name, np.log(median), 1)
        build(returns, **settings)
        idata = sample(options.draws, random_seed=options.seed, progressbar=False, **sampling)
    seconds, cpu = time.perf_counter() - started, cpu_seconds() - cpu
    row = {"shape": "{1} by {0}".format(*returns.shape), **summarise(idata, cpu)}
    row["path acceptance"] = round(idata["sample_stats"]["path_acceptance"].mean().item(), 3)
    pmg.save_fit(idata, options.out / f"{case.replace(':', '_')}.nc", overwrite=True)
    return row | {"seconds": round(seconds)}


def shared_memory(process):
    """Bytes held by a process and its children, with shared pages counted once where possible."""
    try:
        uses = [p.memory_full_info() for p in (process, *process.children(recursive=True))]
    except psutil.Error:
        return 0
    return sum(getattr(use, "pss", use.rss) for use in uses)


def run_apart(case):
    command = [sys.executable, *sys.argv, "--only", case]
    with psutil.Popen(command, stdout=subprocess.PIPE, text=True) as child:
        peak = 0
        while child.poll() is None:
            peak = max(peak, shared_memory(child))
            with suppress(psutil.TimeoutExpired):
                child.wait(5)  # each reading takes time from the chains
        return json.loads(child.stdout.read().splitlines()[-1]) | {"GB": round(peak / 1e9, 2)}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("cases", nargs="*")
    parser.add_argument("--prices", type=Path)
    parser.add_argument("--draws", type=int)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--out", type=Path, default=Path("results/convergence"))
    parser.add_argument("--only", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.only:
        print(json.dumps(fit(options.only, options)))
        return
    cases = options.cases or CASES + (STOCK_CASES if options.prices else [])
    if not options.prices and any(case.startswith("stocks") for case in cases):
        parser.error("the stock cases need --prices")
    options.out.mkdir(parents=True, exist_ok=True)
    rows = {}
    for case in cases:
        rows[case] = run_apart(case)
        print(case, rows[case], flush=True)
    print(pd.DataFrame(rows).T.to_string())
    if "stocks" in rows:
        ratio = rows["stocks"]["median ESS/CPU s"] / PEER_EFFICIENCY
        print(f"The stocks: {ratio:.1f} times the stated figure for R's MSGARCH, a simpler model.")


if __name__ == "__main__":
    main()
