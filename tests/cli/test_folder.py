"""A folder holds one fit's results, whatever is interrupted or run twice. Sampling is mocked."""

import shutil
import subprocess
import sys
import warnings

import h5py
import numpy as np
import pandas as pd
import pytest

from pymc_msgarch.cli import commands, output
from pymc_msgarch.cli.main import main
from pymc_msgarch.compat.arviz import get_group
from pymc_msgarch.sampling.interrupts import cut_short_message
from pymc_msgarch.storage import load_fit, save_fit
from tests.traces import build_trace, weekly_frame

RETURNS = weekly_frame(np.random.default_rng(0).normal(size=(20, 2)))
OLD_MU, NEW_MU = 1.0, 2.0


def trace(mu, **more):
    return build_trace(RETURNS, mu=np.full((2, 4, 2, 2), mu), **more)


def mu_of(folder):
    with h5py.File(folder / "fit.nc") as file:
        return file["posterior/mu"][:].mean()


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()}


def press_ctrl_c(*_):
    raise KeyboardInterrupt


@pytest.fixture
def fit(run, prices, tmp_path, monkeypatch):
    """Run `msgarch fit` into "out", with `meanwhile` called in place of sampling."""
    monkeypatch.chdir(tmp_path)
    prices.to_csv("prices.csv")
    monkeypatch.setattr("pymc_msgarch.model.panel.panel_model", lambda *_, **__: None)
    monkeypatch.setattr("pymc_msgarch.cli.report.render.render_report", lambda *_: "new report")

    def fit(*flags, meanwhile=lambda: None):
        def sample(**_):
            meanwhile()
            return trace(NEW_MU)

        monkeypatch.setattr("pymc_msgarch.sampling.sample.sample", sample)
        return run("fit", "prices.csv", "--out", "out", "--no-comovement", *flags)

    return fit


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    """Fits to copy, since saving one takes longer than most of these tests."""
    folder = tmp_path_factory.mktemp("saved")
    save_fit(trace(OLD_MU), folder / "plain.nc")
    save_fit(trace(OLD_MU, mean=np.zeros(20)), folder / "regressors.nc")
    return folder


@pytest.fixture
def finished(saved, tmp_path):
    """An earlier result, among the user's own files."""
    folder = tmp_path / "out"
    folder.mkdir()
    shutil.copy(saved / "plain.nc", folder / "fit.nc")
    for name in ("report.html", "risk.csv", "notes.txt", "backtest.csv"):
        (folder / name).write_text("old")
    (folder / "forecast.csv").write_text("series,time,level,sd")
    return folder


def test_a_second_run_is_refused_while_the_first_samples(fit, saved, tmp_path, monkeypatch):
    monkeypatch.setattr(output, "_LOCK_PATIENCE", 0, raising=False)
    statuses = []

    def start_others():
        if not statuses:
            statuses.append(main(["fit", "prices.csv", "--out", "out", "--overwrite"]))
            statuses.append(main(["forecast", "other.nc", "--out", "out"]))

    shutil.copy(saved / "plain.nc", "other.nc")
    status, _, err = fit("--overwrite", meanwhile=start_others)
    assert (status, statuses) == (0, [1, 1])
    assert err.count("another run is writing to out") == 2
    assert not list((tmp_path / "out").glob(".*"))


def test_different_analyses_of_one_fit_run_side_by_side(run, finished):
    with output.Output(finished, True, "backtest") as busy:
        busy.lock()
        assert run("forecast", finished, "--overwrite")[0] == 0


@pytest.mark.parametrize("stage", ["sampling", "analysis", "writing"])
def test_ctrl_c_keeps_the_finished_result_and_the_new_draws(fit, finished, monkeypatch, stage):
    def cut_short():
        if stage == "sampling":
            warnings.warn(cut_short_message(chains=2, draws=4), stacklevel=1)

    if stage == "analysis":
        monkeypatch.setattr(commands, "analyse", press_ctrl_c)
    monkeypatch.setattr(output.Output, "write_table", press_ctrl_c)
    before = contents(finished)
    with warnings.catch_warnings(action="ignore"):  # as under PYTHONWARNINGS=ignore
        status, _, err = fit("--overwrite", meanwhile=cut_short)
    assert status == 130
    assert contents(finished) == before
    assert mu_of(finished / "unfinished") == NEW_MU
    assert "msgarch report out/unfinished" in err
    assert ("Computing" in err) == (stage != "sampling")


