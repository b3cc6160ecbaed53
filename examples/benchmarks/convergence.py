"""Fit the suite with no sampler setting but the seed: the worst R-hat, and the time to converge.

    python examples/benchmarks/convergence.py [FOLDER] [--cases ...] [--seeds 1 2]

FOLDER holds the price files that `suite.py` names; without it their cases are listed as not run.
Each fit runs in a new process. CPU time counts all chains, tuning and set-up, but no compilation.
Finished fits are kept in the output folder, so an interrupted run goes on with the next.
"""

import argparse
import json
import subprocess
import sys
import warnings
from contextlib import suppress
from functools import partial
from pathlib import Path

import pandas as pd
import psutil
from resuming import kept
from suite import CASES, SUITE, cpu_seconds, diagnostics, load_case, needs_files

import pymc_msgarch as pmg


def fit(case, seed, options):
    warnings.simplefilter("ignore")
    returns, settings = load_case(case, options.folder)
    model = pmg.panel_model(returns, **settings)
    pmg.sample(1, tune=18, chains=1, cores=1, model=model, progressbar=False)  # compiles
    given = {name: getattr(options, name) for name in ("draws", "max_draws", "cores")}
    given = {name: value for name, value in given.items() if value is not None}
    started = cpu_seconds()
    idata = pmg.sample(model=model, random_seed=seed, progressbar=False, **given)
    seconds = cpu_seconds() - started
    table = diagnostics(idata)
    r_hat, ess = table["r_hat"], table["ess_bulk"]
    if options.keep_fits:
        pmg.save_fit(idata, options.out / f"{case} {seed}.nc", overwrite=True)
    return {
        "shape": "{1} by {0}".format(*returns.shape),
        "converged": bool(r_hat.max() <= 1.02 and ess.min() >= 400),
        "draws": idata["posterior"].sizes["draw"],
        "R-hat": round(r_hat.max(), 3),
        "least ESS": round(ess.min()),
        "median ESS": round(ess.median()),
        "CPU s": round(seconds),
        "worst": ess.idxmin(),
    }


def shared_memory(process):
    """Bytes held by a process and its children, with shared pages counted once where possible."""
    try:
        uses = [p.memory_full_info() for p in (process, *process.children(recursive=True))]
    except psutil.Error:
        return 0
    return sum(getattr(use, "pss", use.rss) for use in uses)


def run_apart(case, seed):
    command = [sys.executable, *sys.argv, "--only", case, str(seed)]
    with psutil.Popen(command, stdout=subprocess.PIPE, text=True) as child:
        peak = 0
        while child.poll() is None:
            peak = max(peak, shared_memory(child))
            with suppress(psutil.TimeoutExpired):
                child.wait(2)
        return json.loads(child.stdout.read().splitlines()[-1]) | {"GB": round(peak / 1e9, 2)}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", nargs="?", type=Path)
    parser.add_argument("--cases", nargs="+", choices=CASES, default=SUITE, metavar="CASE")
    parser.add_argument("--seeds", nargs="+", type=int, default=[1, 2])
    for name in ("--draws", "--max-draws", "--cores"):
        parser.add_argument(name, type=int, help="for pmg.sample; name another --out with it")
    parser.add_argument("--keep-fits", action="store_true")
    parser.add_argument("--out", type=Path, default=Path("results/convergence"))
    parser.add_argument("--only", nargs=2, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.only:
        print(json.dumps(fit(options.only[0], int(options.only[1]), options)))
        return
    options.out.mkdir(parents=True, exist_ok=True)
    rows = {}
    for seed in options.seeds:
        for case in options.cases:
            path, row = options.out / f"{case} {seed}.json", {"converged": "not run"}
            if path.exists() or options.folder or not needs_files(case):
                row = kept(path, partial(run_apart, case, seed))
            rows[case, seed] = row
            print(case, seed, row, flush=True)
    print(pd.DataFrame(rows).T.sort_index().to_string())


if __name__ == "__main__":
    main()
