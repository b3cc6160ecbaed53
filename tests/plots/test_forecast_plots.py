import numpy as np
import pytest

from pymc_msgarch import plots
from pymc_msgarch.analysis.backtesting.backtest import backtest
from pymc_msgarch.analysis.forecasting.forecast import forecast
from tests.traces import build_trace, weekly_frame

RETURNS = weekly_frame(3 * np.random.default_rng(0).normal(size=(90, 2)))


@pytest.fixture(scope="module")
def idata():
    return build_trace(RETURNS[:40])


@pytest.mark.parametrize("horizon", [1, 3])
def test_the_fan_follows_the_history_and_holds_its_share_of_paths(idata, horizon):
    ahead = forecast(idata, horizon, n_paths=200, random_seed=0)
    ax = plots.forecast(ahead, "S1", probabilities=[0.8])
    observed, median = ax.lines
    np.testing.assert_array_equal(observed.get_ydata(), RETURNS["S1"][14:40])
    np.testing.assert_array_equal(median.get_xdata(), RETURNS.index[40 : 40 + horizon])
    edges = ahead["returns"].sel(series="S1").quantile([0.1, 0.9], "path")
    drawn = np.unique(ax.collections[0].get_paths()[0].vertices[:, 1])
    np.testing.assert_allclose(drawn, np.unique(edges))


def test_the_cumulative_fan_starts_where_the_history_ends(idata):
    ahead = forecast(idata, 3, n_paths=200, random_seed=0).sel(series="S1")
    observed, median = plots.forecast(ahead, kind="cumulative").lines
    np.testing.assert_allclose(observed.get_xydata()[-1], median.get_xydata()[0], atol=1e-12)
    assert median.get_ydata()[-1] == pytest.approx(ahead["returns"].sum("time").median().item())


@pytest.mark.parametrize("level", [0.1, [0.01, 0.1]])
def test_the_marked_returns_are_those_below_the_line(idata, level):
    ax = plots.value_at_risk(backtest(idata, RETURNS[40:], level), "S1")
    later, line = RETURNS["S1"].to_numpy()[40:], ax.lines[1]
    below = later[later < line.get_ydata()]
    assert 0 < len(below) < 25
    np.testing.assert_array_equal(ax.collections[0].get_offsets()[:, 1], below)
    assert line.get_label() == f"10% value at risk,\nexceeded {len(below)} of 50"
    assert len(ax.lines) == 1 + np.size(level)


def test_bad_arguments_are_named(idata):
    ahead = forecast(idata, 1, n_paths=10)
    with pytest.raises(TypeError, match="Dataset that forecast returns"):
        plots.forecast(idata)
    with pytest.raises(TypeError, match="Dataset that backtest returns"):
        plots.value_at_risk(ahead)
    with pytest.raises(ValueError, match="probabilities must be above 0 and below 1"):
        plots.forecast(ahead, probabilities=[90])
    with pytest.raises(ValueError, match="kind must be"):
        plots.forecast(ahead, kind="price")
