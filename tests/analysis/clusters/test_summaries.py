import numpy as np
import pandas as pd
import pytest
import xarray as xr

from pymc_msgarch.analysis.clusters.prior import cluster_count_prior
from pymc_msgarch.analysis.clusters.profiles import cluster_averages, cluster_profile
from pymc_msgarch.analysis.clusters.summaries import cluster_counts, coclustering
from tests.traces import build_trace, set_group, weekly_frame

RETURNS = weekly_frame([[1.0, 2.0, 9.0], [3.0, 6.0, np.nan], [2.0, 4.0, 5.0]])
FIRST = [[[3, 3, 7], [1, 1, 0]], [[2, 2, 2], [0, 1, 2]]]
SECOND = [[[0, 4, 4], [9, 1, 1]], [[5, 2, 2], [0, 0, 0]]]
CLUSTER = np.stack([FIRST, SECOND], axis=-1)


@pytest.fixture(params=[None, "stocks"])
def idata(request):
    mu = [[1.0, -1.0], [2.0, -2.0], [6.0, -4.0]]
    return build_trace(RETURNS, cluster=CLUSTER, mu=mu, leverage=0.1, name=request.param)


def test_counts_before_and_after(idata):
    counts = cluster_counts(idata)
    assert counts["n_clusters"].values.tolist() == [1, 2, 3]
    np.testing.assert_allclose(counts["posterior"], [[0.25, 0.5, 0.25], [0.25, 0.75, 0]])
    np.testing.assert_allclose(counts["prior"], np.array([[2, 30, 100]] * 2) / 132)


def test_a_random_concentration_is_averaged_over_its_prior_not_its_posterior():
    idata = build_trace(RETURNS, cluster=CLUSTER, concentration=np.full((2, 2), 50.0))
    with pytest.warns(UserWarning, match="concentration is random"):
        assert cluster_counts(idata)["prior"].isnull().all()
    set_group(idata, "prior", xr.Dataset({"concentration": (("chain", "draw"), [[1.0, 3.0]])}))
    expected = (cluster_count_prior(3, 1.0) + cluster_count_prior(3, 3.0)) / 2
    np.testing.assert_allclose(cluster_counts(idata)["prior"], [expected] * 2)


def test_coclustering_counts_shared_labels(idata):
    together = coclustering(idata)
    assert together.dims == ("regime", "series", "other_series")
    np.testing.assert_allclose(4 * together[0], [[4, 3, 1], [3, 4, 1], [1, 1, 4]])
    assert together.sel(regime=1, series="S1", other_series="S2") == 1


def test_coclustering_given_a_count(idata):
    modal = coclustering(idata, n_clusters="mode")
    assert modal.identical(coclustering(idata, n_clusters=2))
    assert modal["n_draws"].values.tolist() == [2, 3]
    np.testing.assert_allclose(modal[0], [[1, 1, 0], [1, 1, 0], [0, 0, 1]])
    np.testing.assert_allclose(coclustering(idata, n_clusters=[3, 1]), [np.eye(3), np.ones((3, 3))])


@pytest.mark.parametrize(
    ("count", "message"),
    [
        (3, "No draw has 3 clusters in regime 1"),
        ([2], "1 entries"),
        ("map", "whole"),
        (2.5, "whole"),
    ],
)
def test_an_unusable_count_is_refused(idata, count, message):
    with pytest.raises(ValueError, match=message):
        coclustering(idata, n_clusters=count)


def test_profiles_average_parameters_returns_and_attributes(idata):
    attributes = pd.DataFrame(
        {"sector": ["bank", "oil", None, "bank"], "size": [10, 20, 40, 99]},
        index=["S2", "S1", "S0", "unused"],
    )
    profile = cluster_profile(idata, attributes)
    assert profile.index.tolist() == [(0, 0), (0, 1), (1, 0), (1, 1)]
    assert profile["n_series"].tolist() == [2, 1, 2, 1]
    assert profile["mu"].tolist() == [1.5, 6, -3, -1]
    assert profile["mean_return"].tolist() == [3, 7, 5.5, 2]
    assert profile["size"].tolist() == [30, 10, 15, 40]
    np.testing.assert_allclose(profile["sector=bank"], [0, 1, 0.5, np.nan])
    np.testing.assert_allclose(profile[["persistence", "stay"]], [[0.9, 0.925]] * 4)


def test_averages_over_time_skip_gaps_and_match_names(idata):
    averages = cluster_averages(idata, RETURNS.iloc[:, ::-1].assign(unused="text"))
    assert averages.index.equals(RETURNS.index)
    assert averages[0, 0].tolist() == [1.5, 4.5, 3]
    assert averages[1, 0].tolist() == [5.5, 6, 4.5]
    labelled = xr.DataArray(RETURNS, dims=("time", "series")).T
    np.testing.assert_allclose(cluster_averages(idata, labelled), averages)


def test_categories_over_time_give_shares(idata):
    ratings = pd.DataFrame({"S0": ["A", "A", None], "S1": ["A", "B", "B"], "S2": ["B"] * 3})
    shares = cluster_averages(idata, ratings)
    assert shares[0, 0, "A"].tolist() == [1, 0.5, 0]
    assert shares[0, 0, "B"].tolist() == [0, 0.5, 1]


@pytest.mark.parametrize(
    ("function", "table", "message"),
    [
        (cluster_profile, pd.Series({"S0": 1, "S1": 2}), "nothing for series 'S2'"),
        (
            cluster_profile,
            pd.Series(1, ["S0", "S1", "S2", "S1"]),
            "several entries for series 'S1'",
        ),
        (cluster_profile, pd.Series(1.0, RETURNS.columns, name="beta"), "rename the attribute"),
        (cluster_profile, pd.Series([1, np.inf, 1], RETURNS.columns), "infinite for series 'S1'"),
        (cluster_averages, RETURNS.T, "nothing for series 'S0'"),
        (cluster_averages, RETURNS.assign(S1="n/a"), "mixes numbers"),
        (cluster_averages, RETURNS.assign(S1=-np.inf), "infinite for series 'S1'"),
        (cluster_averages, xr.DataArray([1.0], dims="time"), "dims series and time"),
    ],
)
def test_bad_attributes_are_named(idata, function, table, message):
    with pytest.raises(ValueError, match=message):
        function(idata, table)
