import numpy as np
import pandas as pd
import pymc as pm
import pytest
from arch.covariance.kernel import Bartlett

import pymc_msgarch as pmg
from pymc_msgarch.analysis.comparison.regime_count import newey_west, rank

QUICK = {"draws": 30, "tune": 30, "chains": 2, "cores": 1, "progressbar": False, "random_seed": 1}


@pytest.fixture(scope="module")
def returns():
    rng = np.random.default_rng(0)
    sd = np.where((np.arange(300)[:, None] + [0, 7, 19]) // 25 % 2, 5.0, 1.0)
    return pd.DataFrame(sd * rng.standard_normal(sd.shape), columns=list("ABC"))


def test_the_standard_error_is_that_of_arch():
    values = np.convolve(np.random.default_rng(0).normal(size=303), np.ones(4), "valid")
    expected = np.sqrt(Bartlett(values, bandwidth=5).cov.long_run[0, 0] / 300)
    assert newey_west(values) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("gains", "chosen"), [((0.01, 0.02), 1), ((0.5, 0.51), 2), ((0.0, 0.5), 3)]
)
def test_the_smallest_unbeaten_number_is_chosen(gains, chosen):
    noise = np.random.default_rng(0).normal(size=(3, 400))
    noise -= noise.mean(axis=1, keepdims=True)
    table = rank(dict(zip((1, 2, 3), noise + np.c_[[0, *gains]], strict=True)))
    assert table.attrs["chosen"] == chosen
    assert table.loc[3, ["difference", "standard_error"]].tolist() == [0, 0]


@pytest.mark.extended
def test_two_clear_regimes_are_found_and_later_rows_never_reach_the_fits(returns, tmp_path):
    options = {"order_by": "volatility", "checkpoint": tmp_path, **QUICK}
    with pytest.warns(UserWarning, match="have not converged.*n_regimes=1, n_regimes=2"):
        table = pmg.compare_regimes(returns, [2, 1], **options)
    assert (table.attrs["chosen"], table.attrs["scored_from"]) == (2, 200)
    assert table.attrs["summary"].startswith("Choose 2 regimes.")
    assert table.loc[2, ["share_0", "share_1"]].sum() == pytest.approx(1)
    assert np.isnan(table.loc[1, "share_1"])
    assert len(pmg.plots.regime_comparison(table).containers) == 2

    # A checkpoint refuses any other data, so this shows that the fits saw none of the change.
    changed = returns.mul(np.where(returns.index < 200, 1, 2), axis=0)
    with pytest.warns(UserWarning, match="have not converged"):
        other = pmg.compare_regimes(changed, [1, 2], **options)
    pd.testing.assert_series_equal(other["r_hat"], table["r_hat"])
    assert (other["log_score"] < table["log_score"]).all()


def test_a_multiplier_is_divided_between_the_spans(returns):
    with pytest.warns(UserWarning, match="have not converged"):
        table = pmg.compare_regimes(
            returns, [1, 2], multiplier=np.full(300, 2.0), **QUICK | {"draws": 4, "tune": 2}
        )
    assert table["log_score"].between(-5, -1).all()


@pytest.mark.parametrize(
    ("bad", "words"),
    [
        ({"n_regimes": 2}, "two or more"),
        ({"n_regimes": [1, 1]}, "two or more"),
        ({"n_regimes": [0, 1]}, "positive whole"),
        ({"holdout": 0.01}, "3 periods to score"),
        ({"multiplier": np.r_[np.ones(299), -1.0]}, "positive, finite multiplier"),
        ({"holdout": 1}, "holdout must be"),
        ({"precision": pm.HalfNormal.dist()}, "precision is a tensor"),
        ({"sample_kwargs": {"model": None}}, "cannot set model"),
    ],
)
def test_bad_arguments_are_refused(returns, bad, words):
    with pytest.raises(ValueError, match=words):
        pmg.compare_regimes(returns, **bad)
