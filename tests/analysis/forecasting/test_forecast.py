import numpy as np
import pandas as pd
import pytest
import xarray as xr
from arch import arch_model
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, stats

from pymc_msgarch.analysis.forecasting.forecast import forecast
from pymc_msgarch.analysis.forecasting.risk import risk
from pymc_msgarch.analysis.regimes import regime_probabilities
from pymc_msgarch.kernels.posterior.tail_risk import mixture_risk
from pymc_msgarch.trace.future_dates import continue_time
from pymc_msgarch.trace.handwritten import make_trace
from pymc_msgarch.trace.new_rows import with_new_returns
from tests import enumeration
from tests.traces import build_trace, weekly_frame

TERMS = np.array([[0.3, 0.2, 0.05, 0.8, 0.1], [-1.0, 1.5, 0.3, 0.6, 0.2]])
MOVES = np.array([[0.9, 0.1], [0.3, 0.7]])
NAMED = dict(zip(("mu", "gamma", "alpha", "beta", "leverage"), TERMS.T, strict=True))
RETURNS = weekly_frame(np.random.default_rng(0).normal(0, 2, (40, 3)))


def two_regime_trace(returns, **changes):
    return build_trace(returns, **{**NAMED, "transition": MOVES, "init_variance": 3.0, **changes})


def enumerated_density(history, y, terms=TERMS, dof=np.inf):
    with_y = enumeration.log_marginal(np.append(history, y), terms, MOVES, 3.0, dof)
    return np.exp(with_y - enumeration.log_marginal(history, terms, MOVES, 3.0, dof))


@pytest.mark.parametrize(("leverage", "dof"), [(0.0, None), (0.15, 6.0)])
def test_one_regime_matches_arch(leverage, dof):
    returns = weekly_frame(np.random.default_rng(1).normal(0, 2, 400))["S0"]
    model = arch_model(returns, o=1, dist="t" if dof else "normal")
    shape = [dof] if dof else []
    expected = model.fix([0.1, 0.3, 0.1, leverage, 0.8, *shape]).forecast(horizon=12)
    variance = expected.variance.to_numpy()[-1]
    trace = make_trace(returns, mu=0.1, gamma=0.3, alpha=0.1, beta=0.8, leverage=leverage, dof=dof)
    found = forecast(trace, 12, n_paths=20_000, random_seed=0).squeeze("series")
    np.testing.assert_allclose(found["variance"], variance, rtol=1e-9)
    np.testing.assert_allclose(found["mean"], 0.1)
    squares = found["volatility"].values[:, 1:] ** 2
    assert (abs(squares.mean(axis=0) - variance[1:]) < 4.5 * stats.sem(squares)).all()

    first = risk(found, 0.01).isel(time=0)
    quantile, sd = model.distribution.ppf(0.01, shape or None), np.sqrt(variance[0])
    tail_mean = model.distribution.partial_moment(1, quantile, shape or None) / 0.01
    assert first["value_at_risk"] == pytest.approx(-0.1 - sd * quantile, rel=1e-5)
    assert first["expected_shortfall"] == pytest.approx(-0.1 - sd * tail_mean, rel=1e-5)


@pytest.mark.parametrize("dof", [np.inf, 5.0])
def test_one_step_risk_averages_the_enumerated_densities_over_draws(dof):
    history, other = RETURNS["S0"].to_numpy()[:7], TERMS * [2, 3, 1, 1, 1]
    draws = dict(zip(NAMED, np.stack([TERMS.T, other.T], axis=1)[:, :, None], strict=True))
    trace = two_regime_trace(history, **draws, **({} if np.isinf(dof) else {"dof": dof}))
    found = risk(forecast(trace, 1, n_paths=1), 0.025).squeeze()

    def moments(y):
        density = np.mean([enumerated_density(history, y, terms, dof) for terms in (TERMS, other)])
        return np.array([density, -y * density])

    mass, loss = integrate.quad_vec(moments, -np.inf, -found["value_at_risk"].item(), epsrel=1e-7)[
        0
    ]
    assert mass == pytest.approx(0.025, rel=1e-4)
    assert loss / mass == pytest.approx(found["expected_shortfall"].item(), rel=1e-4)


