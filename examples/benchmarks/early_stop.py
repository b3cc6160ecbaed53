"""Whether the early stop ends runs that would have converged.

    python examples/benchmarks/early_stop.py [--panels 20]

The panels are the first 6 series and 250 periods of those of `regime_count.py`, with one, two and
three regimes in turn. All get the default model, so its two regimes are often too many or too few.
A run that stops early is then continued to the default cap.
"""

import argparse
import logging
import tempfile
import warnings
from functools import partial
from pathlib import Path

import pandas as pd
from regime_count import simulate
from resuming import kept
from suite import converged, diagnostics

import pymc_msgarch as pmg
from pymc_msgarch.sampling.stopping import MAX_DRAWS


def run(seed):
    model = pmg.panel_model(simulate(true := 1 + seed % 3, seed).iloc[:250, :6])
    with tempfile.TemporaryDirectory() as folder:
        options = {"random_seed": seed, "cores": 1, "progressbar": False, "checkpoint": folder}
        idata = pmg.sample(model=model, **options)
        draws = idata["posterior"].sizes["draw"]
        if stopped := draws < MAX_DRAWS and not converged(diagnostics(idata)):
            idata = pmg.sample(model=model, max_draws=MAX_DRAWS, **options)
    ended_well = converged(diagnostics(idata))
    return {"regimes": true, "draws": draws, "stopped early": stopped, "converged": ended_well}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--panels", type=int, default=20)
    parser.add_argument("--out", type=Path, default=Path("results/early_stop"))
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)
    rows = [kept(options.out / f"{n}.json", partial(run, n)) for n in range(options.panels)]
    print(pd.DataFrame(rows).to_string())


if __name__ == "__main__":
    main()
