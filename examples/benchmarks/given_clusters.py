"""Do learned clusters forecast better than sectors, than one for all, or than one for each?

    python examples/benchmarks/given_clusters.py PRICES LATER_PRICES SECTORS

The price files are CSV, dates by series, and SECTORS has the columns `ticker` and `sector`. Each
partition is fitted to PRICES and scored on LATER_PRICES: as clusters of dynamics by the series' own
log scores, and as co-movement groups, on the learned clusters' fit, by the joint log score.

The output folder keeps each fit, as in `learned.nc`, and an interrupted run resumes.
"""

import argparse
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from peers import standard_error
from resuming import kept, kept_fit

import pymc_msgarch as pmg


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    for name in ("prices", "later_prices", "sectors"):
        parser.add_argument(name, type=Path)
    parser.add_argument("--preset", choices=["risk"], help="in place of the paper's model")
    parser.add_argument("--max-draws", type=int)
    parser.add_argument("--cores", type=int)
    parser.add_argument("--out", type=Path, default=Path("results/given_clusters"))
    options = parser.parse_args()
    warnings.filterwarnings("ignore", "This result is unreliable")  # the table has each R-hat
    tables = [
        pd.read_csv(x, index_col=0, parse_dates=True)
        for x in (options.prices, options.later_prices)
    ]
    returns = (100 * np.log(pd.concat(tables))).diff().iloc[1:]
    earlier, later = returns[: len(tables[0]) - 1], returns[len(tables[0]) - 1 :]
    sectors = pd.read_csv(options.sectors, index_col="ticker")["sector"]
    partitions = {"learned": None, "sectors": sectors, "one": "one", "each": "each"}
    out, run = options.out / (options.preset or "paper"), {"random_seed": 1, "cores": options.cores}

    def fit(name):
        model = pmg.panel_model(earlier, preset=options.preset, clusters=partitions[name])
        lengths = {"max_draws": options.max_draws, "checkpoint": out / name}
        return kept_fit(out / f"{name}.nc", partial(pmg.sample, model=model, **lengths, **run))

    def score(kind, name):
        if kind == "dynamics":
            table = pmg.diagnose(idata := fit(name))
            by_date = pmg.backtest(idata, later)["log_score"].mean("series")
        else:
            idata = pmg.with_comovement(fit("learned"), clusters=partitions[name], **run)
            table = pmg.diagnose(idata).filter(like="comovement", axis=0)
            by_date = pmg.backtest(idata, later)["joint_log_score"] / later.shape[1]
        return {"scores": by_date.values.tolist(), "R-hat": table["r_hat"].max()}

    rows = {}
    for kind in ("dynamics", "co-movement"):
        found = {x: kept(out / f"{kind} {x}.json", partial(score, kind, x)) for x in partitions}
        for name, own in found.items():
            gain = np.subtract(own["scores"], found["learned"]["scores"])
            rows[kind, name] = [gain.mean(), standard_error(gain), own["R-hat"]]
    print(pd.DataFrame(rows, ["gain over learned", "se", "R-hat"]).T.round(4).to_string())


if __name__ == "__main__":
    main()
