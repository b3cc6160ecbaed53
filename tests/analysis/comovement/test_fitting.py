import numpy as np
import pymc as pm
import pytest
import xarray as xr

import pymc_msgarch as pmg
from pymc_msgarch.compat.arviz import get_group
from tests.analysis.comovement.conftest import QUICK, planted, white

BY = {"by": "comovement"}


@pytest.fixture
def one_pilot(monkeypatch):
    """Pilot chains take most of a short run, and matter only where the groups must be right."""
    monkeypatch.setattr("pymc_msgarch.kernels.comovement.pilots._MOST_PILOTS", 1)


def test_planted_groups_are_recovered():
    returns, labels = planted([15, 10, 7, 5, 3, 2, 1, 1], 600)
    found = pmg.partition(pmg.with_comovement(white(returns), **QUICK), **BY)
    assert pmg.adjusted_rand_index(found[0].to_numpy(), labels) >= 0.95


def test_no_groups_are_found_where_there_are_none():
    joint = pmg.with_comovement(white(planted([1] * 20, 600)[0]), **QUICK)
    assert pmg.partition(joint, **BY)[0].is_unique
    loading = get_group(joint, "comovement")["loading"].mean(("chain", "draw")).values
    residual = get_group(joint, "copula")["static"].values - np.outer(loading, loading)
    residual /= np.sqrt(np.outer(1 - loading**2, 1 - loading**2))
    assert np.abs(residual - np.eye(20)).max() < 0.05


def test_the_cluster_tools_and_diagnose_read_the_groups(joint):
    assert pmg.partition(joint, **BY)[0].tolist()[:6] in ([0] * 3 + [1] * 3, [1] * 3 + [0] * 3)
    assert pmg.coclustering(joint, **BY).sel(series="S0", other_series="S2").item() > 0.9
    counts = pmg.cluster_counts(joint, **BY)
    assert counts["posterior"].idxmax("n_clusters").item() == 4
    assert counts["prior"].sum().item() == pytest.approx(1)
    profile = pmg.cluster_profile(joint, **BY)
    assert profile["group_correlation"].iloc[:2].between(0.2, 0.6).all()
    assert profile["loading"].min() < -0.3
    assert pmg.diagnose(joint).loc["comovement::loading[S0]", "r_hat"] < 1.05


def test_it_survives_saving_and_thinning(joint, tmp_path):
    pmg.save_fit(joint, tmp_path / "fit.nc")
    for trace in (pmg.load_fit(tmp_path / "fit.nc"), pmg.with_log_likelihood(joint)):
        np.testing.assert_allclose(pmg.covariance(trace), pmg.covariance(joint))
        xr.testing.assert_equal(pmg.cluster_counts(trace, **BY), pmg.cluster_counts(joint, **BY))


@pytest.mark.extended
@pytest.mark.filterwarnings("ignore:In the co-movement groups")
@pytest.mark.parametrize("case", ["one", "two", "twins", "wide"])
def test_awkward_panels(case):
    sizes = {"one": [1], "two": [2], "twins": [1] * 5, "wide": [10, 10, 10]}[case]
    returns, _ = planted(sizes, 20 if case == "wide" else 300)
    if case == "twins":
        returns["S1"] = returns["S0"] + 0.01 * np.random.default_rng(1).normal(size=300)
    joint = pmg.with_comovement(white(returns[:-5]), **QUICK | {"draws": 40, "tune": 40})
    scores = pmg.backtest(joint, returns[-5:], weights="equal")
    gain = (scores["joint_log_score"] - scores["log_score"].sum("series")).values
    assert np.isfinite(gain).all()
    forecast = pmg.covariance(pmg.forecast(joint, 2), correlation=True).values[0]
    if case == "one":
        np.testing.assert_allclose(gain, 0, atol=1e-9)
    elif case != "wide":
        assert forecast[0, 1] == pytest.approx(returns.corr().iloc[0, 1], abs=0.1)
    assert case != "twins" or gain.mean() > 3


@pytest.mark.filterwarnings("ignore:In the co-movement groups")
def test_a_prior_of_ones_own_under_a_bare_pm_sample(alone, rows):
    with pm.Model() as model:
        concentration = pm.Data("concentration", 0.5)
        pmg.comovement_model(alone, concentration=concentration, discount=0.2, truncation=60)
        trace = pm.sample(**QUICK, compute_convergence_checks=False)
    joint = pmg.with_comovement(alone, model=model, trace=trace)
    assert pmg.coclustering(joint, **BY).sel(series="S3", other_series="S5").item() > 0.9
    with pytest.raises(ValueError, match="this very fit"):
        pmg.with_comovement(white(rows[:400]), model=model)
    with pytest.raises(ValueError, match="discount would have no effect"):
        pmg.with_comovement(alone, model=model, discount=0.1)


@pytest.mark.extended
@pytest.mark.filterwarnings("ignore:In the co-movement groups")
@pytest.mark.parametrize(
    ("default", "given", "kept"),
    [(10, {}, 80), (10, {"draws": 10}, 10), (400, {"clusters": "each"}, 400)],
)
def test_only_unconverged_chains_of_default_length_run_again(
    alone, monkeypatch, tmp_path, default, given, kept
):
    monkeypatch.setattr("pymc_msgarch.analysis.comovement.fitting.GROUP_DRAWS", default)
    options = {name: value for name, value in QUICK.items() if name != "draws"}
    joint = pmg.with_comovement(alone, checkpoint=tmp_path / "groups", **options, **given)
    assert get_group(joint, "comovement").sizes["draw"] == kept


def test_a_fit_without_it_names_the_remedy(alone, rows):
    for call in (
        lambda: pmg.partition(alone, **BY),
        lambda: pmg.covariance(alone),
        lambda: pmg.covariance(pmg.forecast(alone, 1)),
        lambda: pmg.risk(pmg.forecast(alone, 1), weights="equal"),
        lambda: pmg.backtest(alone, rows[400:], weights="equal"),
    ):
        with pytest.raises(ValueError, match="with_comovement"):
            call()


@pytest.mark.filterwarnings("ignore:In the co-movement groups")
def test_a_checkpoint_without_a_seed_is_repeated_and_extended(alone, one_pilot, tmp_path):
    options = QUICK | {"random_seed": None, "tune": 2, "checkpoint": tmp_path / "groups"}
    short, long = (
        get_group(pmg.with_comovement(alone, **options | {"draws": draws}), "comovement")
        for draws in (4, 6)
    )
    xr.testing.assert_equal(long["loading"].isel(draw=slice(4)), short["loading"])


@pytest.mark.filterwarnings("ignore:In the co-movement groups")
@pytest.mark.parametrize("cap", [{"max_time": 1e-3}, {"max_draws": 20}])
def test_a_cap_stops_the_chains(alone, one_pilot, cap):
    options = {name: value for name, value in QUICK.items() if name != "draws"} | {"tune": 2}
    joint = pmg.with_comovement(alone, **options, **cap)
    assert 20 <= get_group(joint, "comovement").sizes["draw"] <= 250


@pytest.mark.filterwarnings("ignore:In the co-movement groups")
def test_a_halt_is_not_taken_for_moving_apart(one_pilot):
    returns, _ = planted([3, 1], 300)
    returns.iloc[50:200, 0] = 0.0
    halted, blank = (
        get_group(pmg.with_comovement(white(rows), **QUICK | {"draws": 10, "tune": 2}), "copula")
        for rows in (returns, returns.mask(returns == 0))
    )
    xr.testing.assert_allclose(halted["static"], blank["static"])
