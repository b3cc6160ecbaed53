"""The time of a tuned sweep on cases of the suite, with one thread and with more.

    python examples/benchmarks/sweep_time.py [FOLDER] [--cases stocks coins] [--threads 2]

FOLDER is as for `convergence.py`. Both runs of a case make the same draws, so they do the same
work. Run it on an idle machine.
"""

import argparse
import logging
import time
import warnings
from pathlib import Path

import numpy as np
from suite import CASES, load_case

import pymc_msgarch as pmg

DRAWS = 60


def seconds_a_sweep(model, threads):
    run = {"model": model, "chains": 1, "threads": threads, "random_seed": 1, "progressbar": False}
    clock = []
    pmg.sample(DRAWS, callback=lambda **_: clock.append(time.perf_counter()), **run)
    return np.diff(clock[-DRAWS:]).mean()


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", nargs="?", type=Path)
    parser.add_argument("--cases", nargs="+", choices=CASES, default=["currencies"], metavar="CASE")
    parser.add_argument("--threads", type=int, default=2)
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)
    for case in options.cases:
        returns, settings = load_case(case, options.folder)
        model = pmg.panel_model(returns, **settings)
        alone, shared = (seconds_a_sweep(model, threads) for threads in (1, options.threads))
        print(
            f"{case}: {1e3 * alone:.0f} ms a sweep, {1e6 * alone / returns.size:.1f} microseconds "
            f"a series and period; {alone / shared:.2f} times as fast on {options.threads} threads",
            flush=True,
        )


if __name__ == "__main__":
    main()
