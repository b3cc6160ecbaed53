import arviz as az
import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from pymc_msgarch.compat.arviz import from_groups, get_group, group_names
from pymc_msgarch.kernels.state import GAMMA, LEVERAGE, MU
from pymc_msgarch.trace.fit import read_fit
from pymc_msgarch.trace.handwritten import make_trace
from tests.traces import build_trace, set_group, typical_parameters, weekly_frame

RETURNS = weekly_frame(np.random.default_rng(0).normal(size=(12, 3)))
MU_DRAWS = np.random.default_rng(1).normal(size=(2, 5, 3, 2))


@pytest.mark.parametrize("name", [None, "fx", "outer::fx"])
def test_a_saved_trace_reads_back(tmp_path, name):
    build_trace(RETURNS, mu=MU_DRAWS, name=name, settings={"dof": 5.0}).to_netcdf(tmp_path / "a.nc")
    fit = read_fit(az.from_netcdf(tmp_path / "a.nc"))
    assert list(fit.series) == list(RETURNS.columns)
    assert list(fit.time) == list(RETURNS.index)
    assert_array_equal(fit.centred(1)[7], RETURNS.T.iloc[1])
    assert_array_equal(fit.parameters(7).terms[..., MU], MU_DRAWS[1, 2])
    assert_array_equal(fit.terms[..., LEVERAGE], 0)
    assert_array_equal(fit.dof, np.full((10, 3), 5.0))
    assert_array_equal(fit.draws("precision"), np.full(10, 50.0))
    assert_array_equal(fit.label_draws(fit.terms[..., MU], "series", "regime"), MU_DRAWS)


def test_two_panels_need_a_choice():
    first, second = build_trace(RETURNS), build_trace(RETURNS.iloc[:5, :2], name="fx", gamma=[7, 8])
    merged = {g: get_group(first, g).merge(get_group(second, g)) for g in group_names(first)}
    both = from_groups(merged)
    assert read_fit(both, panel="").returns.shape == (3, 12)
    assert_array_equal(read_fit(both, panel="fx").terms[0, :, :, GAMMA], [[7, 8], [7, 8]])
    with pytest.raises(ValueError, match="choose one with panel="):
        read_fit(both)
    with pytest.raises(ValueError, match="no panel 'bonds'"):
        read_fit(both, panel="bonds")


@settings(derandomize=True, deadline=None, max_examples=15)
@given(st.integers(1, 12))
def test_thinning_keeps_real_draws_within_the_limit(max_draws):
    fit = read_fit(build_trace(RETURNS, mu=MU_DRAWS), max_draws=max_draws)
    assert min(max_draws - 1, 10) <= fit.n_draws <= max_draws
    assert fit.chain_draws.is_unique
    kept = MU_DRAWS[np.ix_(fit.chains, fit.chain_draws)]
    assert_array_equal(fit.terms[..., MU], kept.reshape(-1, 3, 2))


def test_unreadable_traces_say_why():
    with pytest.raises(TypeError, match="got DataFrame"):
        read_fit(RETURNS)
    with pytest.raises(ValueError, match="make_trace"):
        read_fit(from_groups({"posterior": get_group(build_trace(RETURNS), "posterior")}))
    with pytest.raises(ValueError, match=r"format 3.*Upgrade"):
        read_fit(build_trace(RETURNS, settings={"msgarch_format": 3}))
    with pytest.raises(ValueError, match="damaged"):
        read_fit(build_trace(RETURNS, settings={"msgarch_format": np.nan}))
    with pytest.raises(ValueError, match="max_draws"):
        read_fit(build_trace(RETURNS), max_draws=0)
    trace = build_trace(RETURNS)
    set_group(trace, "posterior", get_group(trace, "posterior").drop_vars("beta"))
    with pytest.raises(ValueError, match="lacks beta"):
        read_fit(trace)


def test_make_trace_matches_dims_by_name_and_then_from_the_right():
    reversed_mu = xr.DataArray(
        MU_DRAWS[:, :, ::-1],
        dims=("chain", "draw", "stock", "mu_dim_1"),
        coords={"stock": RETURNS.columns[::-1]},
    )
    handwritten = from_groups({"posterior": reversed_mu.to_dataset(name="mu")})
    fixed = {k: v for k, v in typical_parameters().items() if k != "mu"}
    trend = np.arange(12.0)
    fit = read_fit(
        make_trace(RETURNS, handwritten, mean=trend, dof=[4, 5, 6], leverage=None, **fixed)
    )
    expected = read_fit(build_trace(RETURNS, mu=MU_DRAWS))
    assert_array_equal(fit.terms, expected.terms)
    assert_array_equal(fit.transition, expected.transition)
    assert_array_equal(fit.dof[3], [4, 5, 6])
    assert_array_equal(fit.centred(1)[3], (RETURNS.to_numpy().T - trend)[1])
    np.testing.assert_allclose(fit.init_variance, expected.init_variance)


def test_make_trace_takes_one_series_and_one_regime():
    fit = read_fit(make_trace(RETURNS["S1"], mu=0, gamma=0.1, alpha=0.1, beta=0.8))
    assert list(fit.series) == ["S1"]
    assert_array_equal(fit.terms, [[[[0, 0.1, 0.1, 0.8, 0]]]])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"gamma": [[1, 1], [1, -1], [1, 1]]}, "gamma of series 'S1' must be positive"),
        ({"transition": [[0.9, 0.3], [0.1, 0.7]]}, "sum to one"),
        ({"transition": None}, "needs transition"),
        ({"mu": np.zeros((4, 2))}, "4 entries along series"),
        ({"mu": np.zeros((1, 4, 3, 2))}, "do not fit"),
        ({"dof": 2}, "above 2"),
        ({"init_variance": [1, 0, 1]}, "'S1' needs a positive, finite init_variance"),
        ({"omega": 1}, "not .'omega'"),
    ],
)
def test_make_trace_names_what_is_wrong(change, message):
    with pytest.raises((ValueError, TypeError), match=message):
        make_trace(RETURNS, **{**typical_parameters(), **change})
