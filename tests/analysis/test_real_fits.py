"""The analysis and ArviZ on traces that the sampler made."""

import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pytest

import pymc_msgarch as pmg
from pymc_msgarch.compat.arviz import get_group

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:The chains have not converged")]
SETTINGS = {"chains": 2, "cores": 1, "random_seed": 1, "progressbar": False}


def test_compare_prefers_two_regimes_on_the_papers_simulation():
    returns, _ = pmg.simulate_paper(random_seed=1)
    scored = {}
    for name, n_regimes in (("one", 1), ("two", 2)):
        model = pmg.panel_model(returns, n_regimes=n_regimes)
        idata = pmg.sample(200, tune=300, model=model, **SETTINGS)
        scored[name] = pmg.with_log_likelihood(idata, by="time")
    table = az.compare(scored)
    print(table.to_string())
    assert table.index[0] == "two"
    assert abs(table.loc["one", "elpd_diff"]) > 4 * table.loc["one", "dse"]


def test_smoothing_agrees_with_the_sampled_paths_and_arviz_reads_the_trace(tmp_path):
    returns = pmg.load_currencies().iloc[-120:, :3].copy()
    returns.iloc[:15, 0] = returns.iloc[60, 1] = np.nan
    model = pmg.panel_model(returns, innovations="t", leverage=True, scale=True, name="fx")
    pmg.save_fit(
        pmg.sample(500, tune=200, model=model, keep_paths=True, **SETTINGS), tmp_path / "a"
    )
    idata = pmg.load_fit(tmp_path / "a")

    # Given the parameters, each sampled path is a draw from what the smoother computes.
    states = get_group(idata, "posterior")["fx::states"].values
    smoothed = pmg.regime_probabilities(idata, max_draws=None).sel(regime=1).values
    error = states.mean(axis=(0, 1)) - smoothed
    assert np.nanmax(np.abs(error)) < 5 * 0.5 / np.sqrt(1000)

    assert len(az.summary(idata, var_names=["fx::beta", "fx::dof"])) == 7
    plt.close("all")
    az.plot_trace(idata, var_names=["fx::dof"])
    az.plot_rank(idata, var_names=["fx::dof"])
    assert len(plt.get_fignums()) == 2
    plt.close("all")
    assert np.isfinite(pmg.predictive_checks(idata, random_seed=1).to_dataarray()).all()