def test_paths_agree_with_exact_moments_and_enumerated_regimes():
    history = RETURNS["S1"].to_numpy()[:6]
    found = forecast(two_regime_trace(history), 4, n_paths=40_000, random_seed=0).squeeze("series")
    paths, weights = enumeration.path_posterior(np.r_[history, [np.nan] * 4], TERMS, MOVES, 3.0)
    np.testing.assert_allclose(
        found["regime_probabilities"][:, 1], weights @ paths[:, 6:], atol=1e-5
    )
    for exact, draws in [
        (found["regime_probabilities"][:, 1], found["states"]),
        (found["mean"], found["returns"]),
        (found["variance"], (found["returns"] - found["mean"]) ** 2),
    ]:
        assert (abs(draws.mean("path") - exact) < 4.5 * stats.sem(draws.values)).all()


def test_risk_of_independent_normal_returns():
    trace = make_trace(RETURNS, mu=0.2, gamma=4.0, alpha=0.0, beta=0.0)
    found = risk(forecast(trace, 4, n_paths=50_000, random_seed=0), [0.01, 0.05])
    assert found["value_at_risk"].dims == ("level", "series", "time")
    z = xr.apply_ufunc(stats.norm.ppf, found["level"])
    density = np.exp(-0.5 * z**2) / np.sqrt(2 * np.pi)
    error = np.sqrt(found["level"] / 50_000) / density  # of a quantile, in sds
    for prefix, count in (("", 1), ("cumulative_", found["step"])):
        for name, unit, slack in (
            ("value_at_risk", -z, 4.5),
            ("expected_shortfall", density / found["level"], 6),
        ):
            standard = (found[prefix + name] + 0.2 * count) / (2 * np.sqrt(count))
            assert (abs(standard - unit) < slack * error).all()
            assert (abs(standard - unit).isel(time=0) < 1e-5).all()


@settings(derandomize=True, max_examples=60, deadline=None)
@given(
    st.integers(0, 10**6), st.sampled_from([1e-6, 0.01, 0.3, 0.5]), st.sampled_from([0.1, 3, 20])
)
def test_quantile_of_any_mixture_is_found(seed, level, disorder):
    rng = np.random.default_rng(seed)
    weights = rng.dirichlet(np.full(6, 0.3)).reshape(1, 1, 2, 3)
    sds, means = np.exp(rng.normal(0, disorder, weights.shape)), rng.normal(0, disorder, (1, 1, 2))
    dof = np.array([rng.choice([np.inf, 2.5, 30.0])])
    loss, shortfall = (
        x.item() for x in mixture_risk(weights, sds**2, means, dof[:, None], np.array([level]))
    )
    shock = stats.norm() if np.isinf(dof) else stats.t(dof, scale=np.sqrt(1 - 2 / dof))
    nudge = 1e-6 * (abs(loss) + abs(means).max())
    below, above = (
        (weights * shock.cdf((-loss + s - means[..., None]) / sds)).sum() for s in (-nudge, nudge)
    )
    assert below * (1 - 1e-3) <= level <= above * (1 + 1e-3)
    assert shortfall >= loss - nudge


def test_seeded_and_labelled():
    trace = two_regime_trace(RETURNS, name="stocks")
    first, again, other = (forecast(trace, 3, n_paths=20, random_seed=s) for s in (1, 1, 2))
    xr.testing.assert_identical(first, again)
    assert not first["returns"].equals(other["returns"])
    assert first.get_index("time").equals(weekly_frame(np.zeros(43)).index[40:])
    assert list(first.get_index("series")) == list(RETURNS)


def test_explosive_draws_are_counted_and_give_no_infinities():
    # In the first draw only a brief regime has alpha + beta > 1, and the variance settles.
    beta = np.array([[0.6, 0.8], [0.8, 0.6], [2.5, 2.5], [0.8, 0.6]])[:, None]
    trace = two_regime_trace(RETURNS[["S0"]], beta=beta)
    with pytest.warns(UserWarning, match="'S0'.* explodes"):
        found = forecast(trace, 1500, n_paths=200, random_seed=0)
    assert found["explosive_share"].item() == 0.25
    assert all(np.isfinite(found[name]).all() for name in ("returns", "volatility", "variance"))
    assert np.isfinite(risk(found).to_dataarray()).all()


