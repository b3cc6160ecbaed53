"""A desk's commands, from a file of prices and one of holdings."""

import numpy as np
import pandas as pd
import pytest

from pymc_msgarch.cli.main import main
from pymc_msgarch.cli.named_values import read_holdings
from pymc_msgarch.cli.portfolios import prices_of
from pymc_msgarch.readers.read import read_returns
from tests.cli.test_commands import TINY
from tests.joint_traces import daily_returns

PRICES = (50 * np.exp(daily_returns(141).cumsum() / 100)).rename_axis("Date")
SHARES = pd.Series({"A": 20_000, "C": -5_000})


@pytest.fixture(scope="module")
def desk(tmp_path_factory):
    desk = tmp_path_factory.mktemp("desk")
    PRICES.to_csv(desk / "prices.csv")
    PRICES[:121].to_csv(desk / "old.csv")
    (desk / "shares.csv").write_text("Symbol,Quantity\nA,20000\nC,-5000\n")
    line = ["fit", desk / "old.csv", "--out", desk / "fit", "--holdings", desk / "shares.csv"]
    assert (
        main([*map(str, line), "--preset", "risk", "--level", "0.01", "--paths", "1000", *TINY])
        == 0
    )
    return desk


@pytest.fixture
def command(run, desk, tmp_path):
    def command(name, *flags, table, status=0):
        found, _, err = run(
            name,
            desk / "fit",
            *flags,
            "--out",
            tmp_path,
            "--overwrite",
            "--seed",
            1,
            "--paths",
            1000,
        )
        assert found == status, err
        return pd.read_csv(tmp_path / table) if table else err

    return command


def test_the_report_moves_on_with_the_fits_own_portfolio(command, desk, tmp_path):
    risk = command("report", desk / "prices.csv", table="portfolio_risk.csv")
    assert set(risk["level"]) == {0.01} and len(risk) == 10
    assert pd.Timestamp(risk["time"][0]) == PRICES.index[-1] + pd.offsets.BDay()
    page, values = (
        (tmp_path / "report.html").read_text("utf-8"),
        (SHARES * PRICES.iloc[-1]).dropna(),
    )
    assert f"{values.sum():,.0f}" in page and f"{values.abs().sum():,.0f}" in page
    assert page.index('id="portfolio"') < page.index('id="findings"')


def test_shares_are_money_at_the_last_prices(command, desk, tmp_path):
    """The files hold no new row, which is no error."""
    shares = command("forecast", desk / "old.csv", table="portfolio_forecast.csv")
    values = (SHARES * PRICES.iloc[120]).dropna().rename("Market value").rename_axis("Symbol")
    values.to_csv(desk / "money.csv")
    money = command("forecast", "--holdings", desk / "money.csv", table="portfolio_forecast.csv")
    np.testing.assert_allclose(shares["value_at_risk"], money["value_at_risk"], rtol=1e-9)


def test_a_scenario(command):
    table = command("forecast", "--given", "A=-10", table="forecast.csv").set_index("series")
    assert table.loc["A", "value_at_risk"].iloc[0] == 10
    assert table.loc["B", "mean"].iloc[0] < -1
    assert "not among" in command("forecast", "--given", "Z=-10", table=None, status=1)


def test_a_backtest_of_shares_earns_the_changes_in_price(command, desk, tmp_path):
    flags = (desk / "prices.csv", "--benchmark", "historical")
    table = command("backtest", *flags, table="portfolio_backtest.csv")
    np.testing.assert_allclose(
        table["return"], (PRICES.diff() * SHARES).sum(axis=1)[121:], rtol=1e-5
    )
    coverage = pd.read_csv(tmp_path / "portfolio_coverage.csv")
    assert (
        coverage[["traffic_light", "shortfall_p_value", "loss_difference"]].notna().all(axis=None)
    )
    assert len(command("backtest", *flags, "--horizon", 10, table="portfolio_backtest.csv")) == 2


@pytest.mark.parametrize(
    ("text", "measure", "amounts"),
    [
        ("Symbol,Value of shares\nA,1500\nC,-700", "money", [1500, -700]),
        ("Shares,A,C\n2020-07-01,1500,0\n2020-07-02,0,0", "shares", [1500, 0, 0, 0]),
        ("Date,A,C\n2020-07-01,$1500,$20\n2020-07-02,$5,$0", "money", [1500, 5, 20, 0]),
        ("Symbol,Side,Quantity\nA,Buy,1500\nC,Sell,-700", "shares", [1500, -700]),
    ],
)
def test_holdings_files_say_what_they_hold(tmp_path, text, measure, amounts):
    (tmp_path / "held.csv").write_text(text)
    found = read_holdings(tmp_path / "held.csv", PRICES.columns, dated=True)
    assert (found[0].to_numpy().ravel().tolist(), found[1]) == (amounts, measure)


def test_doubtful_holdings_files(tmp_path):
    (path := tmp_path / "held.csv").write_text("Symbol,Position\nA,1500\nC,700")
    with pytest.warns(UserWarning, match="money or shares"):
        read_holdings(path, PRICES.columns)
    path.write_text("Symbol,Side,Quantity\nA,B,1500\nC,S,700")
    with pytest.raises(ValueError, match="minus sign"):
        read_holdings(path, PRICES.columns[::2])


def test_prices_are_not_worked_back_across_a_gap(tmp_path):
    prices = PRICES.copy()
    prices.iloc[-2, 0] = prices.iloc[-3:, 1] = np.nan
    prices.to_csv(tmp_path / "prices.csv")
    found = prices_of(read_returns(tmp_path / "prices.csv"))
    assert found["A"].count() == 1
    np.testing.assert_allclose(found.iloc[:, 1:], prices.iloc[1:, 1:].ffill())


def test_files_of_scenarios_and_benchmarks_are_not_misread(command, desk, tmp_path):
    (path := desk / "given.csv").write_text("Date,A,B\n2020-06-18,-44,-2\n")
    assert "-44" in command("forecast", "--given", path, table=None, status=1)
    command("backtest", desk / "prices.csv", table="portfolio_backtest.csv").to_csv(
        path, index=False
    )
    flags = (desk / "prices.csv", "--benchmark", path)
    assert (
        abs(command("backtest", *flags, table="portfolio_coverage.csv")["loss_difference"][0])
        < 1e-6
    )
    assert "level" in command("backtest", *flags, "--level", 0.05, table=None, status=1)
