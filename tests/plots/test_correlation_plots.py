import numpy as np
import pandas as pd
import pytest

from pymc_msgarch import plots
from pymc_msgarch.analysis.comovement.covariance import covariance
from pymc_msgarch.analysis.comovement.fitting import with_comovement
from pymc_msgarch.compat.arviz import get_group
from tests.traces import build_trace, weekly_frame

RETURNS = weekly_frame(np.random.default_rng(0).normal(size=(40, 4)))
GROUPS = pd.DataFrame({0: [1, 0, 2, 0]}, RETURNS.columns)

pytestmark = pytest.mark.filterwarnings("ignore:In the co-movement groups")


@pytest.fixture(scope="module")
def joint():
    idata = build_trace(RETURNS, name="stocks")
    return with_comovement(idata, draws=5, tune=5, chains=1, progressbar=False, random_seed=1)


def test_correlations_are_in_group_order(joint):
    ax = plots.correlations(joint, RETURNS.index[30], clusters=GROUPS)
    names = [label.get_text() for label in ax.get_yticklabels()]
    assert names == ["S1", "S3", "S0", "S2"]
    expected = covariance(joint, correlation=True)[30].sel(series=names, other_series=names)
    np.testing.assert_allclose(ax.images[0].get_array(), expected)
    assert [box.get_bbox().bounds for box in ax.patches] == [(-0.5, -0.5, 2, 2)]


def test_mean_correlation(joint):
    expected = get_group(joint, "copula_stocks")["mean_correlation"]
    np.testing.assert_allclose(plots.mean_correlation(joint).lines[0].get_ydata(), expected)


def test_cluster_plots_show_the_groups(joint):
    (counts,) = plots.cluster_counts(joint, by="comovement")
    averages = plots.cluster_averages(joint, RETURNS, by="comovement", clusters=GROUPS)
    np.testing.assert_allclose(averages.lines[0].get_ydata(), RETURNS[["S1", "S3"]].mean(axis=1))
    for ax in (counts, averages, plots.coclustering(joint, by="comovement")):
        assert "co-movement" in ax.get_title().lower()


@pytest.mark.parametrize("plot", [plots.correlations, plots.mean_correlation])
def test_a_fit_without_comovement_is_refused(plot):
    with pytest.raises(ValueError, match="with_comovement"):
        plot(build_trace(RETURNS))
