import logging

import numba
import numpy as np
import pymc as pm
import pytest
import xarray as xr
from scipy import stats

from pymc_msgarch.kernels.model.cluster_prior import count_distribution
from pymc_msgarch.model.panel import panel_model
from pymc_msgarch.sampling.sample import sample
from pymc_msgarch.sampling.starts import dispersed_starts
from pymc_msgarch.steps import notices
from pymc_msgarch.steps.assignment import Sweep
from pymc_msgarch.steps.paper import klaassen
from pymc_msgarch.steps.paper.means import MeanStep
from tests.panels import interpreted, logp_function, short_fit, small_returns

RETURNS = small_returns(ragged=True)
BARE = {"chains": 1, "random_seed": 1, "compute_convergence_checks": False}


def assert_same_draws(first, second):
    for name, values in first.posterior.data_vars.items():
        xr.testing.assert_equal(values, second.posterior[name])


@pytest.mark.parametrize(
    "start_method",
    ["fork", *(pytest.param(name, marks=pytest.mark.slow) for name in ("spawn", "forkserver"))],
)
def test_one_seed_gives_the_same_draws_on_one_core_or_two(start_method):
    with pm.Model() as model:
        panel_model(RETURNS, precision=pm.LogNormal("precision", 4, 0.5), truncation=20)
    options = {"draws": 3, "chains": 2, "tune": 12, "sampler": "default", "keep_paths": True}
    alone = short_fit(model, **options)
    assert_same_draws(alone, short_fit(model, cores=2, mp_ctx=start_method, **options))
    assert not np.array_equal(*alone.posterior["mu"])


def test_a_bare_call_finds_the_steps_and_says_what_many_paths_cost(monkeypatch, caplog):
    monkeypatch.setattr(notices, "_CELLS_WORTH_A_NOTE", RETURNS.size)
    with panel_model(RETURNS), interpreted(), caplog.at_level(logging.INFO, "pymc"):
        trace = pm.sample(10, tune=32, progressbar=True, **BARE)
    assert "MB of regime paths" in caplog.text
    assert trace.sample_stats["path_acceptance"].mean() > 0.5
    assert trace.sample_stats["jump_acceptance"].notnull().any()
    assert trace.posterior["states"].dtype == np.int8


@pytest.mark.slow
def test_a_compiled_bare_call_beside_nuts_on_two_cores():
    with pm.Model():
        trend = pm.Normal("slope") * np.linspace(0, 1, len(RETURNS))
        panel_model(RETURNS, mean=trend, concentration=pm.Gamma("concentration", 2, 1))
        traces = [pm.sample(10, tune=32, **BARE | {"chains": 2, "cores": n}) for n in (1, 2)]
    assert {"tree_depth", "path_acceptance"} <= set(traces[0].sample_stats)
    assert_same_draws(*traces)


def test_the_papers_sampler_is_its_six_steps_and_takes_options():
    model = panel_model(RETURNS)
    steps = Sweep(model=model, sampler="paper", klaassen_paths={"block_length": 7}).methods
    names = ["sticks", "transitions", "atoms", "means", "garch", "klaassen_paths"]
    assert [step.name for step in steps] == names
    assert steps[-1].block_length == 7
    with pytest.raises(ValueError, match=r"No step is called \['paths'\]"):
        Sweep(model=model, paths={})
    with pytest.raises(ValueError, match="sampler must be one of"):
        sample(model=model, sampler="nuts")
    with pytest.raises(ValueError, match="MeanStep updates mu"):
        MeanStep([model["alpha"]], model=model)


def test_starts_lie_apart_and_have_a_density():
    model = panel_model(small_returns(40, 8), stationary=True)
    starts, logp = dispersed_starts(model, 4, np.random.default_rng(0)), logp_function(model)
    assert all(np.isfinite(logp(start)) for start in starts)
    for name in ("cluster", "beta_logit__", "states"):
        assert len({start[name].tobytes() for start in starts}) == 4


def test_the_users_start_is_taken_and_checked():
    with pytest.raises(ValueError, match=r"series 'A' .*starts with a mu that does not fall"):
        short_fit(panel_model(RETURNS), initvals={"mu": np.tile([0.0, 1.0], (3, 1))})


def test_stalled_paths_and_a_binding_truncation_warn(monkeypatch, caplog):
    monkeypatch.setattr(klaassen, "update_paths", lambda *arguments: (0.01, 0.0))
    model = panel_model(RETURNS, truncation=2, precision=2.0, mean_spread=5.0)
    options = {"tune": 30, "chains": 2, "cores": 1, "sampler": "paper", "progressbar": False}
    with pytest.warns(UserWarning) as caught, caplog.at_level(logging.WARNING, "pymc"):
        sample(30, model=model, random_seed=1, **options)
    warned = " ".join(str(warning.message) for warning in caught)
    assert "have not converged" in warned or "effective sample size" in warned
    for phrase in ("paths hardly move: 1.0%", "last of the 2 components"):
        assert phrase in warned
        # The steps say so too, once a chain, which is what a bare pm.sample shows.
        assert caplog.text.count(phrase) == 2


def test_a_compilation_is_announced_once(caplog):
    def compile_kernel():
        def fresh():
            return 1

        fresh.__module__ = "pymc_msgarch.kernels.numerics.jit"
        return numba.njit(fresh)()

    with caplog.at_level(logging.INFO, "pymc"), notices.announcing_compilation():
        assert "Compiling" not in caplog.text
        with notices.announcing_compilation():
            compile_kernel()
        compile_kernel()
    assert caplog.text.count("Compiling the sampler") == 1


@pytest.mark.parametrize("discount", [0.0, pytest.param(0.3, marks=pytest.mark.slow)])
def test_without_data_the_cluster_count_follows_the_pitman_yor_formula(discount):
    given = dict.fromkeys(["init_variance", "gamma_max", "base_mean", "base_sd"], 1.0)
    model = panel_model(
        np.full((1, 4), np.nan),
        n_regimes=1,
        discount=discount,
        concentration=1.0,
        mean_spread=2.0,
        **given,
    )
    # Without data the paper's proposal is slow to cross these terms' tails, so cluster on mu.
    model = pm.do(model, dict.fromkeys(["gamma", "alpha", "beta"], np.full((4, 1), 0.3)))
    counts = short_fit(model, 3000, tune=100).posterior["n_clusters"].values.reshape(15, -1, 1)
    batches = (counts == np.arange(1, 5)).mean(axis=1)
    assert stats.ttest_1samp(batches, count_distribution(4, 1.0, discount)).pvalue.min() > 1e-3 / 4
