"""What each move of the default sweep earns: effective draws a CPU-second without it.

    python examples/benchmarks/ablation.py [currencies] [--draws 500] [--chains 2] [--moves ...]

The figures are the least, the 5% quantile and the median of the bulk ESS, over the quantities of
`convergence.py`. Tuning is counted. The least is noisy, by a factor of up to four.
"""

import argparse
import logging
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import pandas as pd
from convergence import CHECKED, load_panel

import pymc_msgarch as pmg
from pymc_msgarch.kernels.sweep.cycle import CYCLE, MOVES


def without(move, options):
    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)
    cycle = [name for name in CYCLE if name != move]
    settings = {"msgarch": {"integrated": {"cycle": cycle}}, "cores": 1, "progressbar": False}
    with pmg.panel_model(load_panel(options.panel, options.prices)):
        pmg.sample(2, tune=2, chains=1, **settings)  # leaves loading the kernels out of the timing
        started = time.process_time()
        idata = pmg.sample(options.draws, chains=options.chains, random_seed=1, **settings)
    seconds = time.process_time() - started
    table = pmg.diagnose(idata, var_names=[name for name in CHECKED if name in idata["posterior"]])
    rates = table["ess_bulk"].quantile([0, 0.05, 0.5]) / seconds
    return [*rates.round(2), round(table["r_hat"].max(), 2), round(seconds)]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("panel", nargs="?", default="currencies")
    parser.add_argument("--prices")
    for name, default in {"draws": 500, "chains": 2, "cores": 2}.items():
        parser.add_argument(f"--{name}", type=int, default=default)
    choices = ["nothing", *MOVES]
    parser.add_argument("--moves", nargs="+", choices=choices, default=choices)
    options = parser.parse_args()
    with ProcessPoolExecutor(options.cores) as pool:
        rows = list(pool.map(partial(without, options=options), options.moves))
    columns = ["least", "5%", "median", "R-hat max", "CPU s"]
    print(pd.DataFrame(rows, pd.Index(options.moves, name="without"), columns).to_string())


if __name__ == "__main__":
    main()
