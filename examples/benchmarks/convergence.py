"""Fit the suite with no sampler setting but the seed: the worst R-hat, and the time to converge.

    python examples/benchmarks/convergence.py [FOLDER] [--cases ...] [--seeds 1 2]

FOLDER holds the price files that `suite.py` names; without it their cases are listed as not run.
Each fit runs in a new process. CPU time counts all chains, tuning and set-up, but no compilation.
The output folder keeps each fit's checkpoint, so that a run goes on after Ctrl-C, or with a larger
`--max-draws`. Empty it when the sampler changes.
"""

import argparse
import json
import subprocess
import sys
import warnings
from contextlib import suppress
from pathlib import Path

import pandas as pd
import psutil
from suite import CASES, SUITE, converged, cpu_seconds, diagnostics, load_case, needs_files

import pymc_msgarch as pmg
from pymc_msgarch.sampling.stopping import FORECAST_ERROR, MAX_DRAWS, StoppingRule


def fit(case, seed, options):
    warnings.simplefilter("ignore")
    returns, settings = load_case(case, options.folder)
    model = pmg.panel_model(returns, **settings)
    pmg.sample(1, tune=32, chains=1, cores=1, model=model, progressbar=False)  # compiles
    given = {name: getattr(options, name) for name in ("max_draws", "cores")}
    given = {name: value for name, value in given.items() if value is not None}
    name = f"{case} {seed}"
    clock, started = options.out / f"{name} seconds.txt", cpu_seconds()
    started -= float(clock.read_text()) if clock.exists() else 0.0
    try:
        run = {"random_seed": seed, "progressbar": False, "checkpoint": options.out / name}
        idata = pmg.sample(model=model, **run, **given)
    finally:
        clock.write_text(str(seconds := cpu_seconds() - started))
    table = diagnostics(idata)
    r_hat, ess = table["r_hat"], table["ess_bulk"]
    return {
        "shape": "{1} by {0}".format(*returns.shape),
        "converged": converged(table),
        "draws": idata["posterior"].sizes["draw"],
        "R-hat": round(r_hat.max(), 3),
        "least ESS": round(ess.min()),
        "median ESS": round(ess.median()),
        "CPU s": round(seconds),
        "worst": ess.idxmin(),
        **settled_forecasts(model, idata),
        "early stop": early_stop(model, idata),
    }


def early_stop(model, idata):
    """The message with which a run without a cap would have given up on these draws, if any."""
    rule = StoppingRule.of(model, None, None)
    draws = rule.first_look
    while draws <= idata["posterior"].sizes["draw"]:
        rule.look(early := idata.isel(draw=slice(draws)))
        if rule.met or rule.hopeless:
            return rule.failure(early)
        draws = rule.next_look(draws)
    return ""


def settled_forecasts(model, idata):
    """Where `until="forecasts"` would have stopped, and how its figures compare with the end's."""
    rule = StoppingRule.of(model, idata["posterior"].sizes["draw"], None, FORECAST_ERROR)
    rule.look(early := idata.isel(draw=slice(draws := rule.first_look)))
    while not rule.met and draws < rule.max_draws:
        rule.look(early := idata.isel(draw=slice(draws := rule.next_look(draws))))
    first, last = (pmg.diagnose(own, forecasts=True)["value_at_risk"] for own in (early, idata))
    return {"forecasts' draws": draws, "within 3%": int((abs(first / last - 1) < 0.03).sum())}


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
    for name in ("--max-draws", "--cores"):
        parser.add_argument(name, type=int, help="for pmg.sample")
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
            row = json.loads(path.read_text()) if path.exists() else row
            short = row["converged"] is not True and row.get("draws", 0) < (
                options.max_draws or MAX_DRAWS
            )
            if (
                short
                and (options.max_draws or not row.get("early stop"))
                and (options.folder or not needs_files(case))
            ):
                path.write_text(json.dumps(row := run_apart(case, seed)))
            rows[case, seed] = row
            print(case, seed, row, flush=True)
    print(pd.DataFrame(rows).T.sort_index().to_string())


if __name__ == "__main__":
    main()
