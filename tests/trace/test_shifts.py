"""No analysis answers as if shifts, a common regime or lags were absent."""

import numpy as np
import pymc as pm
import pytest
import xarray as xr
from scipy import special, stats

import pymc_msgarch as pmg
from pymc_msgarch.compat.arviz import get_group
from pymc_msgarch.compat.roles import panel_record
from tests import enumeration
from tests.distributions.test_shifts import random_shifts
from tests.kernels.marginal.test_marginal import random_case
from tests.panels import interpreted, short_fit, small_returns
from tests.traces import DIMS, build_trace, set_group, weekly_frame

RETURNS, TERMS, MOVES, VARIANCE, _ = random_case(0, 2, 11)
LOGS, ADDED = random_shifts(2, 11)
FRAME, LAG = weekly_frame(RETURNS), 0.5
CENTRED = RETURNS - LAG * np.r_[0.0, RETURNS[:-1]]


def shifts(periods):
    return {"transition_shift": LOGS[periods, None], "variance_shift": ADDED[periods]}


def trace_of(n):
    terms = dict(zip(("mu", "gamma", "alpha", "beta", "leverage"), TERMS.T, strict=True))
    terms |= {"transition": MOVES, "init_variance": VARIANCE, "lag_coefficients": [LAG]}
    return pmg.make_trace(FRAME[:n], **terms, **shifts(slice(n)))


def case(n, returns=CENTRED):
    return returns[:n], TERMS, enumeration.shifted(MOVES, LOGS[:n]), VARIANCE, np.inf, ADDED


def test_regimes_match_enumeration_after_new_rows_too():
    paths, chances = enumeration.path_posterior(*case(11))
    for trace in (
        trace_of(11),
        pmg.with_new_returns(trace_of(7), FRAME[7:], **shifts(slice(7, 11))),
    ):
        np.testing.assert_allclose(
            pmg.regime_probabilities(trace)[0, :, 1], chances @ paths, atol=2e-3
        )


def test_backtest_matches_enumeration():
    scores = pmg.backtest(trace_of(7), FRAME[7:], **shifts(slice(7, 11)))
    expected = np.diff([enumeration.log_marginal(*case(n)) for n in range(7, 12)])
    np.testing.assert_allclose(scores["log_score"][0], expected, atol=2e-3)


def test_forecasts_recurse():
    """Each simulated period's transform, given the path before it, is uniform."""
    future = pmg.forecast(trace_of(7), 3, n_paths=120, random_seed=0, **shifts(slice(7, 10)))
    rows = future["returns"].values[:, 0].T
    terms = dict(zip(("mu", "gamma", "alpha", "beta", "leverage"), TERMS.T, strict=True))
    whole = weekly_frame(np.vstack([np.tile(RETURNS[:7, None], 120), rows]))
    terms |= {"transition": MOVES, "init_variance": VARIANCE, "lag_coefficients": [LAG]}
    copies = pmg.make_trace(whole[:7], **terms, **shifts(slice(7)))
    scores = pmg.backtest(copies, whole[7:], **shifts(slice(7, 10)))
    normal = special.ndtri(scores["pit"].values)
    assert stats.kstest(normal.ravel(), "norm").pvalue > 1e-4
    assert stats.pearsonr(normal[:, 1:].ravel(), normal[:, :-1].ravel()).pvalue > 1e-4


def test_replicates_recurse():
    returns = np.random.default_rng(0).normal(size=3000)
    trace = pmg.make_trace(returns, mu=0.0, gamma=1.0, alpha=0.0, beta=0.0, lag_coefficients=[0.6])
    drawn = get_group(pmg.with_posterior_predictive(trace, random_seed=0), "posterior_predictive")
    values = drawn["returns"].values.ravel()[:3000]
    assert np.corrcoef(values[1:], values[:-1])[0, 1] == pytest.approx(0.6, abs=4 * 0.8 / 3000**0.5)


@pytest.mark.parametrize(
    "call",
    [
        lambda trace: pmg.forecast(trace, 4),
        lambda trace: pmg.backtest(trace, FRAME[7:]),
        lambda trace: pmg.with_new_returns(trace, FRAME[7:], variance_shift=ADDED[7:]),
    ],
)
def test_later_rows_need_their_shifts(call):
    with pytest.raises(ValueError, match="so pass transition_shift="):
        call(trace_of(7))


OWN_MOVES = np.array([[0.8, 0.2], [0.35, 0.65]])
COMMON_MOVES, COUPLING = np.array([[0.9, 0.1], [0.3, 0.7]]), 2.0
PLAIN_TERMS = np.array([[0.8, 0.4, 0, 0, 0], [-0.8, 1.5, 0, 0, 0]])


