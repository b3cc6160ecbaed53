"""The commands, end to end, against the functions that they wrap."""

import subprocess
import sys
import warnings

import numpy as np
import pandas as pd
import pytest

from pymc_msgarch.analysis.backtesting.backtest import backtest
from pymc_msgarch.analysis.clusters.point_partition import partition
from pymc_msgarch.analysis.forecasting.forecast import forecast
from pymc_msgarch.analysis.forecasting.risk import risk
from pymc_msgarch.analysis.regimes import regime_probabilities
from pymc_msgarch.cli import commands
from pymc_msgarch.cli.main import main
from pymc_msgarch.cli.tables import FIT_TABLES
from pymc_msgarch.compat.arviz import get_group
from pymc_msgarch.sampling.interrupts import cut_short_message
from pymc_msgarch.storage import load_fit
from pymc_msgarch.trace.new_rows import with_new_returns

TINY = ["--draws", "10", "--tune", "10", "--chains", "2", "--cores", "1", "--seed", "1"]
N_FITTED = 60


@pytest.fixture(scope="module")
def returns(prices):
    return 100 * np.log(prices[["S2", "S0"]]).diff().iloc[1:]


@pytest.fixture(scope="module")
def price_file(prices, tmp_path_factory):
    """Daily rows whose weekly closes are `prices`."""
    path = tmp_path_factory.mktemp("data") / "daily.csv"
    thursdays = (prices * 1.01).set_axis(prices.index - pd.Timedelta(days=1))
    pd.concat([prices, thursdays]).to_csv(path)
    return path


@pytest.fixture(scope="module")
def folder(price_file, returns, tmp_path_factory):
    folder = tmp_path_factory.mktemp("run") / "new" / "results"
    reading = f"--frequency weekly --series S2 S0 --end {returns.index[N_FITTED - 1]:%Y-%m-%d}"
    model = "--order-by volatility --concentration 3 --truncation 12 --min-stay 0.5 --show S0"
    flags = [*reading.split(), *model.split(), "--no-comovement", *TINY]
    assert main(["fit", str(price_file), "--out", str(folder), *flags]) == 0
    return folder


@pytest.fixture(scope="module")
def idata(folder):
    return load_fit(folder / "fit.nc")


def column(path, name, *index):
    table = pd.read_csv(path, parse_dates=["time"] if "time" in index else None)
    return table.set_index(list(index))[name]


def assert_matches(written, array):
    expected = array.transpose(*written.index.names).to_series()
    assert list(written.index) == list(expected.index)
    np.testing.assert_allclose(written, expected, rtol=1e-6)


def test_fit_passes_its_flags_on(folder, idata, returns):
    written = {path.name for path in folder.iterdir()}
    assert written == {"fit.nc", "report.html", "risk.csv", *FIT_TABLES[:9]}
    settings, posterior = get_group(idata, "constant_data"), get_group(idata, "posterior")
    assert (settings["order_by"], settings["min_stay"]) == (2, 0.5)
    assert (settings["concentration"] == 3).all()
    assert [posterior.sizes[dim] for dim in ("chain", "draw", "component")] == [2, 10, 12]
    observed = get_group(idata, "observed_data")["returns"]
    np.testing.assert_allclose(observed.T, returns.iloc[:N_FITTED])


def test_tables_hold_the_library_s_results(folder, idata):
    posterior = get_group(idata, "posterior")
    means = column(folder / "parameters.csv", "mean", "parameter", "series", "regime")
    assert_matches(means["beta"], posterior["beta"].mean(("chain", "draw")))
    assert_matches(
        column(folder / "transitions.csv", "median", "series", "regime", "next_regime"),
        posterior["transition"].median(("chain", "draw")),
    )
    assert_matches(
        column(folder / "regimes.csv", "probability", "series", "time", "regime"),
        regime_probabilities(idata),
    )
    assert_matches(
        column(folder / "risk.csv", "value_at_risk", "series", "time"),
        risk(forecast(idata, 4, random_seed=1))["value_at_risk"],
    )
    clusters = column(folder / "clusters.csv", "cluster", "series", "regime")
    assert clusters.to_dict() == partition(idata).stack().to_dict()


def test_a_short_fit_is_not_called_converged(folder):
    page = (folder / "report.html").read_text(encoding="utf-8")
    assert 'class="verdict bad"' in page
    assert "resampled to W-FRI" in page


@pytest.mark.parametrize("command", ["fit", "report"])
def test_results_are_not_overwritten(run, folder, price_file, command):
    before = {path: path.read_bytes() for path in folder.iterdir()}
    status, _, err = run(command, price_file if command == "fit" else folder, "--out", folder)
    assert status == 1
    assert "--overwrite" in err
    assert {path: path.read_bytes() for path in folder.iterdir()} == before


def test_forecast_from_later_data(run, folder, idata, price_file, returns, tmp_path):
    line = ["forecast", folder, price_file, "--out", tmp_path, "--seed", 2, "--level", 0.01, 0.1]
    assert run(*line)[0] == 0
    assert run(*line, "--horizon", 2)[0] == 1
    status, out, err = run(*line, "--horizon", 2, "--overwrite")
    assert status == 0
    assert "value_at_risk" in out
    assert "msgarch: warning:" in err  # the fit is far too short
    longer = with_new_returns(idata, returns.iloc[N_FITTED:])
    assert_matches(
        column(tmp_path / "forecast.csv", "expected_shortfall", "series", "time", "level"),
        risk(forecast(longer, 2, random_seed=2), [0.01, 0.1])["expected_shortfall"],
    )


