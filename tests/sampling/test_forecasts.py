"""Judging a fit by its forecasts, and stopping a run whose chains sit apart."""

import warnings

import numpy as np
import pymc as pm
import pytest
from scipy import signal, stats

import pymc_msgarch as pmg
from pymc_msgarch.sampling import stopping
from pymc_msgarch.trace.convergence import ConvergenceWarning
from tests.joint_traces import add_market
from tests.panels import small_returns
from tests.sampling.long_runs import assert_same_draws
from tests.traces import build_trace

RETURNS = small_returns(40, 4)
QUICK = {"random_seed": 1, "progressbar": False, "cores": 1, "tune": 30, "chains": 2}


def wandering(rng, n_draws=100, n_series=4):
    """Values of `gamma` with a known autocorrelation."""
    noise = signal.lfilter(
        [0.6], [1, -0.8], rng.normal(size=(4, n_draws + 50, n_series, 2)), axis=1
    )
    return np.exp(0.3 * noise[:, 50:]) * [0.2, 1.5]


def test_the_figures_are_those_of_risk_and_of_the_filter():
    trace = add_market(build_trace(RETURNS, gamma=wandering(np.random.default_rng(0)), dof=6.0))
    table = pmg.diagnose(trace, forecasts=True)
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        losses = pmg.risk(pmg.forecast(trace, 1, n_paths=8, max_draws=None), 0.01)["value_at_risk"]
        regimes = pmg.regime_probabilities(trace, "filtered", max_draws=None)
    # One Newton step leaves a small part of the Monte Carlo error.
    assert (abs(table["value_at_risk"] - losses[:, 0]) < 0.2 * table["value_at_risk_se"]).all()
    np.testing.assert_allclose(table["regime_1"], regimes[:, -1, 1])


def test_the_errors_match_the_spread_over_runs():
    """Copies of one series, whose draws are independent, stand for separate runs."""
    copies = np.tile(RETURNS.to_numpy()[:, :1], 60)
    trace = build_trace(copies, gamma=wandering(np.random.default_rng(0), n_series=60))
    table, limits = pmg.diagnose(trace, forecasts=True), stats.chi2.ppf([1e-4, 1 - 1e-4], 59) / 59
    for name in ("value_at_risk", "regime_1"):
        assert limits[0] < table[name].var() / (table[f"{name}_se"] ** 2).mean() < limits[1]


def test_a_run_until_forecasts_warns_only_of_its_parameters(tmp_path):
    model = pmg.panel_model(RETURNS, n_regimes=1)
    with pytest.warns(UserWarning, match="forecasts have settled in .* the parameters have not"):
        idata = pmg.sample(model=model, until="forecasts", forecast_error=0.03, **QUICK)
    table = pmg.diagnose(idata, forecasts=True)
    assert (table["value_at_risk_se"] <= 0.03 * table["value_at_risk"]).all()
    draws = idata["posterior"].sizes["draw"]
    assert_same_draws(
        pmg.sample(draws, model=model, compute_convergence_checks=False, **QUICK), idata
    )

    # Make sure that the parameters look unconverged, whatever the draws were.
    idata["posterior"]["mu"].values[0] += 1
    pmg.save_fit(idata, tmp_path / "fit.nc")
    loaded = pmg.load_fit(tmp_path / "fit.nc")
    with warnings.catch_warnings(action="error", category=ConvergenceWarning):
        later = small_returns(45, 4)[40:]
        pmg.risk(pmg.forecast(pmg.with_new_returns(loaded, later), 1))
        pmg.backtest(loaded, later)
    with pytest.warns(ConvergenceWarning, match="forecasts have settled, and its parameters"):
        pmg.partition(loaded)


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        ({}, {"until": "risk"}, "until must be"),
        ({}, {"until": "forecasts", "draws": 10}, "fixed length"),
        ({}, {"forecast_error": 0.1}, "applies only"),
        ({"mean": np.zeros(40)}, {"until": "forecasts"}, "regressors"),
    ],
)
def test_bad_requests(model, options, message):
    with pytest.raises(ValueError, match=message):
        pmg.sample(model=pmg.panel_model(RETURNS, n_regimes=1, **model), **options)


def looked_at(cells, draws=slice(None), returns=RETURNS, capped=False):
    """A rule, and a trace in which the first chain sits apart in these series and regimes."""
    gamma = wandering(np.random.default_rng(0), 1000)
    gamma[0, draws, *cells] *= 20
    trace, rule = (
        build_trace(returns, gamma=gamma),
        stopping.StoppingRule(["gamma"], 10_000, np.inf, capped),
    )
    rule.look(trace)
    return rule, trace


@pytest.mark.parametrize(
    ("cells", "said"),
    [
        ((slice(1, 3), 0), r"disagree on B and C\. .* for [BC]\. .*clusters="),
        ((slice(None), 1), r"disagree on what regime 1 is for.*n_regimes=1"),
    ],
)
def test_chains_that_sit_apart_are_explained(cells, said):
    rule, trace = looked_at(cells)
    assert rule.hopeless
    with pytest.warns(UserWarning, match=said):
        warnings.warn(rule.failure(trace), stacklevel=1)
    axes = pmg.plots.disagreement(trace)
    assert axes[0].get_ylabel() == "gamma" and len(axes[-1].lines) == 4


def test_chains_that_have_met_and_capped_runs_go_on():
    rule, _ = looked_at((0, 0), slice(480))
    assert not rule.hopeless and not rule.met
    assert not looked_at((0, 0), capped=True)[0].hopeless


def test_a_hopeless_run_ends_early(monkeypatch):
    monkeypatch.setattr(stopping, "_FIRST_LOOK", 50)
    monkeypatch.setattr(stopping, "_LEAST_HOPELESS", 100)
    with pm.Model(), pytest.warns(UserWarning, match="stopped at 100 each. At fault.*: x"):
        x = pm.Normal("x", 0, 100)
        pm.Potential("wells", -((abs(x) - 50) ** 2))
        step = pm.Metropolis(compile_kwargs={"mode": "FAST_COMPILE"})
        pmg.sample(step=step, initvals=[{"x": 50.0}, {"x": -50.0}], **QUICK)


def test_unlike_scales_are_named_before_sampling():
    returns = small_returns(300, 3) * [1, 1, 4]
    with pytest.warns(UserWarning, match=r"'C' is 1\d\.\d times that of 'A'.*scale=True"):
        pmg.panel_model(returns)
    with warnings.catch_warnings(action="error", category=UserWarning):
        pmg.panel_model(returns, scale=True)
    rule, trace = looked_at((0, 0), returns=small_returns(300, 4) * [1, 1, 1, 4])
    assert "try scale=True" in rule.failure(trace)
