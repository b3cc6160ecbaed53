import numpy as np
import pandas as pd
import pymc as pm
import pytest

from pymc_msgarch.kernels.model.cluster_prior import truncation_error
from pymc_msgarch.model.defaults import TRUNCATION_ERROR
from pymc_msgarch.model.panel import panel_model
from pymc_msgarch.trace.fit import read_fit
from tests.panels import short_fit, small_returns

RETURNS = small_returns()
pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def changed(rows, value):
    frame = RETURNS.copy()
    frame.iloc[rows, 1] = value
    return frame


def test_the_trace_holds_the_data_the_settings_and_the_users_labels():
    returns = small_returns(ragged=True)
    trace = short_fit(panel_model(returns, truncation=30, innovations="t", leverage=True))
    for name in ("mu", "gamma", "alpha", "beta", "leverage", "cluster"):
        assert trace.posterior[name].dims[2:] == ("series", "regime")
    assert trace.posterior["transition"].dims[2:] == ("series", "regime", "next_regime")
    assert "states" not in trace.posterior
    fit = read_fit(trace, warn=False)
    np.testing.assert_array_equal(fit.returns, returns.T)
    np.testing.assert_allclose(fit.init_variance, returns.var(ddof=0))
    assert fit.series.tolist() == ["A", "B", "C"] and fit.time.equals(returns.index)
    assert fit.draws("concentration")[0] == 10 and fit.dof.min() > 2
    counts = [[len(set(regime)) for regime in draw.T] for draw in fit.cluster]
    np.testing.assert_array_equal(fit.draws("n_clusters"), counts)


@pytest.mark.parametrize("scale", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_percent_and_decimal_returns_give_the_same_draws(scale):
    percent, decimal = (
        short_fit(panel_model(RETURNS / unit, truncation=9, scale=scale), 10).posterior
        for unit in (1, 100)
    )
    for name, power in {"mu": 1, "gamma": 2, "beta": 0, "transition": 0, "cluster": 0}.items():
        np.testing.assert_allclose(percent[name], decimal[name] * 100**power, rtol=1e-6)


def test_one_regime_of_one_short_series():
    trace = short_fit(panel_model(RETURNS["A"].to_numpy()[:3], n_regimes=1), 20)
    assert trace.posterior["beta"].shape == (1, 20, 1, 1)
    assert len(np.unique(trace.posterior["mu"])) > 1
    assert (trace.posterior["transition"] == 1).all()


def test_the_default_truncation_is_the_least_within_its_bound():
    truncation = len(panel_model(RETURNS).coords["component"])
    errors = [truncation_error(3, 10.0, 0.0, size) for size in (truncation, truncation - 1)]
    assert errors[0] <= TRUNCATION_ERROR < errors[1]
    with pm.Model() as model:
        panel_model(RETURNS, concentration=pm.Exponential("psi", 1 / 10))
    assert len(model.coords["component"]) > 3 * truncation


def test_values_by_series_are_matched_by_name():
    model = panel_model(RETURNS, init_variance=pd.Series({"C": 3.0, "A": 1.0, "B": 2.0}))
    assert model["init_variance"].get_value().tolist() == [1, 2, 3]


@pytest.mark.parametrize(
    ("returns", "message"),
    [
        (changed(4, np.inf), "'B' has infinite values"),
        (changed(slice(None), 0.3), "'B' is constant"),
        (changed(slice(1, None), np.nan), "'B' has too few periods to estimate init_variance"),
        (RETURNS.set_axis(["A", "B", "A"], axis=1), "'A' has a duplicate name"),
        (RETURNS.reset_index(names="date"), "'date' is not numeric"),
        (RETURNS[::-1], "dates of returns must rise"),
        (RETURNS.iloc[[0, 1, 1]], "duplicate periods"),
        (RETURNS[:0], "empty"),
        (np.zeros((2, 2, 2)), r"shape \(2, 2, 2\)"),
        ("prices.csv", "got a str"),
    ],
)
def test_bad_returns_are_refused(returns, message):
    with pytest.raises(ValueError, match=message):
        panel_model(returns)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n_regimes": 0}, "n_regimes must be a positive whole number"),
        ({"truncation": 2.5}, "truncation must be a positive whole number"),
        ({"discount": 1.0}, "discount must be at least 0 and below 1"),
        ({"discount": 0.2, "concentration": -0.2}, "concentration must be above -discount"),
        ({"concentration": [1.0, 2.0, 3.0]}, "or one a regime"),
        ({"precision": 0}, "precision must be above 0"),
        ({"gamma_max": np.nan}, "gamma_max must be one finite number"),
        ({"min_stay": 1}, "min_stay must be at least 0 and below 1"),
        ({"init_variance": [1, -1, 1]}, "'B' needs a positive, finite init_variance"),
        ({"scale": {"A": 1, "C": 1}}, "scale has nothing for series 'B'"),
        ({"order_by": "variance"}, "order_by must be"),
        ({"innovations": "skew"}, "innovations must be"),
        ({"dof": 5}, "only with innovations='t'"),
        ({"innovations": "t", "dof": 2}, "dof must be above 2"),
        ({"leverage": 0.1}, "leverage must be True or False"),
        ({"mean": np.zeros((3, 40))}, r"broadcast to \(time, series\)"),
        ({"mean": RETURNS[["B", "A", "C"]]}, "same labels"),
    ],
)
def test_impossible_options_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        panel_model(RETURNS, **options)


def test_a_single_period_needs_every_default_given():
    with pytest.raises(ValueError, match="too few periods to estimate mean_spread, gamma_max"):
        panel_model(RETURNS[:1], init_variance=1.0)
    given = dict.fromkeys(["init_variance", "mean_spread", "gamma_max", "base_mean", "base_sd"], 1)
    assert len(panel_model(RETURNS[:1], **given).coords["time"]) == 1


@pytest.mark.parametrize(
    ("returns", "message"),
    [
        (changed(slice(None), 100 + RETURNS["B"].cumsum()), "'B' looks like prices"),
        (RETURNS.T, "looks transposed"),
        (RETURNS.to_numpy().T, "looks transposed"),
        (
            changed(slice(10, 19), 0.0),
            "'B' has a long run",
        ),
    ],
)
def test_likely_mistakes_are_warned_of(returns, message):
    with pytest.warns(UserWarning, match=message) as caught:
        panel_model(returns)
    assert [warning.filename for warning in caught] == [__file__]