def test_overwriting_moves_earlier_forecasts_and_leaves_the_user_s_files(fit, finished):
    assert fit("--overwrite")[0] == 0
    now = contents(finished)
    assert mu_of(finished) == pd.read_csv(finished / "parameters.csv")["mean"][0] == NEW_MU
    assert (now["notes.txt"], now["backtest.csv"]) == (b"old", b"old")
    assert "forecast.csv" not in now
    assert [path.name for path in finished.iterdir() if path.is_dir()] == ["earlier-fit"]
    assert list(contents(finished / "earlier-fit")) == ["forecast.csv"]


@pytest.mark.parametrize("checkpoint", ["state", "."])
def test_a_checkpointed_fit_finishes_after_ctrl_c_in_the_analysis(
    fit, tmp_path, monkeypatch, checkpoint
):
    with monkeypatch.context() as patch:
        patch.setattr(commands, "analyse", press_ctrl_c)
        assert fit("--checkpoint", checkpoint)[0] == 130
    assert fit("--checkpoint", checkpoint)[0] == 0
    assert mu_of(tmp_path / "out") == NEW_MU
    assert (tmp_path / "out" / "report.html").exists()


def test_a_failed_analysis_keeps_the_draws(fit, run, tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(commands, "analyse", lambda *_: 1 / 0)
        assert "'msgarch report out' analyses" in fit()[2]
    assert "finish it with 'msgarch report out'" in fit()[2]
    assert run("report", "out")[0] == 0


def test_a_new_report_drops_tables_that_no_longer_apply(fit, run, saved, finished):
    shutil.copy(saved / "regressors.nc", finished / "fit.nc")
    assert run("report", finished, "--overwrite")[0] == 0
    assert not (finished / "risk.csv").exists()


@pytest.mark.parametrize("command", ["report", "forecast"])
def test_results_are_not_put_beside_another_fit(run, saved, finished, command):
    shutil.copy(saved / "regressors.nc", finished / "other.nc")
    status, _, err = run(command, finished / "other.nc", "--overwrite")
    assert status == 1
    assert "holds another fit" in err


def test_an_input_file_is_never_replaced(run, prices, tmp_path):
    prices.to_csv(tmp_path / "volatility.csv")
    status, _, err = run("fit", tmp_path / "volatility.csv", "--out", tmp_path, "--overwrite")
    assert status == 1
    assert "would replace" in err


def test_advice_names_no_python_argument(run, saved, tmp_path):
    shutil.copytree(saved, tmp_path, dirs_exist_ok=True)
    assert "Give more --paths" in run("forecast", tmp_path / "plain.nc", "--level", 1e-4)[2]
    err = run("forecast", tmp_path / "regressors.nc", "--overwrite")[2]
    assert "regressors" in err
    assert "mean=" not in err


def test_a_killed_run_s_files_are_cleared(run, finished):
    (finished / ".msgarch-fit.partial" / "new").mkdir(parents=True)
    (finished / ".msgarch-report.lock").touch()
    assert run("forecast", finished, "--overwrite")[0] == 0
    assert not list(finished.glob(".*"))


@pytest.mark.slow
def test_two_processes_started_together_leave_one_result(prices, tmp_path):
    prices.to_csv(tmp_path / "prices.csv")
    line = "fit prices.csv --out out --draws 10 --tune 10 --chains 2 --cores 1 --series"
    command = [sys.executable, "-m", "pymc_msgarch", *line.split()]
    runs = {name: subprocess.Popen([*command, name], cwd=tmp_path) for name in ("S0", "S1")}
    (winner,) = [name for name, process in runs.items() if process.wait() == 0]
    fitted = get_group(load_fit(tmp_path / "out" / "fit.nc"), "posterior")["series"]
    assert {*fitted.values, *pd.read_csv(tmp_path / "out" / "risk.csv")["series"]} == {winner}