def coupled_trace(returns):
    terms = dict(zip(("mu", "gamma", "alpha", "beta"), PLAIN_TERMS.T, strict=False))
    trace = build_trace(returns, **terms, transition=OWN_MOVES, coupling=COUPLING)
    posterior = get_group(trace, "posterior")
    added = {
        "common_regime": xr.zeros_like(posterior["coupling"], np.int8).expand_dims(
            time=returns.index, axis=2
        ),
        "common_regime_transition": (
            ("chain", "draw", *DIMS["common_transition"]),
            COMMON_MOVES[None, None],
        ),
    }
    set_group(trace, "posterior", posterior.assign(added))
    constants = get_group(trace, "constant_data")
    record = panel_record([*posterior, *added, *constants, "returns"])
    set_group(trace, "constant_data", constants.assign(record))
    return trace


def exact_common_regime(returns):
    """The chance of the second common regime in the last period."""
    commons = np.array(list(np.ndindex((2,) * len(returns))))
    logs = enumeration.plain_path_log_prior(commons, COMMON_MOVES)
    for n, common in enumerate(commons):
        moves = enumeration.shifted(OWN_MOVES, COUPLING * np.eye(2)[common, None])
        logs[n] += sum(enumeration.log_marginal(y, PLAIN_TERMS, moves, 1.0) for y in returns.T)
    return special.softmax(logs) @ commons[:, -1]


@pytest.mark.parametrize(("n_series", "error"), [(1, 1e-9), (3, 0.03)])
def test_the_common_filter_is_exact_for_one_series_and_close_for_several(n_series, error):
    values = np.random.default_rng(0).normal([[1], [1], [-1], [-1], [1], [1]], 1, (6, n_series))
    found = pmg.regime_probabilities(coupled_trace(weekly_frame(values)), "filtered", common=True)
    expected = [exact_common_regime(values[:n]) for n in range(1, 7)]
    np.testing.assert_allclose(found[:, 1], expected, atol=error)


def test_a_common_regime_is_forecast_from_the_past_alone():
    returns = weekly_frame(np.random.default_rng(0).normal(0.5, 0.7, (30, 3)))
    changed = returns.copy()
    changed.iloc[25:, 1:] = -3.0
    scores = [
        pmg.backtest(coupled_trace(returns[:20]), x[20:])["log_score"][0]
        for x in (returns, changed)
    ]
    np.testing.assert_array_equal(scores[0][:6], scores[1][:6])
    assert abs(scores[0][6:] - scores[1][6:]).max() > 0.01
    seen = coupled_trace(returns[:20])
    posterior = get_group(seen, "posterior")
    set_group(seen, "posterior", posterior.assign(common_regime=posterior["common_regime"] + 1))
    np.testing.assert_array_equal(pmg.backtest(seen, returns[20:])["log_score"][0], scores[0])


def test_a_fit_with_all_of_them_resumes_saves_and_is_analysed(tmp_path):
    returns, x = small_returns(24, 3, ragged=True), np.linspace(0, 1, 24)

    def model(x=x):
        with pm.Model(), interpreted():
            return pmg.panel_model(
                returns, coupled=True, variance_shift=pm.HalfNormal("effect") * x
            )

    options = {"sampler": "default"}
    whole = short_fit(model(), 6, **options)
    short_fit(model(), 3, checkpoint=tmp_path / "run", **options)
    resumed = short_fit(model(), 6, checkpoint=tmp_path / "run", **options)
    xr.testing.assert_equal(get_group(resumed, "posterior"), get_group(whole, "posterior"))
    with pytest.raises(ValueError, match="checkpoint"):
        short_fit(model(2 * x), 6, checkpoint=tmp_path / "run", **options)

    pmg.save_fit(whole, tmp_path / "fit.nc")
    loaded = pmg.load_fit(tmp_path / "fit.nc")
    with pytest.warns(UserWarning, match=r"unreliable|stale"):
        xr.testing.assert_equal(*(pmg.regime_probabilities(own) for own in (whole, loaded)))
        assert np.isfinite(
            pmg.forecast(loaded, 2, n_paths=50, variance_shift=[1, 1])["returns"]
        ).all()
        assert len(pmg.plots.regime_map(loaded).figure.axes) > 1
        with pytest.raises(ValueError, match=r"shift|common regime"):
            pmg.assign_series(loaded, returns["A"].rename("new"))


def test_durations_are_those_of_the_periods_spent_in_each_regime():
    shift = 3.0 * np.eye(2)[(np.arange(20_000) % 100 < 12).astype(int), None] * np.ones((2, 1))
    terms = {"mu": 0.0, "gamma": [1.0, 2.0], "alpha": 0.0, "beta": 0.0, "transition": OWN_MOVES}
    trace = pmg.make_trace(np.resize(RETURNS, 20_000), **terms, transition_shift=shift)
    path = pm.draw(
        pmg.MarkovPath.dist(OWN_MOVES, 20_000, transition_shift=shift),
        random_seed=0,
        mode="FAST_COMPILE",
    )
    edges = np.flatnonzero(np.diff(path)) + 1
    for regime, expected in enumerate(pmg.expected_durations(trace).values.ravel()):
        lengths = np.diff(edges)[path[edges[:-1]] == regime]
        assert abs(lengths.mean() - expected) < 4 * stats.sem(lengths)
