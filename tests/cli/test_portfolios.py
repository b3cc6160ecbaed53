"""Co-movement, portfolios and the risk preset, end to end."""

import shutil
import warnings
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest

from pymc_msgarch.analysis.backtesting.backtest import backtest
from pymc_msgarch.analysis.forecasting.forecast import forecast
from pymc_msgarch.analysis.forecasting.risk import risk
from pymc_msgarch.cli.main import main
from pymc_msgarch.cli.tables import BACKTEST_TABLES, FIT_TABLES, FORECAST_TABLES
from pymc_msgarch.compat.arviz import get_group, group_names
from pymc_msgarch.sampling.interrupts import cut_short_message
from pymc_msgarch.storage import load_fit, save_fit
from pymc_msgarch.trace.handwritten import make_trace
from tests.cli.test_commands import TINY, assert_matches, column
from tests.cli.test_report import Page
from tests.traces import build_trace, weekly_frame

NAMES = ["<b>A</b>", "B", "=C", "D", "E", "F"]
WEIGHTS = pd.DataFrame({"=<i>": [0.5, 0.5], "hedged": [1.0, -1.0]}, NAMES[:3:2])
N_FITTED = 150
WITH_COMOVEMENT = "pymc_msgarch.analysis.comovement.fitting.with_comovement"


@pytest.fixture(scope="module")
def returns():
    """A market, and a group of the first and third series."""
    rng = np.random.default_rng(0)
    values = rng.normal(size=(160, 6)) + rng.normal(size=(160, 1))
    values[:, 2] = values[:, 0] + rng.normal(0, 0.3, 160)
    return weekly_frame(values).set_axis(NAMES, axis=1).rename_axis("Date")


@pytest.fixture(scope="module")
def data(returns, tmp_path_factory):
    data = tmp_path_factory.mktemp("data")
    returns.to_csv(data / "returns.csv")
    WEIGHTS.to_csv(data / "weights.csv")
    return data


@pytest.fixture(scope="module")
def folder(data, returns):
    line = ["fit", data / "returns.csv", "--out", data / "fit", "--weights", data / "weights.csv"]
    flags = f"--preset risk --no-leverage --show B --end {returns.index[N_FITTED - 1]:%F}"
    assert main([*map(str, line), *flags.split(), *TINY, "--tune", "30"]) == 0
    return data / "fit"


@pytest.fixture(scope="module")
def idata(folder):
    return load_fit(folder / "fit.nc")


@pytest.fixture
def sampled(monkeypatch, returns):
    """Stand in for the model and the long run; the list gets each model's options."""
    options = []
    model = "pymc_msgarch.model.panel.panel_model"
    monkeypatch.setattr(model, lambda _, **given: options.append(given))
    monkeypatch.setattr(WITH_COMOVEMENT, lambda *_, **__: 1 / 0)
    monkeypatch.setattr("pymc_msgarch.sampling.sample.sample", lambda **_: build_trace(returns))
    return options


def test_the_fit_holds_comovement_and_describes_itself(folder, idata):
    assert {path.name for path in folder.iterdir()} == {"fit.nc", "report.html", *FIT_TABLES[:-2]}
    assert get_group(idata, "comovement")["group"].shape == (2, 10, 6)
    parameters = set(pd.read_csv(folder / "parameters.csv")["parameter"])
    assert parameters == {"mu", "gamma", "alpha", "beta", "dof", "skew"}
    assert "comovement::n_groups" in set(pd.read_csv(folder / "diagnostics.csv")["quantity"])

    page = Page(folder / "report.html")
    cells = [text for text in page.texts if text]
    after = dict(pairwise(cells))
    assert [after[name] for name in ("shocks", "multiplier")] == ["skewed t", "market"]
    assert after["preset"].startswith("risk")
    # So short a fit may find any partition, but the page must list every series in its place.
    groups = pd.read_csv(folder / "comovement_groups.csv")["group"]
    for _, members in pd.Series(NAMES).groupby(groups.where(groups.duplicated(keep=False), -1)):
        assert any(cells[n : n + len(members)] == [*members] for n in range(len(cells)))
    assert "Largest contributions to the 5% shortfall: =<i>" in cells
    assert any(cell.startswith("In the co-movement groups") for cell in cells)
    assert not {"b", "script"} & {tag for tag, _ in page.tags}
    assert "no correlations" not in " ".join(cells)


def test_portfolio_tables_hold_the_library_s_results(run, folder, idata, data, tmp_path):
    line = ["forecast", folder, "--out", tmp_path, "--seed", 2, "--weights", data / "weights.csv"]
    assert "unit of these returns is unknown" in run(*line, "--compound")[2]
    assert run(*line, "--compound", "percent")[0] == 0
    paths = forecast(idata, 4, random_seed=2)
    weights = WEIGHTS.rename(columns={"=<i>": "'=<i>"})
    expected = risk(paths, weights=weights, compound="percent")
    name = "cumulative_expected_shortfall"
    shortfall = column(tmp_path / "portfolio_forecast.csv", name, "portfolio", "time")
    assert_matches(shortfall, expected[name])
    parts = pd.read_csv(tmp_path / "forecast_contributions.csv")
    assert set(parts["series"]) == {"<b>A</b>", "'=C"}
    totals = parts.groupby(["portfolio", "time"])["cumulative_contribution"].sum()
    np.testing.assert_allclose(totals, shortfall, rtol=1e-6)


