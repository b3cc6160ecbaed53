import arviz as az
import numpy as np
import pymc as pm
import pytest
import xarray as xr
from scipy import stats

from pymc_msgarch.analysis.backtesting import refitting
from pymc_msgarch.analysis.backtesting.backtest import backtest
from pymc_msgarch.analysis.forecasting.new_series import assign_series
from pymc_msgarch.compat.arviz import get_group
from pymc_msgarch.distributions.marginal import MarginalMSGARCH
from pymc_msgarch.model.panel import panel_model
from pymc_msgarch.sampling.sample import sample
from pymc_msgarch.trace.fit import read_fit
from pymc_msgarch.trace.handwritten import make_trace
from tests.traces import build_trace, weekly_frame

pytestmark = pytest.mark.filterwarnings("ignore:.*(refit up to|R-hat|paths|converge)")

RETURNS = weekly_frame(np.random.default_rng(0).normal(0, 2, (52, 3)))
PAST, LATER = RETURNS[:40], RETURNS[40:]
TINY = {"draws": 4, "tune": 4, "chains": 2, "cores": 1, "compute_convergence_checks": False}
OPTIONS = {"innovations": "t", "leverage": True, "scale": True, "min_stay": 0.5, "truncation": 6}
OPTIONS |= {"order_by": "volatility", "concentration": 1.0, "name": "stocks"}
REFITS = {"refit_every": 5, "sample_kwargs": TINY, "random_seed": 1, "progressbar": False}


@pytest.fixture(scope="module")
def idata():
    return sample(model=panel_model(PAST, **OPTIONS), random_seed=0, progressbar=False, **TINY)


@pytest.fixture
def calls(monkeypatch):
    """The starting values and the trace of each refit."""
    recorded = []

    def recording(**arguments):
        recorded.append((arguments["initvals"], sample(**arguments)))
        return recorded[-1][1]

    monkeypatch.setattr(refitting, "sample", recording)
    return recorded


def test_rolling_refits_keep_the_model_start_warm_and_see_no_later_row(idata, calls, capsys):
    found = backtest(idata, LATER, window=30, **{**REFITS, "progressbar": True})
    assert "Refitting" in capsys.readouterr().err
    assert list(found["fit_end"].values) == list(RETURNS.index[np.repeat([39, 44, 49], [5, 5, 2])])
    previous = read_fit(idata)
    for (starts, trace), end in zip(calls, (45, 50), strict=True):
        fit = read_fit(trace)
        np.testing.assert_array_equal(fit.returns.T, RETURNS[end - 30 : end])
        xr.testing.assert_equal(*(x.constants.drop_dims("time") for x in (fit, previous)))
        assert set(fit.posterior) == set(previous.posterior)
        for name in ("gamma", "cluster", "transition", "dof", "sticks"):
            np.testing.assert_array_equal([s[name] for s in starts], previous.variable(name)[:, -1])
        block = backtest(trace, RETURNS[end : end + 5])["log_score"]
        xr.testing.assert_equal(found["log_score"].sel(time=block["time"]), block)
        previous = fit


@pytest.mark.slow
def test_a_later_row_changes_no_earlier_forecast_through_refits(idata):
    altered = LATER.copy()
    altered.iloc[7] = -9.0
    before, after = (backtest(idata, rows, **REFITS)["value_at_risk"] for rows in (LATER, altered))
    xr.testing.assert_identical(before[:, :8], after[:, :8])
    assert (before[:, 8:] != after[:, 8:]).all()


def test_starts_follow_a_bound_that_moves_with_the_data(idata):
    ends = refitting.chain_ends(idata, read_fit(idata))
    model = panel_model(PAST / 10, **OPTIONS, gamma_max=0.5)
    start, fit = refitting.initial_values(model, ends, 3)[2], read_fit(idata)
    ratio = 0.5 / fit.variable("gamma_max").item()
    np.testing.assert_allclose(start["stocks::gamma"], fit.variable("gamma")[0, -1] * ratio / 100)
    np.testing.assert_allclose(
        start["stocks::gamma_atom"], fit.variable("gamma_atom")[0, -1] * ratio
    )


