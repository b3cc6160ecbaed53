import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

from pymc_msgarch.analysis.backtesting.backtest import backtest
from pymc_msgarch.analysis.forecasting.forecast import forecast
from pymc_msgarch.analysis.forecasting.new_series import assign_series
from pymc_msgarch.trace.fit import read_fit
from tests.traces import build_trace, weekly_frame

FITTED = weekly_frame(np.random.default_rng(0).normal(0, 2, (30, 3)))
NEW = pd.DataFrame({"NEW": [np.nan, 1.9, -2.4, 0.3, np.nan, 3.1, -0.8]})


def one_regime_fit():
    """Two draws of three atoms that differ in gamma. The third has no fitted series."""
    gamma_atoms = np.array([[[1.0, 4.0, 9.0]], [[5.0, 1.5, 20.0]]])
    given = {"mu_atom": np.zeros(3), "alpha_atom": np.full(3, 1e-9), "beta_atom": np.full(3, 1e-9)}
    cluster = np.array([[0, 0, 1], [1, 1, 0]])[..., None]
    settings = {"mean_spread": 1e-9, "precision": 20.0}
    sticks = np.array([[[0.5, 0.6]], [[0.2, 0.5]]])
    return build_trace(
        FITTED, cluster=cluster, gamma_atom=gamma_atoms, sticks=sticks, settings=settings, **given
    )


def two_regime_fit(**settings):
    atoms = {"mu": [0.2, 0.0], "gamma": [0.6, 3.0], "alpha": [0.1, 0.3], "beta": [0.8, 0.6]}
    atoms["leverage"] = [0.1, 0.2]
    return build_trace(
        FITTED,
        **{f"{name}_atom": np.repeat(np.array(x)[:, None], 2, axis=1) for name, x in atoms.items()},
        leverage=[0.1, 0.2],
        dof=6.0,
        sticks=np.full((2, 1), 0.5),
        common_transition=[[0.8, 0.2], [0.4, 0.6]],
        settings=settings,
    )


def test_matches_quadrature():
    found = assign_series(one_regime_fit(), NEW, draws=20_000, random_seed=0)
    # Axes: the fit's draw, the atom, and the new series' gamma.
    gamma = np.linspace(0, 30, 60_001)[1:-1]
    share = np.array([[1.0, 4.0, 9.0], [5.0, 1.5, 20.0]])[..., None] / 30
    prior = np.diff(special.betainc(20 * share, 20 * (1 - share), np.r_[gamma - 2.5e-4, 30] / 30))
    likelihood = stats.norm.pdf(NEW.dropna().to_numpy(), scale=np.sqrt(gamma)).prod(axis=0)
    joint = np.array([[0.5, 0.3, 0.2], [0.2, 0.4, 0.4]])[..., None] * prior * likelihood
    joint /= joint.sum()
    by_atom = joint.sum(axis=-1)
    expected = by_atom[0] + by_atom[1, [1, 0, 2]]
    effective = found.effective_draws["NEW"]
    assert list(found.probabilities["cluster"]) == [0, 1, -1]
    np.testing.assert_allclose(found.probabilities[0, 0], expected, atol=4 * 0.5 / effective**0.5)
    assert found.clusters.loc["NEW", 0] == 1 == expected.argmax()
    draws = read_fit(found.trace).draws("gamma")
    assert abs(draws.mean() - (joint * gamma).sum()) < 4 * draws.std() / effective**0.5


def test_no_history_gives_the_hierarchys_prediction_in_the_series_units():
    trace = two_regime_fit(order_by=0, min_stay=0.5, scale=[1.0, 2.0, 3.0])
    found = assign_series(trace, NEW[:1], scale=3.0, draws=20_000, random_seed=0)
    fit = read_fit(found.trace)
    expected = {
        "mu": [0.6, 0.0],
        "gamma": [5.4, 27.0],
        "leverage": [0.1, 0.2],
        "transition": [[0.9, 0.1], [0.2, 0.8]],
    }
    for name, mean in expected.items():
        draws = fit.draws(name)[:, 0]
        assert (abs(draws.mean(axis=0) - mean) < 4.5 * stats.sem(draws)).all()
    assert fit.draws("mu").std(axis=0) == pytest.approx(0.6, rel=0.03)
    assert fit.draws("transition")[:, 0, 0, 0].var() == pytest.approx(0.04 / 31, rel=0.06)
    assert np.isfinite(forecast(found.trace, 2, n_paths=5, max_draws=5)["returns"]).all()


def test_constraints_hold_and_the_trace_can_be_backtested():
    trace = two_regime_fit(stationary=1)
    found, again = (assign_series(trace, NEW, n_candidates=3000, random_seed=0) for _ in range(2))
    terms = read_fit(found.trace).terms[:, 0]
    assert (terms[:, 0, 0] > terms[:, 1, 0]).all() and (terms[..., 2:] @ [1, 1, 0.5] < 1).all()
    np.testing.assert_array_equal(terms, read_fit(again.trace).terms[:, 0])
    assert np.isfinite(backtest(found.trace, np.array([0.5, -1.0]))["log_score"]).all()


def test_a_fit_scaled_by_sd_scales_the_new_series_likewise():
    trace = two_regime_fit(scale=FITTED.std(ddof=0))
    small, large = (
        assign_series(trace, unit * NEW, n_candidates=2000, random_seed=0) for unit in (1, 50)
    )
    np.testing.assert_allclose(
        read_fit(small.trace).terms * [50, 2500, 1, 1, 1], read_fit(large.trace).terms
    )


def test_refusals_and_warnings():
    for trace, returns, message in [
        (build_trace(FITTED), NEW, "sticks and atoms"),
        (build_trace(FITTED, mean=0.0), NEW, "regressors"),
        (two_regime_fit(), FITTED[["S1"]], "in the fit already"),
        (two_regime_fit(), NEW * 0, "'NEW' needs a positive, finite init_variance"),
        (two_regime_fit(scale=[1.0, 2.0, 3.0]), NEW, "pass scale="),
    ]:
        with pytest.raises(ValueError, match=message):
            assign_series(trace, returns)
    with pytest.warns(UserWarning, match="Few effective draws.*NEW"):
        assign_series(two_regime_fit(), NEW, n_candidates=50)