def test_backtests_score_rows_and_portfolios(run, folder, idata, data, returns, tmp_path):
    line = ["backtest", folder, data / "returns.csv", "--out", tmp_path, "--overwrite"]
    assert run(*line, "--weights", "equal")[0] == 0
    expected = backtest(idata, returns.iloc[N_FITTED:], weights="equal")
    joint = column(tmp_path / "joint_scores.csv", "joint_log_score", "time")
    assert_matches(joint, expected["joint_log_score"])
    losses = column(tmp_path / "portfolio_backtest.csv", "value_at_risk", "time")
    assert_matches(losses, expected["portfolio_value_at_risk"])
    assert list(pd.read_csv(tmp_path / "portfolio_coverage.csv")["n_scored"]) == [10]
    assert run(*line, "--weights", "none")[0] == 0
    assert {path.name for path in tmp_path.iterdir()} == set(BACKTEST_TABLES[:3])


def test_a_new_fit_moves_the_portfolio_tables_aside(
    run, folder, data, tmp_path, sampled, monkeypatch
):
    monkeypatch.setattr("pymc_msgarch.cli.report.render.render_report", lambda *_: "")
    shutil.copy(folder / "fit.nc", tmp_path)
    assert run("forecast", tmp_path, "--weights", "equal")[0] == 0
    assert run("backtest", tmp_path, data / "returns.csv", "--weights", "equal")[0] == 0
    line = ["fit", data / "returns.csv", "--out", tmp_path, "--overwrite"]
    flags = ["--no-comovement", "--preset", "risk", "--multiplier", "none", "--no-scale"]
    assert run(*line, *flags)[0] == 0
    assert sampled == [{"preset": "risk", "multiplier": None, "scale": False}]
    moved = {path.name for path in (tmp_path / "earlier-fit").iterdir()}
    assert moved == {*FORECAST_TABLES, *BACKTEST_TABLES}


def test_a_saved_fit_gains_comovement_on_request(run, tmp_path):
    returns = np.random.default_rng(0).normal(size=(200, 3))
    save_fit(build_trace(returns, mu=np.zeros((1, 20, 3, 1))), tmp_path / "fit.nc")
    line = ["report", tmp_path, "--weights", "equal", "--show", "S0", "--seed", 1]
    assert "repeat the command with --comovement" in run(*line)[2]
    assert run(*line, "--comovement")[0] == 0
    assert "found none" in " ".join(Page(tmp_path / "report.html").texts)


def test_one_series_takes_weights(run, tmp_path):
    returns = np.random.default_rng(0).normal(size=(50, 1))
    save_fit(build_trace(returns, mu=np.zeros((1, 5, 1, 1))), tmp_path / "fit.nc")
    assert run("forecast", tmp_path, "--weights", "equal", "--seed", 1)[0] == 0
    own, held = (pd.read_csv(tmp_path / name)["value_at_risk"] for name in FORECAST_TABLES[:2])
    np.testing.assert_allclose(held, own, rtol=0.1)


@pytest.mark.parametrize("interrupted", [False, True])
def test_the_draws_outlive_a_stop_in_comovement(
    run, data, tmp_path, monkeypatch, sampled, interrupted
):
    if interrupted:
        message = cut_short_message(chains=2, draws=4)
        monkeypatch.setattr(WITH_COMOVEMENT, lambda *_, **__: warnings.warn(message, stacklevel=1))
    status, _, err = run("fit", data / "returns.csv", "--out", tmp_path)
    assert status == (130 if interrupted else 1)
    assert "with --comovement" in err.splitlines()[-1]
    assert "copula" not in group_names(load_fit(tmp_path / "fit.nc"))


def test_too_many_series_are_refused_before_sampling(run, data, tmp_path, monkeypatch, sampled):
    monkeypatch.setattr("pymc_msgarch.analysis.comovement.fitting.MOST_SERIES", 5)
    assert "--no-comovement" in run("fit", data / "returns.csv", "--out", tmp_path)[2]
    assert not sampled


def test_a_multiplier_of_the_user_s_own_needs_python(run, tmp_path):
    returns = weekly_frame(np.random.default_rng(0).normal(size=(30, 1)))
    terms = {"mu": 0.0, "gamma": 0.2, "alpha": 0.1, "beta": 0.7}
    table = returns.assign(S0=np.linspace(1, 2, 30))
    save_fit(make_trace(returns, multiplier=table, **terms), tmp_path / "fit.nc")
    assert "only Python can supply" in run("forecast", tmp_path)[2]
    assert run("report", tmp_path)[0] == 0
    assert "a multiplier of your own" in " ".join(Page(tmp_path / "report.html").texts)
