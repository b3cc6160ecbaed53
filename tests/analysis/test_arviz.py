"""ArviZ's own functions on our traces, under whichever version is installed."""

import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose

from pymc_msgarch.analysis.checks.pointwise import with_log_likelihood
from pymc_msgarch.analysis.checks.predictive import with_posterior_predictive
from pymc_msgarch.analysis.checks.residuals import residuals
from pymc_msgarch.compat.arviz import USES_DATATREE, get_group, group_names
from tests.enumeration import log_marginal
from tests.traces import build_trace, typical_parameters, weekly_frame

RNG = np.random.default_rng(0)
COMPLETE = weekly_frame(2 * RNG.standard_normal((9, 3)))
RAGGED = COMPLETE.copy()
RAGGED.iloc[:2, 0] = RAGGED.iloc[5] = np.nan
MU = RNG.normal([0.3, -0.6], 0.1, size=(2, 100, 3, 2))
both_panels = pytest.mark.parametrize("returns", [COMPLETE, RAGGED], ids=["complete", "ragged"])


def log_likelihood(trace, *args, **options):
    return get_group(with_log_likelihood(trace, *args, **options), "log_likelihood")["returns"]


@both_panels
def test_terms_add_up_to_the_enumerated_likelihood(returns):
    trace, fixed = build_trace(returns, mu=MU[:, :3], init_variance=2.0), typical_parameters()
    terms = np.column_stack([MU[1, 2, 0], fixed["gamma"], fixed["alpha"], fixed["beta"], [0, 0]])
    exact = log_marginal(returns["S0"].to_numpy(), terms, fixed["transition"], 2.0)
    cells = log_likelihood(trace).sel(chain=1, draw=2)
    assert cells.size == returns.count().sum()
    assert_allclose(cells.where(cells["series"] == "S0").sum(), exact, atol=1e-5)
    by_series = log_likelihood(trace, "series").sel(chain=1, draw=2)
    assert_allclose(by_series.sel(series="S0"), exact, atol=1e-5)
    by_time, date = log_likelihood(trace, "time").sel(chain=1, draw=2), returns.index[6]
    assert by_time.size == len(returns.dropna(how="all"))
    assert_allclose(by_time.sel(time=date), cells.where(cells["time"] == date).sum())


def test_groups_are_thinned_together_and_the_original_is_untouched(tmp_path):
    trace = build_trace(RAGGED, mu=MU, states=np.int8(0), name="fx")
    result = with_log_likelihood(with_posterior_predictive(trace, max_draws=40), max_draws=10)
    result = with_log_likelihood(result, "time")
    result.to_netcdf(tmp_path / "fit.nc")
    reloaded = az.from_netcdf(tmp_path / "fit.nc")
    for group in ("posterior", "posterior_predictive", "log_likelihood"):
        assert list(get_group(reloaded, group)["draw"]) == [19, 39, 59, 79, 99]
    assert get_group(reloaded, "log_likelihood")["fx::returns"].dims[2:] == ("fx::time",)
    assert "fx::states" not in get_group(reloaded, "posterior")
    assert "log_likelihood" not in group_names(trace)
    assert get_group(trace, "posterior").sizes["draw"] == 100


@both_panels
@pytest.mark.parametrize("by", ["observation", "time", "series"])
def test_loo_and_compare_prefer_the_model_with_the_right_scale(returns, by):
    right = with_log_likelihood(build_trace(returns, mu=MU), by)
    wrong = with_log_likelihood(build_trace(returns, mu=MU, gamma=[200.0, 300.0]), by)
    loo = az.loo(right, pointwise=True)
    elpd = loo.elpd if USES_DATATREE else loo.elpd_loo
    # The draws barely differ, so leaving a term out barely lowers its density.
    in_sample = get_group(right, "log_likelihood")["returns"].mean(["chain", "draw"]).sum()
    assert_allclose(elpd, in_sample, atol=0.2)
    assert list(az.compare({"wrong": wrong, "right": right}).index) == ["right", "wrong"]


@both_panels
def test_posterior_predictive_plot_draws_finite_curves(returns):
    trace = with_posterior_predictive(build_trace(returns, mu=MU), max_draws=4, random_seed=0)
    plt.close("all")
    az.plot_ppc_dist(trace, num_samples=4) if USES_DATATREE else az.plot_ppc(trace)
    curves = [line.get_ydata() for line in plt.gcf().axes[0].lines if len(line.get_ydata()) > 2]
    plt.close("all")
    assert len(curves) >= 5
    assert all(np.isfinite(curve).all() for curve in curves)


@both_panels
@pytest.mark.parametrize("name", [None, "fx"])
def test_loo_pit_of_one_step_replicates_is_the_forecasts_pit(returns, name):
    mu = np.random.default_rng(1).normal([0.3, -0.6], 0.02, size=(2, 200, 3, 2))
    trace = build_trace(returns, mu=mu, alpha=[0.6, 0.9], beta=0.1, name=name)
    both = with_posterior_predictive(
        with_log_likelihood(trace), one_step=True, max_draws=None, random_seed=0
    )
    variable = f"{name}::returns" if name else "returns"
    found = az.loo_pit(both)[variable] if USES_DATATREE else az.loo_pit(both, y=variable)
    pit = residuals(trace)["pit"].values
    pit = pit[~np.isnan(pit)]
    # The draws barely differ, so their weights are equal and the error is binomial.
    assert (abs(np.ravel(found) - pit) < 4.5 * np.sqrt(pit * (1 - pit) / 400) + 1 / 400).all()


def test_bad_options_are_named():
    with pytest.raises(ValueError, match="takes no paths"):
        with_posterior_predictive(build_trace(COMPLETE), "smoothed", one_step=True)
    with pytest.raises(ValueError, match="by must be"):
        with_log_likelihood(build_trace(COMPLETE), "date")
    with pytest.raises(ValueError, match="paths must be"):
        with_posterior_predictive(build_trace(COMPLETE), "stored")
