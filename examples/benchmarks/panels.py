"""Out-of-sample forecasts on five panels, beside `arch`, a copula GARCH and CM-IEWMA.

    pip install arch pymgarch cvxcovariance
    python examples/benchmarks/panels.py FOLDER

FOLDER holds the price files named in `PANELS`: CSV, dates by series. Each panel is fitted up to its
cut and scored after it. With `--validate` it is fitted to the first 70% of the rows before the cut
and scored on the others, which is how to choose between settings. The joint peers take no
gaps, so every model sees only the complete rows.

Fits and finished rows are kept in the output folder, so an interrupted run resumes.
"""

import argparse
import json
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from peers import arch_scores, cm_iewma, copula_garch, standard_error
from resuming import kept_fit

import pymc_msgarch as pmg

PANELS = {
    "stocks": (["sp100_weekly_prices", "sp100_weekly_prices_after"], "2020-10-02"),
    "industries": (["industries10_daily_prices"], "2016"),
    "uk": (["uk24_weekly_prices"], "2017"),
    "funds": (["etf18_daily_prices"], "2017"),
    "coins": (["crypto15_daily_prices"], "2020-06"),
}
SETTINGS: dict[str, dict[str, Any]] = {
    "risk": {"preset": "risk"},
    "t": {"preset": "risk", "innovations": "t", "multiplier": None},
    "t-market": {"preset": "risk", "innovations": "t"},
    "two-regimes": {"preset": "risk", "n_regimes": 2},
}
ARCH: dict[str, dict[str, Any]] = {
    "arch GJR-t": {"o": 1, "dist": "t"},
    "arch GJR, skewed t": {"o": 1, "dist": "skewt"},
    "arch EGARCH, skewed t": {"vol": "EGARCH", "o": 1, "dist": "skewt"},
}
JOINT = {"copula GARCH": copula_garch, "CM-IEWMA": cm_iewma}
LEVELS, HORIZON = [0.01, 0.05], 10


def read_panel(name: str, options: argparse.Namespace) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Percent log returns to fit, and those to score."""
    files, cut = PANELS[name]
    tables = [
        pd.read_csv(options.folder / f"{x}.csv", index_col=0, parse_dates=True) for x in files
    ]
    returns = 100 * np.log(pd.concat(tables)).diff().dropna()
    end = len(returns.loc[:cut])
    if options.validate:
        returns, end = returns[:end], int(0.7 * end)
    return returns[:end], returns[end:]


def own_row(scores: dict[Any, Any], baseline: pd.DataFrame) -> dict[str, float]:
    gain = np.asarray(scores["log_score"]) - baseline.to_numpy()
    rates = {f"exceeded {level:.0%}": 100 * np.mean(np.asarray(scores[level])) for level in LEVELS}
    return {"gain": gain.mean(), "se": standard_error(gain), **rates}


def minimum_variance(covariance: np.ndarray, later: pd.DataFrame) -> dict[str, float]:
    """The portfolio's realised sd, and the root mean square of its return over its forecast sd."""
    weights = np.linalg.solve(covariance, np.ones((*later.shape, 1)))[..., 0]
    precision = weights.sum(axis=1)
    returns = (weights * later.to_numpy()).sum(axis=1) / precision
    error = standard_error(returns**2) / (2 * returns.std())
    return {"sd": returns.std(), "sd se": error, "sd ratio": np.std(returns * np.sqrt(precision))}


