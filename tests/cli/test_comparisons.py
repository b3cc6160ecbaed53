import numpy as np
import pandas as pd
import pytest

import pymc_msgarch as pmg
from pymc_msgarch.cli.main import main

QUICK = [
    "--draws",
    "8",
    "--tune",
    "4",
    "--chains",
    "2",
    "--cores",
    "1",
    "--seed",
    "1",
    "--no-progress",
]


@pytest.fixture
def data(tmp_path):
    time = pd.bdate_range("2021-01-04", periods=90, name="date")
    returns = pd.DataFrame(np.random.default_rng(0).normal(size=(90, 4)), time, list("ABCD"))
    returns.to_csv(tmp_path / "returns.csv")
    (tmp_path / "sectors.csv").write_text("ticker,sector\nD,oil\nC,bank\nB,oil\nA,bank\nZ,food\n")
    return [str(tmp_path / "returns.csv"), "--kind", "returns", "--out", str(tmp_path / "out")]


def test_compare_writes_a_table_and_a_picture(data, tmp_path, capsys):
    assert main(["compare", *data, "--n-regimes", "1", "2", *QUICK]) == 0
    assert "Choose 1 regime." in capsys.readouterr().out
    assert pd.read_csv(tmp_path / "out/regime_comparison.csv")["n_regimes"].tolist() == [1, 2]
    assert (tmp_path / "out/regime_comparison.png").read_bytes().startswith(b"\x89PNG")
    assert main(["compare", *data, *QUICK]) == 1
    assert "give --overwrite" in capsys.readouterr().err


@pytest.mark.extended
def test_given_priors_and_their_sensitivity(data, tmp_path, capsys):
    sectors, out = str(tmp_path / "sectors.csv"), tmp_path / "out"
    given = ["--clusters", sectors, "--comovement-groups", sectors, "--base-measure", "persistence"]
    assert main(["fit", *data, *given, "--show", "A", *QUICK]) == 0
    fit = pmg.load_fit(out / "fit.nc")
    for by in ("dynamics", "comovement"):
        assert pmg.adjusted_rand_index(pmg.partition(fit, by=by)[0].values, [0, 1, 0, 1]) == 1
    assert pd.read_csv(out / "spells.csv")["periods"].sum() == 360

    assert main(["sensitivity", str(out), "--precision", "100", *QUICK]) == 0
    assert pd.read_csv(out / "sensitivity.csv")["method"].tolist() == ["fitted", "refitted"]
    assert "The value at risk" in capsys.readouterr().out
    assert main(["sensitivity", str(out), "--discount", "0.2", "--overwrite"]) == 1
    assert "--discount must be a fixed setting" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("text", "words"), [("A,x\nB,x\n", "nothing for series 'C', 'D'"), ("A,x,y\n", "two columns")]
)
@pytest.mark.parametrize("flag", ["--clusters", "--comovement-groups"])
def test_a_faulty_file_of_labels_is_refused(data, tmp_path, capsys, flag, text, words):
    (tmp_path / "labels.csv").write_text(text)
    assert main(["fit", *data, flag, str(tmp_path / "labels.csv"), *QUICK]) == 1
    assert words in capsys.readouterr().err