def test_refusals(idata):
    with_prior = build_trace(PAST, mu_atom=np.zeros(3), concentration=2.0)
    for trace, changes, message in [
        (make_trace(PAST, mu=0, gamma=1, alpha=0, beta=0), {}, "need build_model"),
        (with_prior, {}, "prior of concentration"),
        (build_trace(PAST, mean=0.0), {}, "regressors"),
        (idata, {"warm_start": "cold"}, "warm_start"),
        (idata, {"window": 0}, "window"),
        (idata, {"sample_kwargs": {"random_seed": 1}}, "cannot set random_seed"),
        (idata, {"build_model": len}, "must return a pm.Model"),
    ]:
        with pytest.raises((TypeError, ValueError), match=message):
            backtest(trace, LATER, **{**REFITS, **changes})


@pytest.mark.slow
def test_a_model_that_ignores_its_window_is_refused(idata):
    with pytest.raises(ValueError, match="exactly the returns"):
        backtest(idata, LATER, build_model=lambda _: panel_model(RETURNS, **OPTIONS), **REFITS)


@pytest.mark.slow
@pytest.mark.parametrize("warm_start", ["previous", "first"])
def test_dask_gives_the_same_scores(idata, warm_start):
    distributed = pytest.importorskip("distributed")
    here = backtest(idata, LATER, warm_start=warm_start, **REFITS)
    options = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    with (
        distributed.LocalCluster(host="127.0.0.1", **options) as cluster,
        distributed.Client(cluster) as client,
        distributed.get_task_stream(client) as tasks,
    ):
        there = backtest(idata, LATER, warm_start=warm_start, executor=client, **REFITS)
    assert len(tasks.data) >= 2
    xr.testing.assert_identical(here, there)


def constant_variance(returns):
    """A normal with known variance and a flat-enough prior on its mean: all is conjugate."""
    with pm.Model() as model:
        known = {"gamma": 4.0, "alpha": 0.0, "beta": 0.0, "init_variance": 4.0}
        given = {name: pm.Data(name, value) for name, value in known.items()}
        mu = pm.Normal("mu", 0, 100)
        MarginalMSGARCH("y", mu, **given, transition=[[1.0]], nodes=16, observed=returns["S0"])
    return model


@pytest.mark.slow
def test_refits_of_a_hand_written_model_match_the_conjugate_answer():
    returns = RETURNS[["S0"]] + 5.0 * (np.arange(52) >= 40)[:, None]
    first = make_trace(returns[:40], mu=0.0, gamma=4.0, alpha=0.0, beta=0.0)
    options = {"draws": 1000, "tune": 200, "chains": 1}
    found = backtest(
        first,
        returns[40:],
        refit_every=8,
        window=8,
        build_model=constant_variance,
        sample_kwargs=options,
        max_draws=None,
        random_seed=0,
    )
    expected = -stats.norm.ppf(0.05, returns["S0"][40:48].mean(), np.sqrt(4 + 4 / 8))
    np.testing.assert_allclose(found["value_at_risk"][0, 8:], expected, atol=0.2)


@pytest.mark.slow
def test_assigning_a_series_equals_fitting_the_panel_with_it():
    returns = weekly_frame(np.random.default_rng(1).normal(0, [1, 1, 2.5, 2.5], (30, 4)))
    returns.iloc[:18, 3] = np.nan
    settings = {"gamma_max": 8.0, "mean_spread": 0.3, "base_mean": 0.0, "base_sd": 1.0}
    settings |= {"precision": 10.0, "transition_precision": 10.0, "concentration": 1.0}
    options = {"tune": 1000, "chains": 2, "cores": 1, "progressbar": False, "random_seed": 0}
    without, joint = (
        sample(5000, model=panel_model(rows, truncation=8, **settings), **options)
        for rows in (returns.iloc[:, :3], returns)
    )
    assigned = assign_series(
        without, returns[["S3"]], draws=20_000, n_candidates=100_000, random_seed=0
    )
    for name in ("mu", "gamma", "alpha", "beta", "transition"):
        expected = get_group(joint, "posterior")[name].sel(series="S3")
        found = get_group(assigned.trace, "posterior")[name].squeeze("series")
        for regime in range(2):
            draws = expected.values[:, :, regime].reshape(2, 5000, -1)[..., 0]
            # Both fits carry about the same Monte Carlo error, and the weights add theirs.
            error = draws.std() * np.sqrt(2 / az.ess(draws) + 1 / assigned.effective_draws["S3"])
            mean = found.values[0, :, regime].reshape(20_000, -1)[:, 0].mean()
            assert abs(mean - draws.mean()) < 4 * error
