"""Panels among the rest of PyMC."""

import numpy as np
import pymc as pm
import pytest
from pymc.model.transform.optimization import freeze_dims_and_data
from scipy import stats

from pymc_msgarch.distributions.atoms import Atoms
from pymc_msgarch.distributions.clustered import Clustered
from pymc_msgarch.distributions.markov_path import MarkovPath
from pymc_msgarch.distributions.msgarch import MSGARCH
from pymc_msgarch.distributions.sticks import Allocation, PitmanYorSticks, stick_weights
from pymc_msgarch.distributions.transition import TransitionMatrix
from pymc_msgarch.model.panel import panel_model
from pymc_msgarch.steps.assignment import Sweep
from pymc_msgarch.steps.binding.hierarchy import bind
from pymc_msgarch.steps.paper.klaassen import KlaassenPathStep
from pymc_msgarch.steps.paper.means import MeanStep
from pymc_msgarch.trace.convergence import ConvergenceWarning
from pymc_msgarch.trace.fit import read_fit
from tests.enumeration import path_posterior
from tests.panels import initial_point, interpreted, natural_values, short_fit, small_returns

RETURNS = small_returns()
pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def small_model(**options):
    return panel_model(RETURNS, **{"truncation": 4, "concentration": 1.0} | options)


def moved(trace, name):
    return len(np.unique(trace.posterior[name].values[0], axis=0)) > 1


@pytest.mark.slow
def test_a_regressor_is_sampled_by_nuts_beside_the_steps():
    factor = np.random.default_rng(5).normal(size=len(RETURNS))
    with pm.Model() as model:
        loading = pm.Normal("loading", 0, 5, shape=3)
        returns = RETURNS / [10, 20, 30] + np.outer(factor, [1.0, -2.0, 0.0])
        mean = pm.Data("factor", factor)[:, None] * loading
        assert panel_model(returns, mean=mean, truncation=4, init_variance=0.02) is model
    trace = short_fit(model, 15, tune=40, nuts={"max_treedepth": 3})
    assert "tree_depth" in trace.sample_stats and "garch_acceptance" in trace.sample_stats
    np.testing.assert_allclose(
        trace.posterior["loading"].mean(("chain", "draw")), [1, -2, 0], atol=0.3
    )
    expected = np.outer(trace.posterior["loading"][0, -1], factor)
    with pytest.warns(ConvergenceWarning):
        np.testing.assert_allclose(read_fit(trace).mean[-1], expected)


def test_two_panels_in_one_model():
    with pm.Model() as model:
        small_model(name="stocks")
        panel_model(small_returns(25, 2), n_regimes=3, truncation=5, name="rates")
        with pytest.raises(ValueError, match="already holds a panel of this name"):
            small_model(name="stocks")
    trace = short_fit(model)
    assert read_fit(trace, panel="stocks", warn=False).terms.shape == (5, 3, 2, 5)
    assert read_fit(trace, panel="rates", warn=False).terms.shape == (5, 2, 3, 5)
    assert moved(trace, "stocks::mu") and moved(trace, "rates::mu")
    assert {"stocks::path_acceptance", "rates::path_acceptance"} <= set(trace.sample_stats)
    with pytest.raises(ValueError, match="serves one panel"):
        MeanStep(model=model)


@pytest.mark.parametrize("fix", [pm.do, pm.observe])
def test_any_variable_may_be_fixed_and_the_others_still_move(fix):
    model = small_model(innovations="t")
    start = initial_point(model)
    for name, value in natural_values(model, start).items():
        fixed = fix(model, {name: value})
        sweep = Sweep(model=fixed, sampler="paper")
        for seed, step in enumerate(sweep.methods):
            step.rng = np.random.default_rng(seed)
        point = first = {v.name: start[v.name] for v in fixed.value_vars}
        unmoved = set(point)
        for _ in range(300):
            point, _ = sweep.step(point)
            unmoved = {key for key in unmoved if np.array_equal(point[key], first[key])}
            if unmoved <= {"cluster"}:
                break
        assert unmoved <= {"cluster"}, name
        assert set(sweep.vars) == set(fixed.value_vars), name


