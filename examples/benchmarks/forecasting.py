"""One-step forecasts of held-out returns, beside `arch` fitted series by series.

    python examples/benchmarks/forecasting.py prices.csv later_prices.csv

Both files are CSV, dates by series, and the second continues the first. The script

1. fits each configuration to the first file less its last rows, and keeps the one that scores best
   on those rows;
2. fits that one to the whole first file, and scores the second;
3. does so again with ten series cut to a short history;
4. times a four-period forecast and the backtest.

Each fit is kept in the output folder and reused. A configuration validated there earlier stays in
the table, so that it lists everything tried.
"""

import argparse
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from peers import arch_scores, standard_error

import pymc_msgarch as pmg

LEVEL = 0.05
FAT_TAILS = {"innovations": "t", "leverage": True}
CONFIGURATIONS: dict[str, dict[str, Any]] = {
    "normal": {},
    "t": {"innovations": "t"},
    "t-leverage": FAT_TAILS,
    "t-leverage-scaled": {**FAT_TAILS, "scale": True},
    "t-leverage-lasting": {**FAT_TAILS, "min_stay": 0.9, "order_by": "volatility"},
    "t-leverage-one-regime": {**FAT_TAILS, "n_regimes": 1},
}
BASELINE = "arch GJR, Student-t"
PEERS: dict[str, dict[str, Any]] = {"arch GARCH, normal": {}, BASELINE: {"o": 1, "dist": "t"}}
N_SHORT, SHORT_HISTORY = 10, 52

Scores = dict[str, pd.DataFrame]  # log_score and exceeded, dates by series


def read_panels(first: Path, second: Path) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Percent log returns of the two files; the second's start from the first's last price."""
    early, late = (pd.read_csv(path, index_col=0, parse_dates=True) for path in (first, second))
    prices = pd.concat([early, late])
    dates = prices.index
    if not (dates.is_monotonic_increasing and dates.is_unique and (prices > 0).all(axis=None)):
        raise SystemExit("The files need the same series, rising dates and no missing price.")
    returns = 100 * np.log(prices).diff().iloc[1:]
    return returns.iloc[: len(early) - 1], returns.iloc[len(early) - 1 :]


def load_or_fit(stage: str, name: str, returns: pd.DataFrame, options: argparse.Namespace) -> Any:
    """The fit of one configuration, from the output folder if it is there."""
    path = options.out / f"{stage}-{name}.nc"
    if not path.exists():
        sizes = {key: getattr(options, key) for key in ("draws", "tune", "chains", "cores")}
        with pmg.panel_model(returns, **CONFIGURATIONS[name]):
            pmg.save_fit(pmg.sample(random_seed=options.seed, progressbar=False, **sizes), path)
    idata = pmg.load_fit(path)
    fitted = idata["observed_data"]["returns"].transpose("time", "series")
    if fitted.shape != returns.shape or not np.allclose(fitted, returns, equal_nan=True):
        raise SystemExit(f"{path} was fitted to other returns. Remove it, or choose another --out.")
    r_hat, sizes = pmg.diagnose(idata)["r_hat"], idata["posterior"].sizes
    print(
        f"{path.name}: {sizes['chain']} chains of {sizes['draw']} draws, "
        f"R-hat median {r_hat.median():.3f} and largest {r_hat.max():.3f}",
        flush=True,
    )
    return idata


def our_scores(idata: Any, later: pd.DataFrame) -> Scores:
    result = pmg.backtest(idata, later, LEVEL)
    return {name: result[name].to_pandas().T for name in ("log_score", "exceeded")}


def peer_scores(earlier: pd.DataFrame, later: pd.DataFrame) -> dict[str, Scores]:
    """Each `arch` model, with a constant mean and parameters from the earlier rows alone."""
    found = {label: arch_scores(earlier, later, [LEVEL], **own) for label, own in PEERS.items()}
    return {k: {"log_score": x["log_score"], "exceeded": x[LEVEL]} for k, x in found.items()}


def report(title: str, scores: dict[str, Scores], path: Path) -> pd.DataFrame:
    """Print and save each model's mean log score, its gain on the baseline, and its coverage."""
    rows = {}
    for label, own in scores.items():
        gain = own["log_score"] - scores[BASELINE]["log_score"].to_numpy()
        rows[label] = {
            "log score": own["log_score"].mean(axis=None),
            "gain": gain.mean(axis=None),
            "se of gain": standard_error(gain),
            "series better": (gain.mean() > 0).sum(),
            "exceeded %": 100 * own["exceeded"].to_numpy().mean(),
            "se of exceeded": 100 * standard_error(own["exceeded"]),
        }
    table = pd.DataFrame.from_dict(rows, orient="index")
    table.to_csv(path)
    print(f"\n{title}; gains are over {BASELINE}\n{table.round(4).to_string()}\n", flush=True)
    return table


