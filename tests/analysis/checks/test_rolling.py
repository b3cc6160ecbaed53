import numpy as np
import pytest
from scipy import stats

from pymc_msgarch.analysis.checks.rolling import rolling_moments
from tests.traces import weekly_frame

RETURNS = weekly_frame(np.random.default_rng(0).standard_t(5, size=(30, 2)))


def test_each_value_describes_the_window_that_ends_there():
    moments = rolling_moments(RETURNS, 8).sel(series="S1", time=RETURNS.index[19])
    window = RETURNS["S1"].to_numpy()[12:20]
    assert moments["log_volatility"] == pytest.approx(np.log(window.std()))
    assert moments["log_kurtosis"] == pytest.approx(np.log(stats.kurtosis(window, fisher=False)))


def test_short_broken_and_constant_windows_are_missing():
    returns = RETURNS.copy()
    returns.iloc[10, 0], returns.iloc[20:25, 0] = np.nan, 0.1
    for values in rolling_moments(returns, 4).sel(series="S0").values():
        assert np.flatnonzero(values.isnull()).tolist() == [0, 1, 2, 10, 11, 12, 13, 23, 24]


@pytest.mark.parametrize(
    ("returns", "window", "message"),
    [
        (RETURNS, 31, "window must be from 4"),
        (RETURNS, 7.5, "whole number"),
        (RETURNS.iloc[::-1], 8, "must rise"),
        (RETURNS.assign(S1=np.inf), 8, "'S1' must hold finite"),
    ],
)
def test_bad_input_is_named(returns, window, message):
    with pytest.raises(ValueError, match=message):
        rolling_moments(returns, window)
