import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from pymc_msgarch.analysis.clusters.agreement import variation_of_information
from pymc_msgarch.data.currencies import load_currencies

pytestmark = pytest.mark.slow

EXAMPLES = Path(__file__).parents[1] / "examples"
SHORT = ["--draws", "20", "--tune", "20", "--chains", "2", "--cores", "1"]


def run(script, *arguments, status=0):
    command = [sys.executable, EXAMPLES / script, *arguments]
    environment = os.environ | {"MPLBACKEND": "agg"}
    done = subprocess.run(command, capture_output=True, text=True, env=environment)
    assert done.returncode == status, done.stdout + done.stderr
    return done.stdout + done.stderr


def test_the_simulation_study_reuses_its_fits_and_only_matching_ones(tmp_path):
    study = ["paper/simulation.py", "--series", "6", "--periods", "80", "--out", tmp_path, *SHORT]
    run(*study)
    tables, sampled_at = (
        (tmp_path / "tables.md").read_text(),
        (tmp_path / "paper.nc").stat().st_mtime,
    )
    assert set(pd.read_csv(tmp_path / "clusters.csv")["fit"]) == {"paper", "default", "truth"}
    assert (tmp_path / "default_recovery.png").exists()

    run(*study)
    assert (tmp_path / "paper.nc").stat().st_mtime == sampled_at
    assert (tmp_path / "tables.md").read_text() == tables
    assert "other returns" in run(*study, "--seed", "2", status=1)
    assert "another concentration" in run(*study, "--concentration", "3", status=1)

    timings = run("benchmarks/analysis.py", tmp_path / "default.nc", "--only", "partition")
    assert "| `partition` |" in timings


def test_the_stock_study_matches_its_files_by_name(tmp_path):
    prices = np.exp(load_currencies().iloc[:100, :4].cumsum() / 100).rename(columns={"BRL": "NA"})
    prices.to_csv(tmp_path / "prices.csv")
    firms = pd.DataFrame(
        {"size": [1, 2, 3, 6], "cluster_regime1": [1, 1, 1, 2], "cluster_regime2": [1, 1, 2, 2]},
        index=prices.columns[::-1],
    )
    firms.to_csv(tmp_path / "firms.csv")
    out = tmp_path / "out"
    run(
        *("paper/stocks.py", tmp_path / "prices.csv", "--fits", "long_lived", "--out", out, *SHORT),
        *("--attributes", tmp_path / "firms.csv", "--columns", "size"),
        *("--reference", tmp_path / "firms.csv", "--over-time", tmp_path / "prices.csv"),
    )
    assert (pd.read_csv(out / "parameters.csv")["stay"] >= 0.9).all()
    profile = pd.read_csv(out / "profiles.csv").query("regime == 0")
    assert profile["n_series"] @ profile["size"] == pytest.approx(12)
    found = pd.read_csv(out / "partitions.csv", keep_default_na=False, index_col="series")
    distance = variation_of_information(found["regime 0"], firms["cluster_regime1"], True)
    assert pd.read_csv(out / "agreement.csv")["normalised distance"][0] == pytest.approx(distance)
