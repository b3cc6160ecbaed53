"""Fit the panel model to a file of prices, and print the time and the diagnostics.

    python examples/fit_prices.py prices.csv
    python examples/fit_prices.py prices.csv --sampler paper --out paper.nc

The file holds a column of dates and a column for each series; see `read_returns` for the rest.
"""

import argparse
import time
from pathlib import Path

import xarray as xr

import pymc_msgarch as pmg


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("prices", type=Path)
    parser.add_argument("--sampler", choices=["default", "paper"], default="default")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--out", type=Path, help="save the fit to this netCDF file")
    for name in ("draws", "tune", "chains", "cores"):
        parser.add_argument(f"--{name}", type=int, default=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.out and arguments.out.exists():
        parser.error(f"{arguments.out} already exists")
    return arguments


def main() -> None:
    options = vars(parse_arguments())
    returns, out = pmg.read_returns(options.pop("prices")), options.pop("out")
    started = time.perf_counter()
    with pmg.panel_model(returns):
        idata = pmg.sample(random_seed=options.pop("seed"), **options)
    seconds = time.perf_counter() - started
    if out:
        pmg.save_fit(idata, out)

    table = pmg.diagnose(idata)
    by_variable = table.groupby(table.index.str.partition("[").get_level_values(0), sort=False)
    print(f"\n{returns.shape[1]} series of {len(returns)} periods took {seconds:.0f} s")
    print(f"Path acceptance: {idata.sample_stats['path_acceptance'].mean().item():.3f}\n")
    print(by_variable.agg({"r_hat": ["median", "max"], "ess_bulk": ["median", "min"]}).round(3))

    print("\nPosterior means, averaged over series")
    names = ["mu", "gamma", "alpha", "beta", "n_clusters"]
    draws = xr.Dataset({name: idata.posterior[name] for name in names})
    print(draws.mean(["chain", "draw", "series"]).to_dataframe().round(3))


if __name__ == "__main__":
    main()