@pytest.mark.parametrize(
    ("time", "expected"),
    [
        (
            ["2020-12-21", "2020-12-22", "2020-12-23", "2020-12-28", "2020-12-29", "2020-12-31"],
            ["2021-01-01", "2021-01-04"],
        ),
        (["2020-03-20", "2020-03-27", "2020-04-03", "2020-04-09"], ["2020-04-17", "2020-04-24"]),
        (["2021-02-26", "2021-03-31", "2021-04-30", "2021-05-28"], ["2021-06-30", "2021-07-31"]),
        (["2021-01-01", "2021-02-01", "2021-03-01"], ["2021-04-01", "2021-05-01"]),
        (["2021-01-15", "2021-02-15", "2021-03-15"], ["2021-04-15", "2021-05-15"]),
    ],
)
def test_dates_continue(time, expected):
    assert continue_time(pd.DatetimeIndex(time), 2).equals(pd.DatetimeIndex(expected))


def test_other_labels_continue():
    assert list(continue_time(pd.Index([10, 15, 20]), 2)) == [25, 30]
    assert list(continue_time(pd.Index(["a", "b"]), 2)) == [1, 2]
    assert str(continue_time(pd.period_range("2020Q3", periods=2, freq="Q"), 1)[0]) == "2021Q1"


def test_new_rows_equal_a_longer_fit_with_the_same_draws():
    extended = with_new_returns(two_regime_trace(RETURNS[:30], states=0), RETURNS.iloc[30:, ::-1])
    whole = two_regime_trace(RETURNS)
    xr.testing.assert_allclose(regime_probabilities(extended), regime_probabilities(whole))
    xr.testing.assert_allclose(
        *(forecast(t, 2, n_paths=9, random_seed=0) for t in (extended, whole))
    )


@pytest.mark.parametrize("rows", [RETURNS.tz_localize("Asia/Tokyo"), RETURNS.to_period("W-FRI")])
def test_dates_that_pymc_stores_as_objects(rows):
    trace = two_regime_trace(rows[:30].set_axis(rows.index[:30].astype(object)))
    assert forecast(trace, 2, n_paths=1).get_index("time").equals(rows.index[30:32])
    found = forecast(with_new_returns(trace, rows[30:38]), 2, n_paths=1)
    assert found.get_index("time").equals(rows.index[38:])


def test_regressors_need_their_future_and_shift_the_forecast():
    rng = np.random.default_rng(0)
    mean = weekly_frame(rng.normal(size=(42, 3)))
    plain = two_regime_trace(RETURNS, dof=[5.0, 7.0])
    shifted = RETURNS + mean[:40]
    trace = two_regime_trace(shifted[:35], dof=[5.0, 7.0], mean=mean[:35].to_numpy().T)
    with pytest.raises(ValueError, match="pass mean="):
        forecast(trace, 2)
    trace = with_new_returns(trace, shifted[35:], mean=mean[35:40])
    by_draw = xr.DataArray(
        np.array([[mean[40:], mean[40:]]]), dims=("chain", "draw", "time", "series")
    )
    expected = forecast(plain, 2, n_paths=400, random_seed=0)
    for future in (mean.iloc[40:, ::-1], by_draw):
        found = forecast(trace, 2, n_paths=400, mean=future, random_seed=0)
        np.testing.assert_allclose(
            found["returns"] - expected["returns"] - mean[40:].T.values, 0, atol=1e-8
        )
        gain = risk(expected)["value_at_risk"] - risk(found)["value_at_risk"]
        np.testing.assert_allclose(gain, mean[40:].T, atol=1e-6)
    with pytest.raises(ValueError, match="dates of mean"):
        forecast(trace, 2, mean=mean[:2])
    with pytest.raises(ValueError, match="without regressors"):
        forecast(plain, 2, mean=0.0)


def test_bad_arguments():
    trace = two_regime_trace(RETURNS)
    found = forecast(trace, 3, n_paths=100)
    for call, message in [
        (lambda: forecast(trace, 0), "horizon"),
        (lambda: forecast(trace, 10**6), "Lower n_paths"),
        (lambda: forecast(trace, 2, dates=[1]), "dates has 1"),
        (lambda: risk(found, 0.95), "loss tail"),
        (lambda: risk(trace), "Dataset that forecast returns"),
        (lambda: risk(found.isel(time=[1, 2])), "first period"),
    ]:
        with pytest.raises((TypeError, ValueError), match=message):
            call()
    with pytest.warns(UserWarning, match="Only 1 paths"):
        risk(found, 0.01)
