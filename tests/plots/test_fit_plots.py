from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.text import Text

from pymc_msgarch import plots
from pymc_msgarch.analysis.regimes import regime_probabilities, volatility
from pymc_msgarch.analysis.spells import regime_spells
from pymc_msgarch.plots.coclustering_plot import spectral_order
from pymc_msgarch.trace.fit import read_fit
from tests.traces import build_trace, weekly_frame

RETURNS = weekly_frame(np.random.default_rng(0).normal(size=(40, 4)))
CLUSTER = np.array([[0, 5], [1, 5], [0, 5], [1, 2]])
MU = np.array([[1.0, -1.0], [2.0, -2.0], [3.0, -3.0], [4.0, -4.0]])


@pytest.fixture(scope="module")
def idata():
    mu = MU + np.array([-0.1, 0.1])[:, None, None]
    return build_trace(RETURNS, mu=mu, cluster=CLUSTER, name="stocks")


def tick_names(axis):
    return [label.get_text() for label in axis.get_ticklabels()]


def test_regimes_draws_the_named_series(idata):
    top, middle, bottom = plots.regimes(idata, "S2")
    np.testing.assert_array_equal(top.lines[0].get_xydata()[:, 1], RETURNS["S2"])
    np.testing.assert_array_equal(top.lines[0].get_xdata(), RETURNS.index)
    median = volatility(idata, quantiles=[0.5]).sel(series="S2")[0]
    np.testing.assert_allclose(bottom.lines[0].get_ydata(), median)
    lowest = middle.collections[0]
    heights = np.unique(lowest.get_paths()[0].vertices[:, 1])
    expected = regime_probabilities(idata).sel(series="S2", regime=1)
    assert lowest.get_label() == "regime 1"
    np.testing.assert_allclose(heights, np.unique([0, *expected.values]))


def test_the_regime_map_keeps_names_with_their_rows(idata):
    ax = plots.regime_map(idata, 0, order=["S3", "S0"])
    expected = regime_probabilities(idata).sel(regime=0, series=["S3", "S0"])
    np.testing.assert_allclose(ax.collections[0].get_array(), expected)
    assert tick_names(ax.yaxis) == ["S3", "S0"]


def test_the_regime_map_of_one_series_fills_its_axes(idata):
    heights = plots.regime_map(idata, order=["S3"]).collections[0].get_coordinates()[..., 1]
    assert (heights.min(), heights.max()) == (-0.5, 0.5)


def test_cluster_counts_show_prior_and_posterior(idata):
    ax = plots.cluster_counts(idata)[1]
    assert [bar.get_height() for bar in ax.patches] == [0, 1, 0, 0]
    np.testing.assert_allclose(ax.lines[0].get_ydata(), np.array([6, 110, 600, 1000]) / 1716)


def test_coclustering_keeps_names_and_attributes_with_their_rows(idata):
    size = pd.Series({"S3": 3.0, "S2": 2.0, "S1": 1.0, "S0": 0.0})
    ax = plots.coclustering(idata, 0, attribute=size, n_clusters="mode")
    rows = [int(name[1]) for name in tick_names(ax.yaxis)]
    assert CLUSTER[rows, 0].tolist() in ([0, 0, 1, 1], [1, 1, 0, 0])
    np.testing.assert_array_equal(ax.images[0].get_array(), np.kron(np.eye(2), np.ones((2, 2))))
    np.testing.assert_array_equal(ax.collections[0].get_array().ravel(), rows)


@settings(derandomize=True, deadline=None, max_examples=50)
@given(st.lists(st.integers(0, 5), min_size=1, max_size=30), st.sampled_from([0.0, 0.3]))
def test_the_spectral_order_keeps_every_block_together(labels, between):
    labels = np.array(labels)
    order = spectral_order(np.where(labels == labels[:, None], 1.0, between))
    assert sorted(order) == list(range(len(labels)))
    assert np.count_nonzero(np.diff(labels[order])) == len(set(labels)) - 1


def test_the_cross_table_writes_its_counts(idata):
    cells = {text.get_position(): text.get_text() for text in plots.cross_table(idata).texts}
    assert cells == {(0, 0): "2", (0, 1): "1", (1, 1): "1"}


def test_parameters_are_grouped_by_cluster(idata):
    large, small = plots.parameters(idata, "mu", "stay", regime=1).collections
    np.testing.assert_allclose(large.get_offsets(), [[-1, 0.925], [-2, 0.925], [-3, 0.925]])
    np.testing.assert_allclose(small.get_offsets(), [[-4, 0.925]])


def test_recovery_matches_the_truth_by_name_and_counts_coverage(idata):
    truth = read_fit(idata).posterior.mean(("chain", "draw")).isel(series=[3, 2, 1, 0])
    truth["mu"].loc["S0"] += 1
    ax = plots.recovery(idata, truth, "mu")
    np.testing.assert_allclose(ax.collections[1].get_offsets(), [[2, 1], [2, 2], [3, 3], [4, 4]])
    assert ax.get_title() == "90% intervals cover 75%"
    np.testing.assert_allclose(
        plots.recovery(idata, truth, "stay").collections[1].get_offsets(), 0.925
    )


