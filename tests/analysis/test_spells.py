"""The most likely path against enumeration, and the table of spells."""

import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import pymc_msgarch as pmg
from pymc_msgarch.kernels.posterior.beam_search import best_path
from pymc_msgarch.kernels.state import make_panel

TERMS = np.array(
    [[0.2, 0.1, 0.05, 0.6, 0.1], [-0.3, 1.5, 0.3, 0.7, 0.0], [0.0, 0.5, 0.1, 0.2, 0.3]]
)


def log_joint(returns, path, terms, transition, dof):
    variance, total = 0.8, -np.log(len(terms)) + np.log(transition[path[:-1], path[1:]]).sum()
    square, down = variance, variance / 2
    for y, (mu, gamma, alpha, beta, leverage) in zip(returns, terms[path], strict=True):
        variance = gamma + alpha * square + leverage * down + beta * variance
        square, down = variance, variance / 2
        if not np.isnan(y):
            scale = np.sqrt(variance * (1 - 2 / dof))
            total += stats.t._logpdf((y - mu) / scale, np.array(dof)) - np.log(scale)
            square, down = (y - mu) ** 2, min(y - mu, 0) ** 2
    return total


@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.integers(0, 2**30), st.sampled_from([(2, 8), (3, 5)]), st.sampled_from([5.0, np.inf]))
def test_the_beam_finds_the_best_of_all_paths(seed, shape, dof):
    (n_regimes, n_periods), rng = shape, np.random.default_rng(seed)
    returns, terms = 1.5 * rng.standard_t(3, n_periods), TERMS[:n_regimes]
    returns[2], transition = np.nan, rng.dirichlet(np.full(n_regimes, 2.0), n_regimes)
    paths = np.array(list(itertools.product(range(n_regimes), repeat=n_periods)))
    densities = [log_joint(returns, path, terms, transition, dof) for path in paths]
    panel = make_panel(returns[None], 0.8)
    for beam in (256, 48):  # the narrower must prune
        path, density = best_path(panel, terms, transition, np.array([dof]), beam)
        np.testing.assert_array_equal(path, paths[np.argmax(densities)])
        assert density == pytest.approx(max(densities))


@pytest.fixture(scope="module")
def fit():
    rng = np.random.default_rng(0)
    sd = np.where(np.arange(600) // 100 % 2, 3.0, 1.0)[:, None]
    time = pd.bdate_range("2020-01-01", periods=600)
    returns = pd.DataFrame(sd * rng.standard_normal((600, 3)), time, ["A", "B", "late"])
    returns.iloc[:30, 2] = returns.iloc[-5:, 2] = np.nan
    model = pmg.panel_model(returns, order_by="volatility", min_stay=0.9)
    options = {"tune": 40, "chains": 1, "progressbar": False, "compute_convergence_checks": False}
    return pmg.sample(40, model=model, random_seed=1, **options)


def test_a_wider_beam_hardly_changes_a_long_path(fit):
    path, wider = pmg.most_likely_path(fit), pmg.most_likely_path(fit, beam=512)
    assert (path.fillna(-1) != wider.fillna(-1)).mean() < 0.002
    np.testing.assert_allclose(path["log_density"], wider["log_density"], atol=0.01)
    assert path.sel(series="late").isnull().sum() == 35


@pytest.mark.parametrize("along_path", [False, True])
def test_spells_tile_each_series_and_find_the_turbulence(fit, along_path):
    spells = pmg.regime_spells(fit, pmg.most_likely_path(fit, "median") if along_path else None)
    assert spells.groupby("series")["periods"].sum().to_dict() == {"A": 600, "B": 600, "late": 565}
    own, chances = spells[spells["series"] == "A"], pmg.regime_probabilities(fit).sel(series="A")
    assert (own["regime"].diff().dropna() != 0).all()
    turbulent = np.repeat(own["regime"], own["periods"]).to_numpy()
    assert (turbulent == np.arange(600) // 100 % 2).mean() > 0.9
    for spell in own.itertuples():
        within = chances.sel(regime=spell.regime, time=slice(spell.start, spell.end))
        assert (len(within), within.mean()) == (spell.periods, pytest.approx(spell.probability))
    assert spells.attrs["note"] == ""
    assert len(pmg.plots.spells(spells).collections) == 3


def test_a_regime_of_one_period_is_called_a_jump_regime(fit):
    jumpy = fit.copy()
    jumpy["posterior"]["transition"] = 0 * fit["posterior"]["transition"] + [0.9, 0.1]
    note = pmg.regime_spells(jumpy).attrs["note"]
    assert all(words in note for words in ("Regime 1", "jump regime", "min_stay"))
    assert "Regime 0" not in note


def test_bad_arguments_are_refused(fit):
    assert pmg.most_likely_path(fit, (0, 3)).attrs["at"] == "(0, 3)"
    for bad in ({"at": "mode"}, {"at": (5, 0)}, {"beam": 1}, {"beam": 10**9}):
        with pytest.raises(ValueError, match=next(iter(bad))):
            pmg.most_likely_path(fit, **bad)
    with pytest.raises(ValueError, match="no regime for some periods of series 'A'"):
        pmg.regime_spells(fit, pmg.most_likely_path(fit) + 5)


def test_regimes_that_change_order_are_not_averaged(fit):
    mixed = fit.copy()
    mixed["constant_data"]["order_by"] = 0 * fit["constant_data"]["order_by"]
    gamma = fit["posterior"]["gamma"].copy()
    gamma[:, :20] = gamma.values[:, :20, :, ::-1].copy()
    mixed["posterior"]["gamma"] = gamma
    with pytest.raises(ValueError, match="change order"):
        pmg.most_likely_path(mixed)
