"""The multiplier and the skew, from the model to every analysis."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from arch import arch_model

import pymc_msgarch as pmg
from pymc_msgarch.compat.arviz import get_group
from pymc_msgarch.kernels.multiplier.estimation import estimate_market
from pymc_msgarch.steps.binding.graph import INTERPRETED
from tests.analysis.comovement.conftest import TERMS, planted
from tests.panels import interpreted

pytestmark = pytest.mark.filterwarnings(
    "ignore:.*(unreliable|not converged|effective sample size|co-movement groups)"
)
SHORT = {"draws": 12, "tune": 12, "chains": 1, "progressbar": False, "random_seed": 0}
ROWS = planted([2, 1, 1], 160)[0]
ROWS.iloc[:20, 1] = ROWS.iloc[70, :] = np.nan
RETURNS, LATER = ROWS[:140], ROWS[140:]
TABLE = pd.DataFrame(np.random.default_rng(1).uniform(0.5, 3, ROWS.shape), ROWS.index, ROWS.columns)


def logp(distribution, value, *arguments, **options):
    return pm.logp(distribution.dist(*arguments, **options), value).eval(mode=INTERPRETED)


@pytest.mark.parametrize("skew", [-0.35, 0.6])
def test_one_regime_with_skew_is_archs_likelihood(skew):
    y = RETURNS["S0"].dropna().to_numpy()
    model = arch_model(y, o=1, dist="skewt", rescale=False)
    expected = model.fix([0.1, 0.2, 0.05, 0.1, 0.7, 6.0, skew]).loglikelihood
    terms, variance = (0.1, 0.2, 0.05, 0.7), model.volatility.backcast(y - y.mean())
    options = {"leverage": 0.1, "dof": 6.0, "skew": skew}
    found = logp(pmg.MSGARCH, y, *terms, np.zeros(len(y), int), variance, **options)
    assert found == pytest.approx(expected, abs=1e-6)
    found = logp(pmg.MarginalMSGARCH, y, *terms, np.ones((1, 1)), variance, len(y), **options)
    assert found == pytest.approx(expected, abs=1e-4)


def test_the_likelihoods_have_the_jacobian():
    y, g = RETURNS.to_numpy().T, TABLE[:140].to_numpy().T
    jacobian = np.nansum(np.log(g + 0 * y), axis=1)
    for distribution, *rest in (
        (pmg.MSGARCH, np.zeros(y.shape, int), 1.0),
        (pmg.MarginalMSGARCH, np.array(TERMS["transition"]), np.ones(4), 140),
    ):
        given = ([0.1, 0.0], [0.2, 0.5], 0.1, 0.7, *rest)
        found = logp(distribution, 2 + g * y, *given, mean=2.0, multiplier=g)
        np.testing.assert_allclose(found, logp(distribution, y, *given) - jacobian)


def test_stationarity_counts_the_variance_below_zero():
    given = (np.zeros(5), 0.0, 0.1, 0.05, 0.8, np.zeros(5, int), 1.0)
    options = {"leverage": 0.28, "dof": 5.0, "stationary": True}
    assert np.isfinite(logp(pmg.MSGARCH, *given, skew=0.3, **options))
    assert logp(pmg.MSGARCH, *given, skew=-0.3, **options) == -np.inf


@pytest.mark.parametrize("sampler", ["default", "paper"])
def test_a_multiplier_gives_the_draws_of_the_rescaled_data(sampler):
    """So every exactness test of the samplers holds with it too. Powers of two lose no bits."""
    g, options = 2 ** np.log2(TABLE).round(), {"innovations": "skewt", "scale": True}
    first, second = (
        get_group(pmg.sample(model=model, sampler=sampler, **SHORT), "posterior")
        for model in (
            pmg.panel_model(RETURNS * g[:140], multiplier=g.iloc[:, ::-1], **options),
            pmg.panel_model(RETURNS, **options),
        )
    )
    xr.testing.assert_allclose(first, second)
    assert first["skew"].std() > 0


def test_every_analysis_answers_in_the_users_units():
    plain = pmg.make_trace(RETURNS, dof=7.0, skew=-0.2, **TERMS)
    scaled = pmg.make_trace(
        RETURNS * TABLE[:140], multiplier=TABLE[:140], dof=7.0, skew=-0.2, **TERMS
    )
    g, later = TABLE.to_numpy().T, {"multiplier": TABLE[140:]}

    def same(call, first, second, factor=1.0, shift=0.0):
        np.testing.assert_allclose(call(first), call(second) * factor + shift, rtol=1e-5, atol=1e-9)

    same(pmg.volatility, scaled, plain, g[:, :140])
    same(lambda x: pmg.residuals(x).to_dataarray(), scaled, plain)
    for paths in ("fresh", "smoothed"):
        traces = [pmg.with_posterior_predictive(x, paths, random_seed=0) for x in (scaled, plain)]
        same(lambda x: get_group(x, "posterior_predictive")["returns"], *traces, g[:, :140])
    traces = [
        get_group(pmg.with_log_likelihood(x, "series"), "log_likelihood") for x in (scaled, plain)
    ]
    same(lambda x: x["returns"], *traces, shift=-np.log(TABLE[:140] + 0 * RETURNS).sum().to_numpy())
    futures = (
        pmg.forecast(scaled, 20, random_seed=0, **later),
        pmg.forecast(plain, 20, random_seed=0),
    )
    for name, power in (("returns", 1), ("volatility", 1), ("mean", 1), ("variance", 2)):
        same(lambda x, name=name: x[name], *futures, g[:, 140:] ** power)
    same(lambda x: pmg.risk(x)["expected_shortfall"], *futures, g[:, 140:])
    scores = pmg.backtest(scaled, LATER * TABLE[140:], **later), pmg.backtest(plain, LATER)
    same(lambda x: x["value_at_risk"], *scores, g[:, 140:])
    same(lambda x: x["log_score"], *scores, shift=-np.log(g[:, 140:]))
    longer = pmg.with_new_returns(scaled, LATER * TABLE[140:], **later)
    same(pmg.volatility, longer, pmg.with_new_returns(plain, LATER), g)
    with pytest.raises(ValueError, match="pass multiplier="):
        pmg.forecast(scaled, 2)
    with pytest.raises(ValueError, match="fitted without one"):
        pmg.forecast(plain, 2, multiplier=2.0)


@pytest.mark.extended
@pytest.mark.parametrize("name", ["implied", "multiplier"])
def test_pm_data_can_be_set_anew(name):
    with pm.Model():
        pmg.panel_model(RETURNS, n_regimes=1, multiplier=pm.Data(name, np.ones(140)))
        pm.set_data({name: TABLE["S0"][:140].to_numpy()})
        idata = pmg.sample(**SHORT)
    assert "multiplier" not in get_group(idata, "posterior")
    np.testing.assert_array_equal(
        get_group(idata, "constant_data")["multiplier"], TABLE["S0"][:140]
    )
    scores = pmg.backtest(
        idata,
        LATER,
        multiplier=TABLE["S0"][140:],
        refit_every=10,
        sample_kwargs={"draws": 5, "tune": 5, "chains": 1},
        progressbar=False,
    )
    assert np.isfinite(scores["log_score"]).all()


@pytest.mark.parametrize(
    ("multiplier", "message"),
    [
        ("markets", "must be"),
        (TABLE.assign(S2=0.0), "'S2' needs a positive"),
        (TABLE.drop(columns="S1"), "nothing for series 'S1'"),
        (TABLE[5:], "no row for 2020-01-01"),
        (np.ones(4), "shape"),
        (pm.HalfNormal.dist(), "random"),
    ],
)
def test_bad_multipliers(multiplier, message):
    with pytest.raises(ValueError, match=message):
        pmg.panel_model(RETURNS, multiplier=multiplier)


@pytest.mark.extended
def test_the_market_coefficients_are_recovered():
    rng = np.random.default_rng(0)
    truth = np.array([0.0, 0.3, -0.2, 0.2, -0.5])
    market = estimate_market(rng.normal(size=(50, 12)))[1]._replace(coefficients=truth)
    returns = np.empty((3000, 12))
    for row in returns:
        row[:] = market.multiplier() * (0.6 * rng.normal() + 0.8 * rng.standard_t(8, 12) * 0.87)
        market = market.after(row)
    # Their standard errors, with the series sharing shocks, are up to 0.05.
    np.testing.assert_allclose(estimate_market(returns)[1].coefficients[1:], truth[1:], atol=0.2)


@pytest.fixture(scope="module")
def preset():
    return pmg.sample(model=pmg.panel_model(RETURNS, preset="risk", leverage=False), **SHORT)


def test_explicit_options_override_the_preset(preset):
    assert "skew" in (posterior := get_group(preset, "posterior"))
    assert "leverage" not in posterior
    assert "multiplier" not in pmg.panel_model(RETURNS, preset="risk", multiplier=None).named_vars
    with pytest.raises(ValueError, match="preset must be"):
        pmg.panel_model(RETURNS, preset="best")


def test_the_market_multiplier_uses_only_the_past_and_carries_on(preset, tmp_path):
    pmg.save_fit(preset, tmp_path / "fit.nc")
    changed = LATER.copy()
    changed.iloc[10, 0] = -9.0
    first, second = (
        pmg.backtest(pmg.load_fit(tmp_path / "fit.nc"), LATER),
        pmg.backtest(preset, changed),
    )
    np.testing.assert_allclose(first["value_at_risk"][:, :11], second["value_at_risk"][:, :11])
    assert (first["value_at_risk"][:, 11] != second["value_at_risk"][:, 11]).all()
    future = pmg.forecast(pmg.with_new_returns(preset, LATER[:7]), 1)
    np.testing.assert_allclose(
        pmg.risk(future)["value_at_risk"][:, 0], first["value_at_risk"][:, 7]
    )


@pytest.mark.extended
def test_paths_carry_the_market_multiplier(preset):
    with pytest.warns(UserWarning, match="with_comovement"):
        pmg.forecast(preset, 2)
    joint = pmg.with_comovement(preset, **SHORT)
    future = pmg.forecast(joint, 2, random_seed=0)
    for path in future["returns"][:, :, 0].sum("series").argsort().values[[0, -1]]:
        row = future["returns"][path, :, :1].to_pandas().T
        expected = np.sqrt(pmg.forecast(pmg.with_new_returns(joint, row), 1)["mixture_variance"])
        # The path's volatility is that of one of the posterior draws, given its first returns.
        gaps = abs(expected[:, :, 0, 0] / future["volatility"][path, :, 1] - 1).min("sample")
        assert gaps.max() < 1e-6
    options = {"sample_kwargs": {"draws": 5, "tune": 5, "chains": 1}, "progressbar": False}
    with pmg.panel_model(RETURNS):  # an enclosing model must be left alone
        scores = pmg.backtest(joint, LATER, weights="equal", refit_every=10, **options)
    assert np.isfinite(scores[["joint_log_score", "portfolio_value_at_risk"]].to_dataarray()).all()


@pytest.mark.filterwarnings("ignore:Few effective draws")
def test_a_new_series_gets_the_panels_multiplier(preset):
    twin = RETURNS[["S0"]].set_axis(["twin"], axis=1)
    trace = pmg.assign_series(preset, twin, n_candidates=500, draws=20, random_seed=0).trace
    own, fitted = (get_group(x, "constant_data")["multiplier"] for x in (trace, preset))
    np.testing.assert_allclose(own.sel(series="twin"), fitted.sel(series="S0"))
    assert np.isfinite(pmg.forecast(trace, 3)["returns"]).all()
    longer = ROWS[["S0"]].set_axis(["twin"], axis=1)
    with pytest.raises(ValueError, match="not a period of the fit"):
        pmg.assign_series(preset, longer)
    pmg.assign_series(pmg.with_new_returns(preset, LATER), longer, n_candidates=500)
    with pytest.raises(ValueError, match="know the periods"):
        pmg.assign_series(preset, twin[-30:].to_numpy())


def test_a_single_series():
    model = pmg.panel_model(RETURNS["S1"], preset="risk")
    assert np.isfinite(pmg.forecast(pmg.sample(model=model, **SHORT), 3)["variance"]).all()


def test_a_selection_of_the_trace_is_not_taken_for_the_whole_market(preset):
    with pytest.raises(ValueError, match="cut from this trace"):
        pmg.forecast(preset.isel(time=slice(100)), 1)
    with pytest.warns(UserWarning, match="these series alone"):
        pmg.backtest(preset.sel(series=["S0"]), LATER[["S0"]])


def test_a_later_multiplier_is_matched_by_label():
    rows, table = ROWS.to_period("D"), TABLE.to_period("D")
    trace = pmg.make_trace(rows[:140], multiplier=table[:140].where(rows.notna()), **TERMS)
    whole, exact = (
        pmg.backtest(trace, rows[140:], multiplier=g) for g in (table, table[140:].values)
    )
    xr.testing.assert_equal(whole, exact)
    with pytest.raises(ValueError, match="one row for each period"):
        pmg.backtest(trace, rows[140:], multiplier=table[139:-1])


def test_make_trace_says_that_it_left_a_multiplier_out(preset):
    with pytest.warns(UserWarning, match="no skew, no multiplier"):
        pmg.make_trace(RETURNS, preset)


@pytest.mark.slow
def test_the_sweep_preserves_the_joint_distribution_under_a_multiplier():
    options = {"truncation": 2, "precision": 6.0, "order_by": None, "innovations": "skewt"}
    with interpreted(), pmg.panel_model(RETURNS.iloc[30:38, :2], multiplier=TABLE, **options):
        assert "gamma" in pmg.check_invariance(
            pmg.Sweep(), replicates=250, repeats=2, random_seed=0
        )
