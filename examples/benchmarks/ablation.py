"""What each move of the default sweep earns: effective draws a CPU-second without it.

    python examples/benchmarks/ablation.py CASE [FOLDER] [--seeds 1 2 3] [--moves ...]

CASE and FOLDER are as for `convergence.py`. Every chain tunes once, with the whole cycle, and a
move is left out only afterwards. So its absence changes neither what the surrogates learn nor how
often the other moves are tried. Only the time after tuning is counted.

The figures are geometric means over the seeds of the least and the median bulk ESS a CPU-second,
relative to the whole cycle, with standard errors of their logs. A move earns its time where a
figure is below one by more than that noise.
"""

import argparse
import logging
import shutil
import tempfile
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from resuming import kept
from suite import CASES, diagnostics, load_case

import pymc_msgarch as pmg
from pymc_msgarch.kernels.sweep import cycle
from pymc_msgarch.steps.default import integrated


def without(move, seed, options):
    spent = []

    def sweep(work, learned, moves, tune):
        moves, started = [name for name in moves if name != move], time.process_time()
        rates = cycle.sweep(work, learned, tuple(moves), tune)
        spent.append(time.process_time() - started)
        return rates

    returns, settings = load_case(options.case, options.folder)
    sampling = {"chains": options.chains, "cores": 1, "random_seed": seed, "progressbar": False}
    sample = partial(pmg.sample, model=pmg.panel_model(returns, **settings), **sampling)
    tuned = options.out / f"{options.case} {options.chains} tuned {seed}"
    integrated.sweep = cycle.sweep
    sample(1, checkpoint=tuned, compute_convergence_checks=False)
    integrated.sweep = sweep
    with tempfile.TemporaryDirectory() as folder:
        idata = sample(options.draws, checkpoint=shutil.copytree(tuned, Path(folder) / "run"))
    ess = diagnostics(idata)["ess_bulk"]
    return {"least": ess.min() / sum(spent), "median": ess.median() / sum(spent)}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("case", choices=CASES, metavar="CASE")
    parser.add_argument("folder", nargs="?", type=Path)
    parser.add_argument("--draws", type=int, default=500)
    parser.add_argument("--chains", type=int, default=2)
    parser.add_argument("--seeds", nargs="+", type=int, default=[1, 2, 3])
    parser.add_argument("--moves", nargs="+", choices=cycle.MOVES, default=list(cycle.MOVES))
    parser.add_argument("--out", type=Path, default=Path("results/ablation"))
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)
    rows = {}
    for seed in options.seeds:
        for move in ("nothing", *options.moves):
            name = f"{options.case} {options.chains}x{options.draws} {move} {seed}.json"
            rows[move, seed] = kept(options.out / name, partial(without, move, seed, options))
    logs = np.log(pd.DataFrame(rows).T)
    gaps = logs.sub(logs.loc["nothing"], level=1).drop("nothing").groupby(level=0, sort=False)
    table = np.exp(gaps.mean()).join(gaps.sem(), rsuffix=" error")
    print(table.rename_axis("without").round(2).to_string())


if __name__ == "__main__":
    main()
