"""Ended, stale and mistyped prices, from the files to the warnings."""

import numpy as np
import pandas as pd
import pytest

import pymc_msgarch as pmg
from tests.joint_traces import add_copula, daily_returns

PRICES = 100 * np.exp(daily_returns(160).cumsum() / 100).rename_axis("Date")


def saved_fit(prices, folder):
    prices.to_csv(folder / "prices.csv")
    returns = pmg.read_returns(folder / "prices.csv", quiet=True)
    trace = pmg.make_trace(returns, mu=0.0, gamma=0.05, alpha=0.1, beta=0.85)
    pmg.save_fit(add_copula(trace), folder / "fit.nc")


@pytest.fixture(scope="module")
def earlier(tmp_path_factory):
    folder = tmp_path_factory.mktemp("fit")
    saved_fit(PRICES[50:150], folder)
    return folder


def test_an_ended_series_is_left_out_or_refused(run, tmp_path):
    saved_fit(PRICES.assign(D=PRICES["D"][:60]), tmp_path)
    status, _, err = run("forecast", tmp_path, "--weights", "equal")
    assert status == 0
    assert "The equal portfolio leaves out 'D', which has ended" in err
    assert set(pd.read_csv(tmp_path / "forecast_contributions.csv")["series"]) == set("ABC")
    assert "3 series, weights adding up to 1" in err
    (tmp_path / "weights.csv").write_text("A,0.5\nD,0.5\n")
    status, _, err = run("forecast", tmp_path, "--weights", tmp_path / "weights.csv", "--overwrite")
    assert status == 1
    assert "The holding 'D' has ended" in err.splitlines()[-1]


def test_a_holding_whose_file_lacks_the_latest_day_is_named(run, earlier, tmp_path):
    files = [tmp_path / f"{name}.csv" for name in PRICES]
    for file in files:
        PRICES[file.stem][: -1 if file.stem == "B" else None].to_csv(file)
    status, _, err = run("forecast", earlier, *files, "--out", tmp_path, "--weights", "equal")
    assert status == 0
    assert f"The holding 'B' is stale: it has no return after {PRICES.index[-2]:%F}" in err


@pytest.mark.parametrize("factor", [10, 0.1])
def test_an_error_in_the_newest_price_has_a_warning_of_its_own(run, earlier, tmp_path, factor):
    prices = PRICES.copy()
    prices.iloc[:20, 0] *= 2
    prices.iloc[-1, 0] *= factor
    prices.to_csv(tmp_path / "today.csv")
    lines = run("forecast", earlier, tmp_path / "today.csv", "--out", tmp_path)[2].splitlines()
    (newest,) = (line for line in lines if "warning" in line and "newest price of 'A'" in line)
    assert f"{PRICES.index[-1]:%F}" in newest
    assert f"{PRICES.index[20]:%F}" not in newest