def ten_periods(joint: Any, later: pd.DataFrame) -> dict[str, float]:
    """Exceedances of the 5% value at risk of sums, on blocks that do not overlap."""
    blocks = later[: len(later) // HORIZON * HORIZON]
    # Each block filters the whole history, so it gets few draws.
    sizes = {"horizon": HORIZON, "n_paths": 1000, "max_draws": 8}
    scores = pmg.backtest(joint.isel(draw=slice(-2, None)), blocks, weights="equal", **sizes)
    hits = scores["exceeded"].values.T
    return {
        "ten periods": 100 * hits.mean(),
        "ten periods se": 100 * standard_error(hits),
        "ten periods, portfolio": 100 * scores["portfolio_exceedance_rate"].item(),
    }


def our_row(
    stem: Path, setting: str, data: Any, peers: dict[str, Any], options: argparse.Namespace
) -> dict[str, float]:
    earlier, later = data
    run = {"cores": 1, "random_seed": 1, "progressbar": False}
    length = "draws" if options.draws else "max_draws"
    sizes = {key: getattr(options, key) for key in (length, "tune", "chains")}
    idata = kept_fit(
        stem.with_suffix(".nc"),
        lambda: pmg.sample(model=pmg.panel_model(earlier, **SETTINGS[setting]), **run, **sizes),
    )
    row = {"R-hat": pmg.diagnose(idata)["r_hat"].max(), "CPU s": idata.attrs["cpu_seconds"]}
    row["draws"] = idata["posterior"].sizes["draw"]
    if options.validate:
        scores = pmg.backtest(idata, later, LEVELS)
    else:
        joint = kept_fit(stem.with_suffix(".joint.nc"), lambda: pmg.with_comovement(idata, **run))
        scores = pmg.backtest(joint, later, LEVELS, weights="equal")
        for label in JOINT:
            gain = (scores["joint_log_score"].values - peers[label]["log_score"]) / later.shape[1]
            row |= {f"gain over {label}": gain.mean(), f"se, {label}": standard_error(gain)}
        hits = scores["portfolio_exceeded"].sel(level=0.05).values
        whole = pmg.with_new_returns(joint, later)
        plain, calibrated = (
            minimum_variance(
                pmg.covariance(whole, times=later.index, calibrated=flag).values, later
            )
            for flag in (False, True)
        )
        row |= {
            "portfolio exceeded": 100 * hits.mean(),
            "portfolio se": 100 * np.sqrt(0.05 * 0.95 / len(hits)),
            **plain,
            "sd ratio, calibrated": calibrated["sd ratio"],
            "groups' R-hat": pmg.diagnose(joint).filter(like="comovement", axis=0)["r_hat"].max(),
            "co-movement CPU s": joint.attrs["cpu_seconds"],
            **(ten_periods(joint, later) if options.ten_periods else {}),
        }
    own = {level: scores["exceeded"].sel(level=level).values.T for level in LEVELS}
    return own_row({"log_score": scores["log_score"].values.T, **own}, peers["baseline"]) | row


def panel_rows(name: str, options: argparse.Namespace) -> dict[str, dict[str, float]]:
    data = read_panel(name, options)
    if not (path := options.out / f"{name}-peers.pkl").exists():
        found = {label: arch_scores(*data, LEVELS, **own) for label, own in ARCH.items()}
        joint = {} if options.validate else {label: fit(*data) for label, fit in JOINT.items()}
        pd.to_pickle(found | joint, path)
    peers = pd.read_pickle(path)
    peers["baseline"] = peers["arch GJR-t"]["log_score"]
    rows = {label: own_row(peers[label], peers["baseline"]) for label in ARCH}
    for label in () if options.validate else JOINT:
        rows[label] = minimum_variance(peers[label]["covariance"], data[1])
    for setting in options.settings:
        if not (path := options.out / f"{name}-{setting}.json").exists():
            row = our_row(path, setting, data, peers, options)
            path.write_text(json.dumps({key: float(value) for key, value in row.items()}))
        rows[setting] = json.loads(path.read_text())
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("folder", type=Path)
    parser.add_argument("--out", type=Path, default=Path("results/panels"))
    parser.add_argument("--panels", nargs="+", choices=list(PANELS), default=list(PANELS))
    parser.add_argument("--settings", nargs="+", choices=list(SETTINGS), default=["t", "risk"])
    parser.add_argument("--validate", action="store_true")
    parser.add_argument("--ten-periods", action="store_true")
    parser.add_argument("--draws", type=int, help="a fixed length, in place of --max-draws")
    for name, default in (("max-draws", 1000), ("tune", 100), ("chains", 4)):
        parser.add_argument(f"--{name}", type=int, default=default)
    options = parser.parse_args()
    options.out /= "validation" if options.validate else "test"
    options.out.mkdir(parents=True, exist_ok=True)
    warnings.filterwarnings("ignore", "This result is unreliable")  # the table has each R-hat
    tables = {name: pd.DataFrame(panel_rows(name, options)) for name in options.panels}
    for name, table in tables.items():
        print(f"\n{name}\n{table.round(4).to_string(na_rep='')}")
    gains = pd.DataFrame({name: table.loc["gain"] for name, table in tables.items()})
    print(f"\nGain over arch GJR-t\n{gains.assign(mean=gains.mean(axis=1)).round(4).dropna()}")


if __name__ == "__main__":
    main()
