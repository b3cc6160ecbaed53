"""A user's own variables, PyMC's options and its functions, beside the package's."""

import numpy as np
import pymc as pm
import pytest
import xarray as xr
from scipy import stats

import pymc_msgarch as pmg
from pymc_msgarch.compat.arviz import from_groups, get_group
from pymc_msgarch.steps.mixture.marks import mark_mixtures
from tests.panels import interpreted, short_fit, small_returns
from tests.test_manual import ROOT, code_of

RETURNS = small_returns(12)


@pytest.fixture(autouse=True)
def without_compiling():
    with interpreted():
        yield


def test_discrete_variables_of_ones_own_are_sampled():
    with pm.Model() as model:
        mean = 0.01 * (pm.Bernoulli("use", 0.5) + pm.Poisson("count", 3)) * np.ones(12)
        pmg.panel_model(RETURNS, n_regimes=1, truncation=2, mean=mean)
    draws = get_group(short_fit(model, 12), "posterior")
    assert all(draws[name].std() > 0 for name in ("use", "count"))


@pytest.mark.parametrize(
    ("sample", "own"), [("pm", False), ("pmg", False), ("pmg", True), ("checkpoint", False)]
)
@pytest.mark.filterwarnings("ignore:.*the truncation limits", "ignore:NUTS diverged")
def test_nuts_options_reach_every_nuts(sample, own, monkeypatch, tmp_path):
    targets, initialise = [], pm.NUTS.__init__

    def recording(step, *arguments, **options):
        initialise(step, *arguments, **options)
        targets.append((step.target_accept, step.max_treedepth))

    monkeypatch.setattr(pm.NUTS, "__init__", recording)
    with pm.Model():
        cluster = pmg.Allocation("cluster", [0.5], shape=3)
        variance = pmg.Atoms("atoms", upper=6.0, shape=2)[cluster]
        pm.Normal("y", pm.Normal("centre") if own else 0, variance, observed=RETURNS)
        options = {"tune": 0, "chains": 1, "target_accept": 0.95, "nuts": {"max_treedepth": 2}}
        options |= {"checkpoint": tmp_path} if sample == "checkpoint" else {}
        call = pm.sample if sample == "pm" else pmg.sample
        call(1, progressbar=False, compute_convergence_checks=False, **options)
    assert targets == [(0.95, 2)] * (1 + own)


def test_the_manuals_marginal_model_takes_pymcs_operations(monkeypatch):
    monkeypatch.setattr(pm, "sample", lambda **_: None)
    exec(code_of(ROOT / "docs" / "marginal.md")[0], names := {})
    for fix in (pm.do, pm.observe):
        assert len(fix(names["model"], {"mu": np.zeros(2)}).free_RVs) == 4


def test_the_manuals_log_prior_needs_no_paths_and_leaves_them_out():
    model = pmg.panel_model(RETURNS, truncation=2, innovations="t")
    names = {"model": model, "returns": RETURNS, "pm": pm, "np": np}
    names["scored"] = scored = pmg.with_log_likelihood(short_fit(model))
    [code] = [code for code in code_of(ROOT / "docs" / "arviz.md") if "psense" in code]
    exec(code.partition("\nif ")[0], names)
    logs, dof = get_group(scored, "log_prior"), get_group(scored, "posterior")["dof"]
    assert set(logs) == {rv.name for rv in model.free_RVs} - {"states"}
    np.testing.assert_allclose(logs["dof"], stats.gamma.logpdf(dof, 2, loc=2, scale=10))


def hand_built(labels):
    """A model with these labels, and a trace of one draw as sampling would mark it."""
    with pm.Model() as model:
        atoms = pmg.Atoms("atoms", upper=1.0, shape=(2, 4))
        gamma = pmg.Clustered("gamma", atoms, labels(), precision=10.0)
        pmg.MarginalMSGARCH("y", 0.0, gamma, 0.1, 0.8, np.eye(2), 1.0, observed=RETURNS.T)
    mark_mixtures(model)
    prior = pm.sample_prior_predictive(1, model=model, random_seed=0)
    groups = {"posterior": get_group(prior, "prior")}
    return model, groups | {"constant_data": get_group(prior, "constant_data")}


@pytest.mark.parametrize(
    ("discount", "concentration"), [(0, 2), (np.zeros(2), [1.0, 3.0]), ([0.0, 0.4], 2.0)]
)
def test_hand_built_labels_have_the_prior_count_of_their_sticks(discount, concentration):
    model, groups = hand_built(
        lambda: pmg.Allocation(
            "z", pmg.PitmanYorSticks("v", discount, concentration, 4, size=2), shape=(3, 2)
        )
    )
    expected = [pmg.cluster_count_prior(3, c, d) for d, c in np.broadcast(discount, concentration)]
    fit = from_groups(groups)
    for trace in (fit, pmg.make_trace(RETURNS, fit, model=model)):
        np.testing.assert_allclose(pmg.cluster_counts(trace)["prior"], np.resize(expected, (2, 3)))


def test_labels_without_sticks_are_not_said_to_have_a_discount():
    model, groups = hand_built(lambda: pm.Categorical("z", [0.25] * 4, shape=(3, 2)))
    fit = from_groups(groups)
    for trace in (fit, pmg.make_trace(RETURNS, fit, model=model)):
        with pytest.warns(UserWarning, match="no constant Pitman-Yor prior.*prior group"):
            assert pmg.cluster_counts(trace)["prior"].isnull().all()
    together = xr.zeros_like(groups["posterior"][["z"]])
    counts = pmg.cluster_counts(from_groups(groups | {"prior": together}))
    assert (counts["prior"].sel(n_clusters=1) == 1).all()
