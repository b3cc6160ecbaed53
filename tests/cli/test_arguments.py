import inspect
import subprocess
import sys
import warnings
from argparse import Namespace

import pandas as pd
import pytest

from pymc_msgarch.cli import arguments, commands
from pymc_msgarch.cli.checks import check_horizon
from pymc_msgarch.cli.messages import in_flags
from pymc_msgarch.model.panel import panel_model
from pymc_msgarch.readers import read_returns
from pymc_msgarch.readers.context import CHOICES
from pymc_msgarch.sampling.sample import sample


def keywords(function):
    return set(inspect.signature(function).parameters)


def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "pymc_msgarch", "fit", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "--n-regimes" in done.stdout
    assert "argparse" in imported
    assert not imported & {"numpy", "pandas", "pymc", "numba", "matplotlib"}


@pytest.mark.parametrize("command", ["demo", "fit", "forecast", "backtest", "report"])
def test_each_command_has_help(run, command):
    status, out, _ = run(command, "--help")
    assert status == 0
    assert out.startswith(f"usage: msgarch {command}")


def test_flags_follow_the_library():
    assert set(arguments.READER_FLAGS) == keywords(read_returns) - {"path", "quiet"}
    assert set(arguments.MODEL_FLAGS) == keywords(panel_model) - {
        "returns",
        "mean",
        "name",
        "transition_shift",
        "variance_shift",
    }
    assert set(arguments.SAMPLING_FLAGS) <= keywords(sample)
    for name in set(CHOICES) - {"decimal"}:
        assert set(arguments.READER_FLAGS[name]["choices"]) == set(CHOICES[name]) - {None}


@pytest.mark.parametrize(
    ("message", "reworded"),
    [
        ("(date_order='dmy')\nor decimal=','", "(--date-order dmy) or --decimal ','"),
        ("give column=, or series= to choose", "give --column, or --series to choose"),
        ("read column='Adj Close'", "read --column 'Adj Close'"),
        ("min_stay=1.5 with scale=True", "--min-stay 1.5 with --scale"),
        ("min_stay must be below 1; try scale=False", "--min-stay must be below 1; try --no-scale"),
        ("cannot read min_stay.csv or 'n_regimes'", "cannot read min_stay.csv or 'n_regimes'"),
        ("series 'kind=x' and rescale=2", "series 'kind=x' and rescale=2"),
    ],
)
def test_keywords_in_messages_become_flags(message, reworded):
    assert in_flags(message) == reworded


@pytest.mark.parametrize(
    ("line", "status", "message"),
    [
        ("", 2, "required: COMMAND"),
        ("fit prices.csv", 2, "required: --out"),
        ("fit prices.csv --out o --draws 0", 2, "--draws: must be at least 1"),
        ("fit prices.csv --out o --level 0.95", 2, "tail probability"),
        ("fit prices.csv --out o --end 31/12/2020", 2, "must be a date like"),
        ("fit absent.csv --out o", 1, "no such file or folder: absent.csv"),
        (
            "fit unclear.csv --out o",
            1,
            "row 2: '01/02/2024' could be 2024-02-01 (--date-order dmy)",
        ),
        ("fit prices.csv --out prices.csv/o", 1, "prices.csv is a file"),
        ("fit prices.csv --out o --start 2030-01-01", 1, "no returns lie between"),
        ("fit prices.csv --out o --show S9", 1, "--show names 'S9'"),
        ("fit prices.csv --out o --discount 2", 1, "discount"),
        ("fit prices.csv --out o --level 0.05 0.05", 2, "--level: repeats 0.05"),
        ("report . --level 0.05 --level 0.01 0.05", 2, "--level: repeats 0.05"),
        ("fit prices.csv --out o --horizon 30000", 1, "--horizon must be at most 20,833"),
        ("demo --horizon 30000 --out a/b", 1, "--horizon must be at most"),
        (
            "fit prices.csv --out o --series S0 --frequency quarterly",
            1,
            "needs more than 10 periods",
        ),
        ("fit prices.csv --out o --truncation 1000001", 1, "--truncation must be at most"),
        ("fit prices.csv --out o --n-regimes 200", 1, "--n-regimes must be at most 127"),
        ("fit prices.csv --out o --draws 1000000000000", 1, "--chains, and leave --keep-paths"),
        (f"fit prices.csv --out o --tune {10**400}", 1, "fewer --draws, --tune"),
        ("fit prices.csv --out o --chains 10000000 --cores 2", 1, "fewer cores, chains"),
        ("fit prices.csv --out o --weights equal --no-comovement", 1, "needs co-movement"),
        ("fit prices.csv --out o --weights absent.csv", 1, "no such file"),
        ("fit prices.csv --out o --weights unclear.csv", 1, "no series is named"),
        ("fit prices.csv --out o --compound", 1, "only with --weights"),
        ("fit prices.csv --out o --weights equal --compound decimal", 1, "are in percent"),
        ("fit prices.csv --out o --skew 0.1", 1, "--skew applies only with --innovations skewt"),
        ("report .", 1, "fit.nc: No such file"),
        ("forecast prices.csv", 1, "not a saved fit"),
        ("backtest . prices.csv --window 50", 1, "only with --refit-every"),
    ],
)
def test_a_failure_is_one_line_and_writes_nothing(
    run, prices, tmp_path, monkeypatch, line, status, message
):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("pymc_msgarch.sampling.sample.bind", lambda *_: pytest.fail("It sampled."))
    prices.to_csv("prices.csv")
    (tmp_path / "unclear.csv").write_text("Date,A\n01/02/2024,10\n01/03/2024,11\n")
    actual, out, err = run(*line.split())
    assert (actual, out) == (status, "")
    assert err.splitlines()[-1].startswith("msgarch: error: ")
    assert message in err.splitlines()[-1]
    assert len(list(tmp_path.iterdir())) == 2


def test_a_horizon_must_end_within_the_calendar():
    quarters = pd.date_range("2000-03-31", periods=20, freq="QE")
    with pytest.raises(ValueError, match="past the last possible date"):
        check_horizon(pd.Index(["A"]), quarters, Namespace(horizon=33_000, paths=4000))


def raised_from(error, cause):
    error.__cause__ = cause
    return error


@pytest.mark.parametrize(
    ("error", "status", "message"),
    [
        (MemoryError(), 1, "error: out of memory. Use fewer --draws"),
        (raised_from(RuntimeError("Chain 0"), MemoryError("8 GiB")), 1, "out of memory (8 GiB)"),
        (EOFError(), 1, "a worker process died"),
        (raised_from(SystemError(), KeyboardInterrupt()), 130, "msgarch: interrupted"),
    ],
)
def test_a_failure_names_its_cause(run, monkeypatch, error, status, message):
    def fail(_):
        raise error

    monkeypatch.setattr(commands, "demo", fail)
    actual, _, err = run("demo")
    assert actual == status
    assert message in err


def test_libraries_notices_to_programmers_are_not_shown(run, monkeypatch):
    def warn(_):
        warnings.warn("ArviZ is undergoing a major refactor", FutureWarning, stacklevel=1)
        warnings.warn("About the data", stacklevel=1)

    monkeypatch.setattr(commands, "demo", warn)
    assert run("demo") == (0, "", "msgarch: warning: About the data\n")
