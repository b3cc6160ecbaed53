import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from pymc_msgarch.data import hierarchy
from pymc_msgarch.data.hierarchy import simulate_panel
from pymc_msgarch.data.paper_design import simulate_paper
from pymc_msgarch.kernels.model.cluster_prior import count_distribution

LEVEL = 1e-4
FREE = {"order_by": None, "stationary": False}


def follows(values, distribution):
    return stats.kstest(np.ravel(values), distribution.cdf).pvalue > LEVEL


def along_path(truth, name):
    return np.take_along_axis(truth[name].values, truth["states"].values.astype(int), axis=1)


@pytest.mark.parametrize(
    ("regime", "weights", "mu", "gamma"),
    [
        (0, [0.5, 0.5], [1.0, 1.5], [0.1, 0.2]),
        (1, [0.3, 0.3, 0.4], [-1.1, -1.5, -1.0], [0.5, 0.8, 0.1]),
    ],
)
def test_the_paper_design_has_its_stated_distributions(regime, weights, mu, gamma):
    truth = simulate_paper(1, n_series=4000, n_periods=1).truth.sel(regime=regime)
    cluster = truth["cluster"].values
    assert truth["n_clusters"] == len(weights)
    assert stats.chisquare(np.bincount(cluster), 4000 * np.array(weights)).pvalue > LEVEL
    assert follows(truth["mu"] - np.take(mu, cluster), stats.norm(0, 0.01))
    assert follows(truth["gamma"] - np.take(gamma, cluster), stats.chi2(1, scale=0.01))
    assert follows(truth["alpha"], stats.beta(50, 950))
    assert follows(truth["alpha"] + truth["beta"], stats.beta(850, 150))
    assert follows(truth["transition"].sel(next_regime=regime), stats.beta(980, 20))


@pytest.mark.parametrize(
    ("simulate", "shock"),
    [
        (simulate_paper, stats.norm()),
        (
            lambda **seed: simulate_panel(n_regimes=3, leverage=True, dof=5, order_by=None, **seed),
            stats.t(5, scale=np.sqrt(3 / 5)),
        ),
    ],
)
def test_the_truth_generated_the_returns(simulate, shock):
    returns, truth = simulate(random_seed=2)
    assert returns.shape == (300, 30)
    assert list(returns.columns) == list(truth["series"].values)
    residual = returns.to_numpy().T - along_path(truth, "mu")
    assert follows(residual / truth["volatility"].values, shock)

    truth = truth if "leverage" in truth else truth.assign(leverage=0 * truth["mu"])
    gamma, alpha, beta, leverage = (
        along_path(truth, name)[:, 1:] for name in ("gamma", "alpha", "beta", "leverage")
    )
    variance, last = truth["volatility"].values ** 2, residual[:, :-1]
    expected = gamma + (alpha + leverage * (last < 0)) * last**2 + beta * variance[:, :-1]
    np.testing.assert_allclose(variance[:, 1:], expected)


@pytest.mark.parametrize("simulate", [simulate_paper, simulate_panel])
def test_a_seed_fixes_the_panel(simulate):
    first, again, other = (simulate(random_seed=seed) for seed in (3, 3, 4))
    assert first.returns.equals(again.returns)
    assert first.truth.identical(again.truth)
    assert not first.returns.equals(other.returns)


@pytest.mark.parametrize(("concentration", "discount"), [(1.5, 0.0), (-0.2, 0.5)])
def test_unconstrained_counts_follow_the_pitman_yor_formula(concentration, discount):
    prior = {"concentration": concentration, "discount": discount, **FREE}
    counts = [
        simulate_panel(4, 1, n_regimes=100, random_seed=seed, **prior).truth["n_clusters"]
        for seed in range(30)
    ]
    expected = 3000 * count_distribution(4, concentration, discount)
    assert stats.chisquare(np.bincount(np.ravel(counts))[1:], expected).pvalue > LEVEL


def test_stationarity_tilts_the_count_as_an_unnormalised_indicator_does():
    # Members sit on their atoms, and each atom is stationary with probability one half.
    prior = {"concentration": 2.0, "precision": 1e12, "order_by": None}
    counts = [
        simulate_panel(3, 1, n_regimes=100, random_seed=seed, **prior).truth["n_clusters"]
        for seed in range(15)
    ]
    tilted = count_distribution(3, 2.0, 0.0) * 0.5 ** np.arange(1, 4)
    expected = 1500 * tilted / tilted.sum()
    assert stats.chisquare(np.bincount(np.ravel(counts))[1:], expected).pvalue > LEVEL


def test_atoms_and_members_have_their_own_spreads():
    prior = {"base_mean": 2.0, "base_sd": 3.0, "gamma_max": 7.0, "mean_spread": 0.4, **FREE}
    apart = simulate_panel(1000, 1, concentration=1e9, precision=1e9, random_seed=5, **prior).truth
    assert follows(apart["mu"], stats.norm(2.0, np.hypot(3.0, 0.4)))
    assert follows(apart["gamma"], stats.uniform(0, 7.0))

    pooled = simulate_panel(4000, 1, concentration=1e-9, precision=80, random_seed=5, **prior).truth
    mu, beta = pooled["mu"].values[:, 0], pooled["beta"].values[:, 0]
    assert follows(mu, stats.norm(mu.mean(), 0.4))
    assert follows(beta, stats.beta(80 * beta.mean(), 80 * (1 - beta.mean())))


@settings(derandomize=True, deadline=None, max_examples=25)
@given(
    st.integers(1, 8), st.integers(1, 3), st.sampled_from(["mean", "volatility"]), st.integers(0)
)
def test_every_series_obeys_the_constraints(n_series, n_regimes, order_by, seed):
    truth = simulate_panel(
        n_series, 5, n_regimes=n_regimes, order_by=order_by, leverage=True, random_seed=seed
    ).truth
    rising = -truth["mu"] if order_by == "mean" else truth["gamma"]
    assert (rising.diff("regime") > 0).all()
    assert (truth["alpha"] + truth["beta"] + truth["leverage"] / 2 < 1).all()
    np.testing.assert_allclose(truth["transition"].sum("next_regime"), 1)
    assert (np.diagonal(truth["transition"], axis1=1, axis2=2) >= 0.9).all()


def test_an_unreachable_constraint_is_an_error(monkeypatch):
    monkeypatch.setattr(hierarchy, "MAX_ATTEMPTS", 50)
    with pytest.raises(ValueError, match="Lower the concentration"):
        simulate_panel(concentration=100.0, random_seed=0)


def test_an_overflow_names_its_series():
    with pytest.raises(ValueError, match=r"series S\d+ overflowed"):
        simulate_panel(30, 20_000, n_regimes=1, concentration=100.0, random_seed=0, **FREE)


@pytest.mark.parametrize(
    "bad",
    [
        {"n_series": 0},
        {"n_periods": 2.5},
        {"n_regimes": 200},
        {"discount": 1.0},
        {"concentration": 0.0},
        {"precision": np.nan},
        {"base_sd": [1.0, 2.0]},
        {"min_stay": 1.0},
        {"init_variance": -1.0},
        {"dof": 2.0},
        {"order_by": "variance"},
    ],
)
def test_bad_arguments_are_named(bad):
    with pytest.raises(ValueError, match=f"^{next(iter(bad))} must"):
        simulate_panel(**bad)
