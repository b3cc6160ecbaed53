"""Fits saved by earlier releases must keep opening. Add a file for each format; never remake one.

format_1.nc, written under PyMC 5.28 and ArviZ 0.23 from the European Central Bank's rates, is the
fit.nc of `load_currencies().iloc[-40:, :3].to_csv("rates.csv")` and

    msgarch fit rates.csv --out fit --innovations t --leverage --truncation 6 --concentration 1
        --draws 10 --tune 50 --chains 2 --seed 1
"""

from pathlib import Path

import h5py
import numpy as np
import pytest

import pymc_msgarch as pmg
from pymc_msgarch._format import FORMAT_VERSION
from pymc_msgarch.analysis.fit import read_fit
from pymc_msgarch.cli.provenance import Provenance


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_every_format_opens_and_can_be_analysed(version):
    path = Path(__file__).parent / "saved_fits" / f"format_{version}.nc"
    idata = pmg.load_fit(path)
    fit = read_fit(idata)
    returns = pmg.load_currencies().loc["2024-03-29":"2024-12-27"].iloc[:, :3]
    assert list(fit.series) == list(returns.columns)
    assert list(fit.time) == list(returns.index)
    np.testing.assert_allclose(fit.returns.T, returns, atol=1e-12)
    with h5py.File(path) as file:
        for name in ("mu", "gamma", "alpha", "beta", "leverage", "transition", "dof", "cluster"):
            np.testing.assert_array_equal(fit.variable(name), file["posterior"][name])
    assert Provenance.of(idata).source == "rates.csv"

    assert f"beta[{returns.columns[0]}, 0]" in pmg.diagnose(idata).index
    assert pmg.partition(idata).shape == (3, 2)
    np.testing.assert_allclose(pmg.regime_probabilities(idata).sum("regime"), 1)
    risk = pmg.risk(pmg.forecast(idata, 1, random_seed=0))
    assert (risk["expected_shortfall"] > risk["value_at_risk"]).all()
