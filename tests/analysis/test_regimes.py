import subprocess
import sys

import numpy as np
import pytest
import xarray as xr
from arch import arch_model
from numpy.testing import assert_allclose, assert_array_equal
from statsmodels.tsa.regime_switching.markov_regression import MarkovRegression

from pymc_msgarch.analysis.checks.residuals import residuals
from pymc_msgarch.analysis.regimes import expected_durations, regime_probabilities, volatility
from pymc_msgarch.trace import filtering
from tests.enumeration import path_posterior, plain_variances
from tests.traces import build_trace, typical_parameters, weekly_frame

RETURNS = weekly_frame(1.5 * np.random.default_rng(0).standard_t(5, size=(150, 2)))
# One chain of three draws, which differ by series.
GAMMA = np.random.default_rng(1).uniform(0.1, 2, size=(1, 3, 2, 2))


def test_probabilities_and_volatility_average_the_enumerated_draws(monkeypatch):
    monkeypatch.setattr(filtering, "_CELLS_AT_ONCE", 16)  # so that the draws take two batches
    returns, fixed = RETURNS.iloc[:8], typical_parameters()
    trace = build_trace(returns, gamma=GAMMA, leverage=[0.1, 0.2], dof=6.0, init_variance=2.0)
    y, turbulent, sd = returns["S1"].to_numpy(), [], []
    for gamma in GAMMA[0, :, 1]:
        terms = np.column_stack([fixed["mu"], gamma, fixed["alpha"], fixed["beta"], [0.1, 0.2]])
        paths, weights = path_posterior(y, terms, fixed["transition"], 2.0, 6.0)
        means = terms[paths, 0]
        spread = weights @ means**2 - (weights @ means) ** 2
        turbulent.append(weights @ paths)
        sd.append(np.sqrt(weights @ plain_variances(y, terms, paths, 2.0) + spread))

    probabilities = regime_probabilities(trace, n_bins=256)
    assert probabilities.dims == ("series", "time", "regime")
    assert list(probabilities.get_index("time")) == list(returns.index)
    assert_allclose(probabilities.sel(series="S1", regime=1), np.mean(turbulent, 0), atol=1e-6)
    mean = volatility(trace, "smoothed", n_bins=256)
    assert_allclose(mean.sel(series="S1"), np.mean(sd, axis=0), rtol=1e-6)
    band = volatility(trace, "smoothed", quantiles=[0.1, 0.9], n_bins=256)
    assert_allclose(band.sel(series="S1"), np.quantile(sd, [0.1, 0.9], axis=0), rtol=1e-6)


@pytest.mark.parametrize("n_regimes", [2, 3])
def test_matches_statsmodels_without_garch_terms(n_regimes):
    mu, gamma = np.linspace(0.5, -1, n_regimes), np.linspace(1, 9, n_regimes)
    # Doubly stochastic, so that statsmodels' stationary start is our uniform one.
    identity = np.eye(n_regimes)
    transition = 0.8 * identity + 0.15 * np.roll(identity, 1, axis=1) + 0.05 / n_regimes
    model = MarkovRegression(RETURNS["S0"].to_numpy(), n_regimes, switching_variance=True)
    theirs = model.smooth(np.concatenate([transition.T[:-1].ravel(), mu, gamma]))
    trace = build_trace(RETURNS, mu=mu, gamma=gamma, alpha=0.0, beta=0.0, transition=transition)
    for kind in ("predicted", "filtered", "smoothed"):
        expected = getattr(theirs, f"{kind}_marginal_probabilities")
        assert_allclose(regime_probabilities(trace, kind)[0], expected, atol=1e-10)
    assert_allclose(expected_durations(trace)[0, 0, 0], theirs.expected_durations)


def test_one_regime_matches_arch():
    model = arch_model(RETURNS["S0"], o=1, dist="t")
    theirs = model.fix([0.1, 0.3, 0.05, 0.1, 0.6, 7.0])
    terms = {"mu": [0.1], "gamma": [0.3], "alpha": [0.05], "leverage": [0.1], "beta": [0.6]}
    trace = build_trace(RETURNS, dof=7.0, **terms)
    late = slice(60, None)  # the two start differently
    assert_allclose(volatility(trace)[0, late], theirs.conditional_volatility.iloc[late])
    ours = residuals(trace).isel(series=0, time=late)
    standardized = theirs.std_resid.to_numpy()[late]
    assert_allclose(ours["standardized"], standardized)
    assert_allclose(ours["pit"], model.distribution.cdf(standardized, [7.0]), atol=1e-6)
    assert np.isinf(expected_durations(trace)).all()


def test_residuals_count_the_spread_between_draws():
    mu = np.array([-1.0, 3.0]).reshape(1, 2, 1, 1)
    trace = build_trace(RETURNS, mu=mu, gamma=[5.0], alpha=0.0, beta=0.0)
    assert_allclose(residuals(trace)["standardized"], (RETURNS.T - 1) / np.sqrt(5 + 4))


def test_only_smoothing_uses_later_returns():
    altered = RETURNS.copy()
    altered.iloc[100:] *= 4
    traces = [build_trace(frame, gamma=GAMMA, init_variance=2.0) for frame in (RETURNS, altered)]
    for kind, first_changed in (("predicted", 101), ("filtered", 100)):
        before, after = (regime_probabilities(trace, kind) for trace in traces)
        assert_array_equal(before[:, :first_changed], after[:, :first_changed])
        assert (before[:, first_changed] != after[:, first_changed]).all()
    before, after = (regime_probabilities(trace, "smoothed") for trace in traces)
    assert (before[:, 99] != after[:, 99]).all()


def test_a_regression_mean_is_taken_off_the_returns():
    trend = np.linspace(-5, 5, len(RETURNS))
    plain = build_trace(RETURNS, gamma=GAMMA, init_variance=2.0)
    shifted = build_trace(RETURNS.add(trend, axis=0), gamma=GAMMA, mean=trend, init_variance=2.0)
    xr.testing.assert_allclose(residuals(shifted), residuals(plain), atol=1e-6)


def test_nothing_is_reported_before_a_series_starts():
    ragged = RETURNS.copy()
    ragged.iloc[[0, 1, 2, 50], 0] = np.nan
    trace = build_trace(ragged)
    for values in (regime_probabilities(trace).isel(regime=0), volatility(trace)):
        assert np.argwhere(values.isnull().values).tolist() == [[0, 0], [0, 1], [0, 2]]
    assert_array_equal(residuals(trace)["pit"].isnull(), ragged.T.isna())


def test_bad_options_are_named():
    with pytest.raises(ValueError, match="kind must be"):
        regime_probabilities(build_trace(RETURNS), "smooth")
    with pytest.raises(ValueError, match="quantiles must be"):
        volatility(build_trace(RETURNS), quantiles=[5, 95])


@pytest.mark.slow
def test_a_saved_trace_gives_the_same_in_a_new_process(tmp_path):
    trace = build_trace(RETURNS, gamma=GAMMA, name="fx")
    trace.to_netcdf(tmp_path / "fit.nc")
    script = (
        "import arviz as az\n"
        "from pymc_msgarch.analysis.regimes import regime_probabilities\n"
        "regime_probabilities(az.from_netcdf('fit.nc')).to_netcdf('result.nc')"
    )
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)
    xr.testing.assert_equal(xr.load_dataarray(tmp_path / "result.nc"), regime_probabilities(trace))