def span(returns: pd.DataFrame) -> str:
    return f"{len(returns)} periods, {returns.index[0]:%Y-%m-%d} to {returns.index[-1]:%Y-%m-%d}"


def choose(earlier: pd.DataFrame, options: argparse.Namespace) -> tuple[str, list[str]]:
    """The configuration that scores best on the end of the first file, and all those tried."""
    fitted, held_out = earlier.iloc[: -options.validation], earlier.iloc[-options.validation :]
    tried = [
        name
        for name in CONFIGURATIONS
        if name in options.configurations or (options.out / f"validation-{name}.nc").exists()
    ]
    scores = peer_scores(fitted, held_out)
    for name in tried:
        scores[name] = our_scores(load_or_fit("validation", name, fitted, options), held_out)
    table = report(f"Validation, {span(held_out)}", scores, options.out / "validation.csv")
    return str(table.loc[tried, "log score"].idxmax()), tried


def compare_short_histories(
    name: str, earlier: pd.DataFrame, later: pd.DataFrame, full: dict[str, Scores], options: Any
) -> None:
    """Ten series, evenly spaced in the file's order, lose all but their last periods."""
    short = earlier.columns[np.unique(np.linspace(0, earlier.shape[1] - 1, N_SHORT).astype(int))]
    cut = earlier.copy()
    cut.loc[cut.index[:-SHORT_HISTORY], short] = np.nan
    scores = peer_scores(cut[short], later[short])
    scores[f"{name}, pooled"] = our_scores(load_or_fit("short", name, cut, options), later)
    scores |= {f"{label}, full history": full[label] for label in (BASELINE, name)}
    scores = {label: {key: x[short] for key, x in own.items()} for label, own in scores.items()}
    title = f"Test of {', '.join(short)}, fitted on {SHORT_HISTORY} periods"
    report(title, scores, options.out / "short.csv")


def print_time(label: str, call: Callable[[], Any]) -> None:
    wall, cpu = time.perf_counter(), time.process_time()
    call()
    print(f"{label}: {time.perf_counter() - wall:.1f} s ({time.process_time() - cpu:.1f} CPU-s)")


def parse_options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("prices", type=Path)
    parser.add_argument("later_prices", type=Path)
    parser.add_argument("--out", type=Path, default=Path("results/forecasting"))
    names = list(CONFIGURATIONS)
    parser.add_argument("--configurations", nargs="+", choices=names, default=names)
    parser.add_argument("--validation", type=int, default=179, help="periods held out to choose")
    parser.add_argument("--test-all", action="store_true", help="also test those not chosen")
    parser.add_argument("--stop-after", choices=["validation", "test"])
    for name in ("draws", "tune"):
        parser.add_argument(f"--{name}", type=int, default=500)
    parser.add_argument("--chains", type=int, default=4)
    parser.add_argument("--cores", type=int)
    parser.add_argument("--seed", type=int, default=0)
    return parser.parse_args()


def main() -> None:
    options = parse_options()
    earlier, later = read_panels(options.prices, options.later_prices)
    if not 0 < options.validation < len(earlier) - SHORT_HISTORY:
        raise SystemExit(f"--validation must leave over {SHORT_HISTORY} of {len(earlier)} periods.")
    options.out.mkdir(parents=True, exist_ok=True)
    chosen, tried = choose(earlier, options)
    print(f"Chosen: {chosen}")
    if options.stop_after == "validation":
        return

    scores = peer_scores(earlier, later)
    for name in tried if options.test_all else [chosen]:
        scores[name] = our_scores(load_or_fit("full", name, earlier, options), later)
    report(f"Test, {span(later)}", scores, options.out / "test.csv")

    idata = pmg.load_fit(options.out / f"full-{chosen}.nc")
    pmg.forecast(idata, 1, n_paths=1, max_draws=1)  # leaves compilation out of the timing
    print_time("Four-period forecast and its risk", lambda: pmg.risk(pmg.forecast(idata, 4)))
    print_time("Backtest without refits", lambda: pmg.backtest(idata, later))
    if options.stop_after != "test":
        compare_short_histories(chosen, earlier, later, scores, options)


if __name__ == "__main__":
    main()
