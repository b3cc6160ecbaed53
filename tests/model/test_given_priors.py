"""Given clusters and groups, and other base measures."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import special, stats

import pymc_msgarch as pmg
from pymc_msgarch.analysis.backtesting.refitting import same_model
from pymc_msgarch.kernels.model.base_measure import draw_base_atoms, log_base_ratio
from pymc_msgarch.steps.binding.hierarchy import bind
from pymc_msgarch.trace.fit import read_fit
from tests.joint_checks import FALSE_ALARM
from tests.panels import initial_point

QUICK = {"tune": 20, "chains": 2, "cores": 1, "progressbar": False, "random_seed": 1}
BRIEF = QUICK | {"tune": 2, "chains": 1}
SECTORS = {"E": "oil", "D": "bank", "C": "oil", "B": "bank", "A": "food", "unused": "x"}
BASES = {
    "by term": {"beta": (8, 2), "gamma": (1, 5), "leverage": (1, 9)},
    "by level": {"persistence": (6, 2), "alpha_share": 0.2, "level": (0.7, 0.5)},
}
pytestmark = pytest.mark.filterwarnings("ignore:.*converge")


@pytest.fixture(scope="module")
def returns():
    rng = np.random.default_rng(0)
    values = rng.standard_normal((150, 5)) + rng.standard_normal((150, 1))
    values[:, [2, 4]] += 2 * rng.standard_normal((150, 1))
    return pd.DataFrame(values, columns=list("ABCDE"))


@pytest.fixture(scope="module")
def fit(returns):
    return pmg.sample(20, model=pmg.panel_model(returns, clusters=SECTORS), **QUICK | {"chains": 1})


def test_given_clusters_reach_every_summary_and_refit(fit, returns, tmp_path):
    pmg.save_fit(fit, tmp_path / "fit.nc")
    fit = pmg.load_fit(tmp_path / "fit.nc")
    for _, labels in pmg.partition(fit).items():
        assert pmg.adjusted_rand_index(labels, pd.Series(SECTORS).drop("unused")) == 1
    counts = pmg.cluster_counts(fit).sel(n_clusters=3)
    assert (counts["prior"] == 1).all()
    assert (counts["posterior"] == 1).all()
    assert fit["posterior"]["beta_atom"].std("draw").min() > 0
    again = same_model(read_fit(fit))(returns[:100])
    np.testing.assert_array_equal(again["cluster"].data, fit["constant_data"]["cluster"])
    with pytest.raises(ValueError, match="sticks"):
        pmg.assign_series(fit, returns[["A"]].add_prefix("new "))


@pytest.mark.extended
@pytest.mark.parametrize(
    ("clusters", "counts"),
    [
        ("one", [1, 1]),
        ("each", [5, 5]),
        (pd.DataFrame({1: [1, 2, 3, 3, 3], 0: list("xxxxy")}, list("ABCDE")), [2, 3]),
    ],
)
def test_other_ways_to_give_them(returns, clusters, counts):
    idata = pmg.sample(3, model=pmg.panel_model(returns, clusters=clusters), **BRIEF)
    assert (idata["posterior"]["n_clusters"].values == counts).all()


@pytest.mark.parametrize(
    ("bad", "words"),
    [
        ({"clusters": {"A": 1}}, "nothing for series 'B'"),
        ({"clusters": SECTORS | {"C": None}}, "'C' has no label"),
        ({"clusters": SECTORS | {"C": ("a", "b")}}, "'C' has several labels"),
        ({"clusters": [0, 0, 1, 1, 2]}, "by name"),
        ({"clusters": "one", "concentration": 2}, "no effect with clusters"),
        ({"clusters": "one", "truncation": 2}, "no effect with clusters"),
        ({"base_measure": "flat"}, "base_measure must be"),
        ({"base_measure": {"beta": (1, 0)}}, "above 0"),
        ({"base_measure": {"beta": 3}}, "two positive numbers"),
        ({"base_measure": {"leverage": (1, 2)}}, "not 'leverage'"),
        ({"base_measure": {"beta": (1, 2), "level": (1, 1)}}, "not 'beta'"),
    ],
)
def test_bad_arguments_are_refused(returns, bad, words):
    with pytest.raises(ValueError, match=words):
        pmg.panel_model(returns, **bad)


@pytest.mark.extended
def test_given_groups_stay_whole_and_their_correlations_are_learned(fit):
    joint = pmg.with_comovement(fit, clusters=SECTORS, draws=100, **QUICK)
    labels = pmg.partition(joint, by="comovement")[0]
    assert pmg.adjusted_rand_index(labels, pd.Series(SECTORS).drop("unused")) == 1
    correlation = pmg.covariance(joint, correlation=True).mean("time")
    assert correlation.loc["C", "E"] > 0.7 > 0.5 > correlation.loc["C", "A"]
    assert pmg.cluster_counts(joint, by="comovement")["prior"].sel(n_clusters=3) == 1
    for clusters in ("one", "each"):
        joint = pmg.with_comovement(fit, clusters=clusters, draws=10, **BRIEF)
        assert (joint["comovement"]["group_correlation"] == 0).all()


@pytest.mark.parametrize("base", BASES.values(), ids=BASES)
def test_the_kernels_and_the_model_share_one_base_measure(returns, base):
    model = pmg.panel_model(returns, base_measure=base, leverage=True, truncation=500)
    binding, point = bind(model)[0], initial_point(model)
    _, state, prior, _ = binding.read(point)
    atoms = draw_base_atoms(1000, 5, prior, np.random.default_rng(0))
    names = [f"{term}_atom" for term in ("gamma", "alpha", "beta", "leverage")]
    drawn = pm.draw([model[name] for name in names], random_seed=1, mode="FAST_COMPILE")
    drawn[0] /= model["gamma_max"].get_value()
    for own, theirs in zip(special.expit(atoms[:, 1:].T), drawn, strict=True):
        assert stats.ks_2samp(own, theirs.ravel()).pvalue > FALSE_ALARM / 4

    state.atoms[:] = atoms.reshape(state.atoms.shape)
    logp = model.compile_logp([model[name] for name in names], jacobian=False, mode="FAST_COMPILE")
    expected = sum(log_base_ratio(atom, prior) for atom in atoms) - 2000 * np.log(binding.unit)
    assert logp(binding.write(point, state)) == pytest.approx(expected)


def test_persistence_and_level_mean_what_they_say(returns):
    model = pmg.panel_model(returns, base_measure=BASES["by level"], gamma_max=1e4, truncation=1000)
    atoms = [model[f"{term}_atom"] for term in ("gamma", "alpha", "beta")]
    gamma, alpha, beta = np.reshape(pm.draw(atoms, random_seed=0, mode="FAST_COMPILE"), (3, -1))
    for values, law in (
        (alpha + beta, stats.beta(6, 2)),
        (alpha / (alpha + beta), stats.beta(1.2, 4.8)),
        (gamma / (1 - alpha - beta), stats.lognorm(0.5, scale=0.7)),
    ):
        assert stats.kstest(values, law.cdf).pvalue > FALSE_ALARM / 3


@pytest.mark.parametrize("sampler", ["default", "paper"])
def test_a_fit_by_level_is_stationary_and_can_be_refitted(returns, sampler):
    model = pmg.panel_model(returns, base_measure="persistence")
    idata = pmg.sample(10, model=model, sampler=sampler, **QUICK | {"chains": 1})
    assert (idata["posterior"]["alpha_atom"] + idata["posterior"]["beta_atom"] < 1).all()
    again = same_model(read_fit(idata))(returns[:100])
    np.testing.assert_allclose(again["base_shapes"].data, model["base_shapes"].data)


def test_joined_atoms_cannot_be_fixed_apart(returns):
    model = pmg.panel_model(returns, base_measure="persistence", truncation=3)
    with pytest.raises(ValueError, match="joins the atoms"):
        pmg.sample(2, model=pm.do(model, {"beta_atom": np.full((2, 3), 0.5)}), **QUICK)