def test_cluster_averages_draw_a_line_for_each_cluster(idata):
    large, small = plots.cluster_averages(idata, RETURNS, 1).lines
    np.testing.assert_allclose(large.get_ydata(), RETURNS.iloc[:, :3].mean(axis=1))
    assert small.get_label() == "cluster 1 (1 series)"


def test_cross_sections_use_the_last_period_up_to_the_date(idata):
    lower_left = plots.rolling_moments(idata, 10, dates=["2001-06-05"])[1, 0]
    ticks, density = lower_left.lines
    expected = np.log(RETURNS.loc[:"2001-06-01"].tail(10).std(ddof=0))
    np.testing.assert_allclose(ticks.get_xdata(), expected)
    assert density.get_label() == "2001-06-01"


@pytest.mark.parametrize(
    "draw",
    [
        *(plots.regimes, plots.regime_map, plots.coclustering, plots.cross_table),
        *(plots.cluster_counts, plots.parameters, plots.rolling_moments),
        lambda idata: plots.coclustering(idata, attribute=RETURNS.mean()),
        lambda idata: plots.cluster_averages(idata, RETURNS),
        lambda idata: plots.spells(regime_spells(idata)),
    ],
)
def test_every_axis_and_colour_bar_is_labelled(idata, draw):
    for ax in np.ravel(draw(idata))[0].figure.findobj(Axes):
        # Axes that share a scale need one label between them, and a colour bar has one scale.
        across = any(own.get_xlabel() for own in ax.get_shared_x_axes().get_siblings(ax))
        assert across or not len(ax.get_xticks())
        assert any(own.get_ylabel() for own in ax.get_shared_y_axes().get_siblings(ax))


def test_regimes_names_what_the_series_measures(idata):
    assert plots.regimes(idata, label="growth")[0].get_ylabel() == "growth"


def test_given_axes_are_used(idata):
    axes = Figure().subplots(4)
    assert plots.cross_table(idata, ax=axes[0]) is axes[0]
    assert list(plots.regimes(idata, axes=axes[1:])) == list(axes[1:])
    assert all(ax.has_data() for ax in axes)


def test_names_are_never_read_as_mathematics():
    names = [r"US$ \undefined A$", "_hidden", "$^$", "plain"]
    idata = build_trace(RETURNS.set_axis(names, axis=1), cluster=CLUSTER)
    ax = plots.coclustering(idata, attribute=pd.Series(names, names, name=names[0]))
    for figure in (ax.figure, plots.regimes(idata)[0].figure, plots.regime_map(idata).figure):
        figure.draw_without_rendering()  # the names are invalid as mathematics
        assert r"US\$ \undefined A\$" in [text.get_text() for text in figure.findobj(Text)]
    assert "_hidden" in [text.get_text() for text in ax.get_legend().get_texts()]


@pytest.mark.parametrize("plot", [plots.regime_map, plots.coclustering])
def test_all_of_78_names_are_shown_apart(plot):
    ax = plot(build_trace(np.random.default_rng(0).normal(size=(5, 78))))
    ax.figure.draw_without_rendering()
    labels = ax.get_yticklabels()
    heights = [ax.transData.transform((0, label.get_position()[1]))[1] for label in labels]
    gap = min(abs(a - b) for a, b in pairwise(heights)) * 72 / ax.figure.dpi
    assert len(labels) == 78
    assert 6 <= labels[0].get_fontsize() <= gap


@pytest.mark.parametrize(
    "index",
    [
        pd.RangeIndex(40),
        pd.period_range("2001-01", periods=40, freq="M"),
        pd.date_range("2001-01-01", periods=40, tz="Asia/Tokyo"),
        pd.Index([f"week {number}" for number in range(40)]),
    ],
)
def test_any_time_index_works_with_one_series_and_one_regime(index):
    returns = RETURNS[["S0"]].set_axis(index)
    idata = build_trace(returns, n_regimes=1)
    assert plots.regime_map(idata).collections[0].get_array().shape == (2, 40)
    top = plots.regimes(idata)[0]
    top.figure.draw_without_rendering()
    assert len(top.lines[0].get_xdata()) == 40
    assert plots.rolling_moments(returns).shape == (2, 2)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda idata: plots.regimes(idata, "S9"), "no series 'S9'"),
        (lambda idata: plots.regime_map(idata, 2), "no regime 2"),
        (lambda idata: plots.coclustering(idata, 2), "no regime 2"),
        (lambda idata: plots.parameters(idata, "leverage"), "no parameter 'leverage'"),
        (lambda idata: plots.cluster_counts(idata, axes=Figure().subplots(3)), "needs 2"),
        (lambda idata: plots.cluster_averages(idata, RETURNS.astype(str)), "must be numbers"),
        (lambda idata: plots.rolling_moments(idata, dates=["2001-02-01"]), "complete window"),
        (lambda idata: plots.rolling_moments(idata, dates=["2030-02-01"]), "complete window"),
    ],
)
def test_bad_arguments_are_named(idata, call, message):
    with pytest.raises(ValueError, match=message):
        call(idata)