def test_what_pm_do_cuts_off_follows_its_prior():
    model = small_model(transition_precision=4.0)
    cut = pm.do(model, {"states": np.zeros((3, 40), "int8"), "cluster": np.zeros((3, 2), "int64")})
    posterior = short_fit(cut, 300).posterior
    stick, common = posterior["sticks"][0, :, 0, 0], posterior["common_transition"][0, :, 0, 0]
    assert stats.kstest(stick, "uniform").pvalue > 1e-3
    assert stats.kstest(common, stats.beta(0.5, 0.5).cdf).pvalue > 1e-3
    assert np.corrcoef(common, posterior["transition"][0, :, 0, 0, 0])[0, 1] > 0.7


@pytest.mark.slow
def test_freezing_and_set_data_keep_the_steps():
    model = small_model()
    pm.set_data({"mean_spread": 1e-6}, model=model)
    posterior = short_fit(freeze_dims_and_data(model)).posterior
    own = np.take_along_axis(
        posterior["mu_atom"].values[0, -1].T, posterior["cluster"].values[0, -1], 0
    )
    np.testing.assert_allclose(posterior["mu"][0, -1], own, atol=1e-4)
    with pytest.raises(TypeError, match="order_by"):
        pm.set_data({"order_by": 0}, model=model)


def test_predictive_sampling_and_the_graph():
    model = small_model(mean=np.full(40, 1e3))
    trace = short_fit(model, keep_paths=True)
    assert trace.posterior["states"].dtype == np.int8
    with model, interpreted():
        prior = pm.sample_prior_predictive(4, random_seed=1)
        again = pm.sample_posterior_predictive(trace, var_names=["returns"], progressbar=False)
        edges = pm.model_graph.ModelGraph(model).make_compute_graph()
    assert prior.prior_predictive["returns"].shape == (1, 4, 3, 40)
    assert read_fit(prior, group="prior").terms.shape == (4, 3, 2, 5)
    assert abs(again.posterior_predictive["returns"].median() - 1e3) < 100
    assert {"mu", "gamma", "alpha", "beta", "states", "mean"} <= edges["returns"]
    assert {"cluster", "beta_atom"} <= edges["beta"]


@pytest.mark.slow
def test_compiled_forward_sampling_and_graphviz_give_no_warnings():
    with small_model(innovations="t") as model:
        assert pm.sample_prior_predictive(2).prior["states"].shape == (1, 2, 3, 40)
    assert "MSGARCH" in pm.model_to_graphviz(model).source


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        (lambda m: pm.Potential("tilt", -m["alpha"].sum()), "'tilt' depends on 'alpha'"),
        (lambda m: pm.Potential("few", -1.0 * m["n_clusters"].sum()), "'few' depends on 'cluster'"),
        (lambda m: pm.Normal("z", m["states"].mean(), observed=1), "'z' depends on 'states'"),
        (lambda m: pm.Normal("next", m["mu"]), "'next' depends on 'mu'"),
    ],
)
def test_an_extra_term_is_refused_by_name(extra, message):
    with small_model() as model:
        pm.Deterministic("harmless", model["alpha"] + model["beta"])
        pm.Normal("alike", shape=model["mu"].shape)
        assert Sweep(sampler="paper").vars
        extra(model)
        with pytest.raises(ValueError, match=message):
            Sweep(sampler="paper")


@pytest.mark.slow
def test_an_extra_term_is_honoured_by_another_sampler():
    with small_model(innovations="t") as model, interpreted():
        pm.Potential("heavy tails", -200 * (model["dof"] - 4) ** 2)
        step = pm.Slice([model["dof"]])
    assert abs(short_fit(model, step=step, tune=6).posterior["dof"] - 4).max() < 0.5


