"""The paper's simulation study (section 4.1): fit one simulated panel, and compare with the truth.

    python examples/paper/simulation.py

The seed fixes both the panel and the chains. Each fit is kept as <out>/<fit>.nc and reused.
"""

import argparse

import matplotlib.pyplot as plt
import pandas as pd
from fits import add_options, load_or_sample
from outputs import TERMS, Result, draw_figures, save, tables_of, tables_of_reference, write_tables

import pymc_msgarch as pmg


def recovery_table(result: Result, truth) -> pd.DataFrame:
    """The error of the posterior means and the coverage of 90% intervals, over the series."""
    rows = []
    for name in TERMS:
        draws, true = result.idata.posterior[name], truth[name]
        lower, upper = draws.quantile([0.05, 0.95], ("chain", "draw"))
        columns = {
            "true mean": true.mean("series"),
            "RMSE": ((draws.mean(("chain", "draw")) - true) ** 2).mean("series") ** 0.5,
            "coverage of 90% intervals": ((lower <= true) & (true <= upper)).mean("series"),
        }
        rows.append(pd.DataFrame({key: value.to_series() for key, value in columns.items()}))
    return pd.concat(rows, keys=TERMS, names=["parameter"]).reset_index()


def regime_table(result: Result, truth) -> pd.DataFrame:
    """How often the most probable regime is the true one."""
    right = result.probabilities.idxmax("regime") == truth["states"]
    return pd.DataFrame({"share of periods right": [right.mean().item()]})


def draw_recovery(result: Result, truth, out) -> None:
    _, axes = plt.subplots(2, 2, figsize=(9, 8), layout="constrained")
    for name, ax in zip(TERMS, axes.flat, strict=True):
        pmg.plots.recovery(result.idata, truth, name, ax=ax)
    save(axes, out / f"{result.name}_recovery")

    first = truth.isel(series=0)
    axes = pmg.plots.regimes(result.idata, probabilities=result.probabilities)
    axes[1].step(first["time"], first["states"], "k", where="mid", linewidth=0.8, clip_on=False)
    axes[1].set_title("The black line is the true regime", fontsize="medium")
    save(axes, out / f"{result.name}_regimes")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--series", type=int, default=30)
    parser.add_argument("--periods", type=int, default=300)
    add_options(parser, "results/paper/simulation", ["paper", "default"])
    options = parser.parse_args()

    returns, truth = pmg.simulate_paper(
        options.seed, n_series=options.series, n_periods=options.periods
    )
    true_clusters = truth["cluster"].to_pandas()
    tables = {}
    for name in options.fits:
        result = Result(name, load_or_sample(name, returns, options))
        tables[name] = tables_of(result, true_clusters) | {
            "recovery": recovery_table(result, truth),
            "regimes": regime_table(result, truth),
        }
        draw_figures(result, options.out)
        draw_recovery(result, truth, options.out)
    write_tables(tables | {"truth": tables_of_reference(true_clusters)}, options.out)


if __name__ == "__main__":
    main()
