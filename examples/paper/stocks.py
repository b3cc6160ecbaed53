"""The paper's stock study (section 4.2), on your own prices.

    python examples/paper/stocks.py prices.csv \\
        --attributes firms.csv --columns sector size_class --reference partitions.csv

The prices are anything that `read_returns` reads; the paper's are weekly. The attributes and the
reference partitions are CSV files whose first column names the series. Each fit is kept as
<out>/<fit>.nc and reused.
"""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd
from fits import FITS, add_options, load_or_sample
from outputs import Result, draw_figures, save, tables_of, tables_of_reference, write_tables

import pymc_msgarch as pmg

PAPER_DATES = ["2002-07-06", "2008-08-23", "2020-02-22"]
WINDOW = 30


def read_by_series(path: Path, columns: list[str] | None, series: pd.Index) -> pd.DataFrame:
    """Chosen columns of a file with one row for each series."""
    # The names are read apart, as text, so that tickers such as NA and 0005 survive.
    names = pd.read_csv(path, usecols=[0], dtype=str, na_filter=False).iloc[:, 0].str.strip()
    table = pd.read_csv(path, index_col=0).set_index(names)
    if absent := [name for name in columns or () if name not in table]:
        raise SystemExit(f"{path} has no column {absent[0]!r}; it has {list(table.columns)}.")
    if wrong := [name for name in series if (table.index == name).sum() != 1]:
        raise SystemExit(f"{path} needs exactly one row for each of {', '.join(wrong)}.")
    return table.loc[series, columns or table.columns]


def read_reference(path: Path, columns: list[str], series: pd.Index) -> pd.DataFrame:
    """A partition for each regime."""
    reference = read_by_series(path, columns, series).set_axis([0, 1], axis=1)
    if (unlabelled := reference.isna().any(axis=1)).any():
        raise SystemExit(f"{path} gives no cluster for {unlabelled.idxmax()}.")
    return reference


def read_over_time(path: Path, series: pd.Index) -> pd.DataFrame:
    """A table of numbers, dates by series."""
    table = pd.read_csv(path, index_col=0)
    table.index = pd.to_datetime(table.index, format="ISO8601")
    if absent := [
        name for name in series if name not in table or table[name].dtype.kind not in "if"
    ]:
        raise SystemExit(f"{path} needs a column of numbers for each of {', '.join(absent)}.")
    return table


def draw_averages(result: Result, over_time: dict[str, pd.DataFrame], out: Path) -> None:
    """Cluster averages of the over-performing regime's probability, and of the user's tables."""
    probability = result.probabilities.sel(regime=0).rolling(time=WINDOW).mean()
    rows = [(f"regime 0, {WINDOW}-period mean", probability), *over_time.items()]
    size = (15, 3.2 * len(rows))
    _, axes = plt.subplots(len(rows), 2, figsize=size, squeeze=False, layout="constrained")
    for (label, values), pair in zip(rows, axes, strict=True):
        for regime, ax in enumerate(pair):
            pmg.plots.cluster_averages(
                result.idata, values, regime, clusters=result.clusters, label=label, ax=ax
            )
    save(axes, out / f"{result.name}_cluster_averages")


def parse_options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("prices", type=Path)
    parser.add_argument("--frequency", help="resample the prices, as in read_returns")
    parser.add_argument("--attributes", type=Path, help="sectors, sizes and the like")
    parser.add_argument(
        "--columns", nargs="+", help="attributes to use (default: all); the first colours the plots"
    )
    parser.add_argument(
        "--over-time",
        nargs="+",
        type=Path,
        default=[],
        metavar="FILE",
        help="CSV files of ISO dates by series, such as market values or price-to-earnings ratios",
    )
    parser.add_argument("--reference", type=Path, help="partitions to compare with")
    parser.add_argument(
        "--reference-columns",
        nargs=2,
        default=["cluster_regime1", "cluster_regime2"],
        help="for the over- and the under-performing regime (default: %(default)s)",
    )
    add_options(parser, "results/paper/stocks", list(FITS))
    options = parser.parse_args()
    if options.columns and not options.attributes:
        parser.error("--columns needs --attributes")
    return options


def main() -> None:
    options = parse_options()
    # Every file is read first, so that a mistake in one shows before the long fits.
    returns = pmg.read_returns(options.prices, frequency=options.frequency)
    attributes = colouring = reference = None
    if options.attributes:
        attributes = read_by_series(options.attributes, options.columns, returns.columns)
        colouring = attributes.iloc[:, 0]
    if options.reference:
        reference = read_reference(options.reference, options.reference_columns, returns.columns)
    over_time = {path.name: read_over_time(path, returns.columns) for path in options.over_time}

    options.out.mkdir(parents=True, exist_ok=True)
    before, after = returns.loc[: PAPER_DATES[0]], returns.loc[PAPER_DATES[-1] :]
    spans_dates = len(before) >= WINDOW and len(after) > 0
    axes = pmg.plots.rolling_moments(returns, WINDOW, dates=PAPER_DATES if spans_dates else None)
    save(axes, options.out / "rolling_moments")

    tables = {}
    for name in options.fits:
        result = Result(name, load_or_sample(name, returns, options))
        profile = pmg.cluster_profile(result.idata, attributes, clusters=result.clusters)
        tables[name] = tables_of(result, reference) | {"profiles": profile.reset_index()}
        draw_figures(result, options.out, colouring)
        draw_averages(result, over_time, options.out)
    if reference is not None:
        tables["reference"] = tables_of_reference(reference)
    write_tables(tables, options.out)


if __name__ == "__main__":
    main()