def test_backtest_reads_the_file_as_the_fit_did(run, folder, idata, price_file, returns, tmp_path):
    assert run("backtest", folder / "fit.nc", price_file, "--out", tmp_path)[0] == 0
    expected = backtest(idata, returns.iloc[N_FITTED:])
    scores = column(tmp_path / "backtest.csv", "log_score", "series", "time")
    assert_matches(scores, expected["log_score"])
    p_values = column(tmp_path / "coverage.csv", "kupiec_p_value", "series")
    assert_matches(p_values, expected["kupiec_p_value"])


def test_backtest_needs_later_rows(run, folder, prices, tmp_path):
    prices.iloc[:N_FITTED].to_csv(tmp_path / "old.csv")
    status, _, err = run("backtest", folder, tmp_path / "old.csv")
    assert status == 1
    assert "no return after the fit's last" in err


def test_every_window_is_checked_before_the_first_refit(run, folder, prices, tmp_path, monkeypatch):
    monkeypatch.setattr(
        "pymc_msgarch.analysis.backtesting.refitting.sample", lambda **_: pytest.fail("Ran.")
    )
    halted = prices.copy()
    halted.iloc[N_FITTED + 3 :, 0] = 100.0
    halted.to_csv(tmp_path / "later.csv")
    line = ["backtest", folder, tmp_path / "later.csv", "--refit-every", 2, "--window", 5]
    status, _, err = run(*line)
    assert status == 1
    assert "--window is too short" in err


def test_ctrl_c_in_a_refit_stops_the_backtest(
    run, folder, idata, price_file, tmp_path, monkeypatch
):
    def interrupted(**arguments):
        warnings.warn(cut_short_message(chains=2, draws=10), stacklevel=1)
        return idata

    monkeypatch.setattr("pymc_msgarch.analysis.backtesting.refitting.sample", interrupted)
    assert run("backtest", folder, price_file, "--out", tmp_path, "--refit-every", 5)[0] == 130
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("checkpointed", [False, True])
def test_ctrl_c_keeps_the_draws_and_stops(run, idata, tmp_path, monkeypatch, checkpointed):
    def interrupted(**arguments):
        warnings.warn(cut_short_message(chains=2, draws=10), stacklevel=1)
        return idata

    monkeypatch.setattr("pymc_msgarch.sampling.sample.sample", interrupted)
    status, _, err = run("demo", "--out", tmp_path, *["--checkpoint", tmp_path] * checkpointed)
    assert status == 130
    assert ("resume" if checkpointed else "msgarch report") in err.splitlines()[-1]
    assert [path.name for path in tmp_path.iterdir()] == ([] if checkpointed else ["fit.nc"])


def test_each_demo_gets_a_new_folder(run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(
        commands, "_fit", lambda returns, provenance, output, *_: output.write_text("fit.nc", "")
    )
    assert [run("demo")[0] for _ in range(3)] == [0, 0, 0]
    names = sorted(path.name for path in (tmp_path / "results").iterdir())
    assert names == ["demo", "demo-2", "demo-3"]
    assert run("demo", "--out", "results/demo")[0] == 1


@pytest.mark.slow
def test_backtest_with_refits(run, folder, idata, price_file, returns, tmp_path):
    line = ["backtest", folder, price_file, "--out", tmp_path, "--refit-every", 5, "--window", 50]
    assert run(*line, *TINY)[0] == 0
    scores = column(tmp_path / "backtest.csv", "log_score", "series", "time")["S0"]
    fixed = backtest(idata, returns.iloc[N_FITTED:])["log_score"]
    assert list(np.isclose(scores, fixed.sel(series="S0"), rtol=1e-6)) == [True] * 5 + [False] * 5


@pytest.mark.slow
def test_a_checkpointed_fit_extends(run, price_file, tmp_path):
    line = ["fit", price_file, "--frequency", "weekly", "--checkpoint", tmp_path / "state", *TINY]
    assert run(*line, "--out", tmp_path / "short")[0] == 0
    assert run(*line, "--out", tmp_path / "long", "--draws", 20)[0] == 0
    short, long = (
        get_group(load_fit(tmp_path / name / "fit.nc"), "posterior")["mu"]
        for name in ("short", "long")
    )
    assert long.sizes["draw"] == 20
    np.testing.assert_array_equal(long.isel(draw=slice(10)), short)
    assert run(*line, "--out", tmp_path / "other", "--leverage")[0] == 1


@pytest.mark.slow
@pytest.mark.parametrize("data", [[], ["employment"]])
def test_the_demo_converges(tmp_path, data):
    command = [sys.executable, "-m", "pymc_msgarch", "demo", *data]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    assert done.stdout.splitlines()[-1].startswith("Converged.")
    assert (tmp_path / "results" / "demo" / "report.html").exists()
