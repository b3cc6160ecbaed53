"""The default sampler beside another checkout's: speed, mixing, memory and the first wait.

    python examples/benchmarks/beside_release.py CHECKOUT FOLDER [--seeds 1 2 3] [--cases ...]

CHECKOUT holds the other release's `pymc_msgarch`, and FOLDER is as for `convergence.py`. Each
version starts from an empty cache. First fits run alone, and may use every processor. The cases
then run two at a time, each on one thread. Their CPU time counts tuning, but not compiling.

The figures are ratios of this version to the other, as geometric means over the seeds, with the
standard errors of their logs.
"""

import argparse
import json
import logging
import os
import resource
import subprocess
import sys
import tempfile
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from resuming import kept
from suite import CASES, diagnostics, load_case

import pymc_msgarch as pmg

HERE = Path(__file__).resolve()
DEFAULT_CASES = ["stocks", "uk, risk", "industries, risk", "currencies", "employment"]
FIRST_FITS = {"one regime": {"preset": "risk"}, "two regimes": {}}


def first_fit(name):
    """Until the first draws after the pilot chains have begun, by when everything has compiled."""
    started = time.monotonic()
    with pmg.panel_model(pmg.load_currencies().iloc[-200:], **FIRST_FITS[name]):
        pmg.sample(5, tune=32, chains=1, random_seed=1, progressbar=False)
    return {"seconds": time.monotonic() - started}


def fit(path, seed, draws, chains):
    returns, settings = pd.read_pickle(path)
    model = pmg.panel_model(returns, **settings)
    sample = partial(pmg.sample, model=model, cores=1, threads=1, progressbar=False)
    sample(1, tune=1, chains=1, compute_convergence_checks=False)  # loads the compiled code
    started = time.process_time()
    idata = sample(draws, chains=chains, random_seed=seed, compute_convergence_checks=False)
    seconds, ess = time.process_time() - started, diagnostics(idata)["ess_bulk"]
    return {
        "median ESS a CPU-second": ess.median() / seconds,
        "median ESS a sweep": ess.median() / (draws * chains),
        "least ESS a sweep": ess.min() / (draws * chains),
        "CPU seconds": seconds,
        "peak memory": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss,
        "slowest": ess.nsmallest(8).round().to_dict(),
    }


def in_process(checkout, cache, *job):
    """The result of `first_fit` or `fit` under one checkout."""
    flags = f"base_compiledir={cache / 'pytensor'}"
    paths = {"PYTHONPATH": checkout, "NUMBA_CACHE_DIR": cache, "PYTENSOR_FLAGS": flags}
    settings = os.environ | {name: str(path) for name, path in paths.items()}
    command = [sys.executable, str(HERE), "--job", json.dumps(job)]
    output = subprocess.check_output(command, env=settings | {"OMP_NUM_THREADS": "1"}, text=True)
    return json.loads(output.splitlines()[-1])


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("checkout", type=Path)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--cases", nargs="*", choices=CASES, default=DEFAULT_CASES)
    parser.add_argument("--draws", type=int, default=1000)
    parser.add_argument("--chains", type=int, default=2)
    parser.add_argument("--seeds", nargs="+", type=int, default=[1, 2, 3])
    parser.add_argument("--out", type=Path, default=Path("results/beside_release"))
    options = parser.parse_args()
    versions = {"other": options.checkout.resolve(), "this": HERE.parents[2]}
    out, caches = options.out.resolve(), {}

    for version, checkout in versions.items():
        for name in FIRST_FITS:
            caches[version] = cache = out / f"cache {version} {name}".replace(" ", "-")
            run = partial(in_process, checkout, cache, "first_fit", name)
            print(version, name, kept(out / f"{version} {name}.json", run), flush=True)

    with tempfile.TemporaryDirectory() as folder, ThreadPoolExecutor(2) as pool:
        rows = {}
        for case in options.cases:
            pd.to_pickle(load_case(case, options.folder), data := f"{folder}/{case}")
            for seed in options.seeds:
                for version, checkout in versions.items():
                    job = (data, seed, options.draws, options.chains)
                    run = partial(in_process, checkout, caches[version], "fit", *job)
                    name = f"{version} {case} {options.chains}x{options.draws} {seed}.json"
                    rows[version, case, seed] = pool.submit(kept, out / name, run)
        table = pd.DataFrame({key: row.result() for key, row in rows.items()}).T
    logs = np.log(table.drop(columns="slowest").astype(float))
    gaps = (logs.loc["this"] - logs.loc["other"]).groupby(level=0, sort=False)
    print(np.exp(gaps.mean()).round(2).to_string(), gaps.sem().round(2).to_string(), sep="\n\n")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)
    if sys.argv[1:2] == ["--job"]:
        name, *arguments = json.loads(sys.argv[2])
        print(json.dumps({"first_fit": first_fit, "fit": fit}[name](*arguments)))
    else:
        main()
