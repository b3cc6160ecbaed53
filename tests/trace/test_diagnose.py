import arviz as az
import numpy as np
import pytest
import xarray as xr
from scipy.signal import lfilter

from pymc_msgarch.compat.arviz import from_groups
from pymc_msgarch.trace.chain_statistics import chain_statistics
from pymc_msgarch.trace.diagnose import diagnose


@pytest.mark.parametrize("n_draws", [101, 600])
def test_statistics_match_arviz(n_draws):
    noise = np.random.default_rng(0).standard_t(3, (5, 4, n_draws))
    draws = np.stack(
        [lfilter([1], [1, -r], x) for r, x in zip([-0.5, 0, 0.6, 0.9, 0.5], noise, strict=True)]
    )
    draws[2, 0] += 3
    draws[4] = draws[4].round()
    posterior = xr.Dataset({"x": (("quantity", "chain", "draw"), draws)}).transpose(
        "chain", "draw", ...
    )
    trace = from_groups({"posterior": posterior})
    tails = az.ess(trace, method="tail", prob=(0.05, 0.95))
    expected = [table["x"] for table in (az.rhat(trace), az.ess(trace, method="bulk"), tails)]
    np.testing.assert_allclose(chain_statistics(draws).T, expected, rtol=1e-6)


def trace_with_swapped_labels(order_by):
    rng, shape = np.random.default_rng(1), (2, 200, 2, 2)
    gamma = rng.normal([1.0, 5.0], 0.1, shape)
    transition = rng.normal([[0.9, 0.1], [0.4, 0.6]], 0.01, (*shape, 2))
    gamma[1], transition[1] = gamma[1, ..., ::-1].copy(), transition[1, ..., ::-1, ::-1].copy()
    dims = ("chain", "draw", "series", "regime")
    posterior = {
        "gamma": (dims, gamma),
        "transition": ((*dims, "next_regime"), transition),
        "cluster": (dims, np.broadcast_to(np.arange(2)[:, None, None, None], shape)),
        "n_clusters": (("chain", "draw", "regime"), np.ones((2, 200, 2), int)),
        "precision": (dims[:2], np.full((2, 200), 50.0)),
        "slope": (dims[:2], rng.normal(size=(2, 200))),
    }
    groups = {"posterior": xr.Dataset(posterior, {"series": ["A", "B"]})}
    return from_groups(groups | {"constant_data": xr.Dataset({"order_by": order_by})})


def test_only_label_free_quantities_are_judged():
    table = diagnose(trace_with_swapped_labels(order_by=0))
    assert list(table) == ["r_hat", "ess_bulk", "ess_tail"]
    assert {row.partition("[")[0] for row in table.index} == {
        "gamma",
        "transition",
        "n_clusters",
        "slope",
    }
    assert table["r_hat"].max() < 1.05 and table.loc["n_clusters[1]", "r_hat"] == 1
    assert diagnose(trace_with_swapped_labels(order_by=1)).loc["gamma[B, 0]", "r_hat"] > 1.5


def test_missing_variables_and_short_chains():
    trace = trace_with_swapped_labels(order_by=1)
    with pytest.raises(ValueError, match=r"has no \['mu'\]"):
        diagnose(trace, var_names=["mu"])
    assert (
        diagnose(trace.isel(draw=slice(3), missing_dims="ignore"), var_names="slope")
        .isna()
        .all(axis=None)
    )


def test_chains_stuck_at_different_values_have_an_infinite_r_hat():
    for n_draws in (10, 50, 601):
        stuck = np.broadcast_to(np.array([1.0, 2.0, 2.0, 5.0])[:, None], (1, 4, n_draws))
        assert chain_statistics(stuck)[0, 0] == np.inf
