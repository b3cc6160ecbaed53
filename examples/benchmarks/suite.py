"""The fixed suite of panels on which the default sampler is judged.

Cases named after a file need a folder of CSV price files, dates by series. The "daily" cases need
the package skfolio.
"""

import os
from pathlib import Path

import numpy as np
import pandas as pd

import pymc_msgarch as pmg
from pymc_msgarch.sampling.stopping import TARGET_ESS, TARGET_R_HAT

MARKET = {"innovations": "t", "leverage": True, "scale": True, "multiplier": "market"}
# The source, the first and last year, and the options of `panel_model`.
SUITE = {
    "simulation": ("simulation", None, None, {}),
    "employment": ("employment", None, None, {}),
    "currencies": ("currencies", None, None, {}),
    "industries": ("industries10_daily_prices", "2017", None, {}),
    "funds": ("etf18_daily_prices", "2017", None, {}),
    "coins": ("crypto15_daily_prices", None, None, {}),
    "uk": ("uk24_weekly_prices", None, None, {}),
    "daily 2015-19": ("skfolio", "2015", "2019", {}),
    "daily 2015-19, market": ("skfolio", "2015", "2019", MARKET),
    "daily 2015-22": ("skfolio", "2015", "2022", {}),
    "stocks": ("sp100_weekly_prices", None, None, {}),
    "stocks, min_stay": ("sp100_weekly_prices", None, None, {"min_stay": 0.9}),
}
CASES = SUITE | {
    "daily 2019-22": ("skfolio", "2019", "2022", {}),
    "uk, risk": ("uk24_weekly_prices", None, "2017", {"preset": "risk"}),
    "industries, risk": ("industries10_daily_prices", "2017", None, {"preset": "risk"}),
}
CHECKED = ["mu", "gamma", "alpha", "beta", "leverage", "transition", "dof", "n_clusters"]


def needs_files(case: str) -> bool:
    return CASES[case][0].endswith("_prices")


def load_case(case: str, folder: Path | None) -> tuple[pd.DataFrame, dict]:
    """Percent log returns, and the model's options."""
    source, first, last, options = CASES[case]
    if source == "simulation":
        return pmg.simulate_paper(1).returns, options
    if source == "currencies":
        return pmg.load_currencies(), options
    if source == "employment":
        return pmg.load_employment(), options
    if source == "skfolio":
        from skfolio.datasets import load_sp500_dataset

        prices = load_sp500_dataset()
    else:
        prices = pd.read_csv(folder / f"{source}.csv", index_col=0, parse_dates=True)
    return (100 * np.log(prices)).diff().iloc[1:].loc[first:last], options


def cpu_seconds() -> float:
    """Of this process and its finished children."""
    return sum(os.times()[:4])


def diagnostics(idata) -> pd.DataFrame:
    return pmg.diagnose(idata, var_names=[name for name in CHECKED if name in idata["posterior"]])


def converged(table: pd.DataFrame) -> bool:
    return bool(table["r_hat"].max() <= TARGET_R_HAT and table["ess_bulk"].min() >= TARGET_ESS)