def by_hand(*, precision=100.0, **beta_options):
    sticks = PitmanYorSticks("sticks", 0.0, 1.0, 4, size=2)
    cluster = Allocation("cluster", sticks, shape=(3, 2))
    mu = Clustered("mu", Atoms("m", mean=0, sd=1, shape=(2, 4)), cluster, spread=0.1)
    gamma = Clustered("gamma", Atoms("g", upper=9.0, shape=(2, 4)), cluster, precision=100.0)
    atoms = Atoms("b", upper=1.0, shape=(2, 4))
    beta = Clustered("beta", atoms, cluster, precision=precision, **beta_options)
    common = TransitionMatrix("common", n_regimes=2)
    transition = TransitionMatrix("transition", common=common, precision=50.0, size=3)
    states = MarkovPath("states", transition, 40)
    MSGARCH("returns", mu, gamma, 0.1, beta, states, 1.0, order_by="mean", observed=RETURNS.T)


def test_the_hierarchy_written_by_hand():
    with pm.Model() as model:
        by_hand()
    trace = short_fit(model, 40)
    assert all(moved(trace, name) for name in ("mu", "m", "gamma", "b", "transition", "common"))
    assert (trace.posterior["mu"].diff("mu_dim_1") < 0).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"default_transform": None}, "'beta' has been given another transform"),
        ({"precision": 30.0}, "need one precision"),
        ({"scale": 0.5}, "need scale=1 for 'beta'"),
    ],
)
def test_a_hierarchy_that_the_kernels_would_misread_is_refused(options, message):
    with pm.Model() as model:
        by_hand(**options)
    with pytest.raises(ValueError, match=message):
        bind(model)[0].check_start(initial_point(model))


def own_priors(returns, start=0):
    with pm.Model() as model:
        gamma = pm.LogNormal("gamma", [-1.0, 1.0], 0.1)
        transition = pm.Dirichlet("transition", [[4, 1], [2, 3]])
        states = MarkovPath("states", transition, len(returns), start=start)
        MSGARCH("returns", [0.5, -1.0], gamma, 0.3, [0.5, 1.1], states, 1.0, observed=returns)
    return model


def test_paths_under_priors_of_ones_own_follow_the_enumerated_posterior():
    returns = np.array([np.nan, 0.4, -2.0, 1.0])
    model = own_priors(returns, start=1)
    point, step = initial_point(model), KlaassenPathStep(model=model, rng=0)
    given = natural_values(model, point)
    terms = np.column_stack([[0.5, -1.0], given["gamma"], [0.3, 0.3], [0.5, 1.1], [0, 0]])
    paths, probabilities = path_posterior(returns, terms, given["transition"], 1.0)
    draws = np.array([(point := step.step(point)[0])["states"] for _ in range(2000)])
    batches = draws.reshape(20, -1, 4).mean(axis=1)
    assert stats.ttest_1samp(batches, probabilities @ paths).pvalue.min() > 1e-3 / 4


def test_paths_that_start_elsewhere_than_their_returns_are_refused():
    model = own_priors(np.array([np.nan, 0.4, -2.0]))
    with pytest.raises(ValueError, match="first observed in another period than the start="):
        bind(model)[0].check_start(initial_point(model))


def test_only_what_needs_the_steps_is_claimed():
    with pm.Model():
        sticks = PitmanYorSticks("sticks", 0.0, 1.0, 4)
        pm.NormalMixture("y", stick_weights(sticks), np.arange(4.0), 1.0, observed=[0.0, 2.0])
        assert not Sweep.competence(sticks, True)
    with small_model() as model:
        own = [pm.Beta("a", 1, 1), pm.Categorical("b", [0.5, 0.5]), pm.Dirichlet("c", [1, 1])]
        claimed = [rv for rv in model.free_RVs if Sweep.competence(rv, True)]
    assert claimed == model.free_RVs[: -len(own)]
