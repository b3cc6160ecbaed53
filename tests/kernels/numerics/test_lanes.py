import numba
import numpy as np
import pytest
from scipy import special

from pymc_msgarch.kernels.numerics.elementary import digamma, exp, log
from pymc_msgarch.kernels.numerics.lane_lookup import PAGE, four_from
from pymc_msgarch.kernels.numerics.lanes import WIDTH, load, single, store, where, words


@numba.njit
def log_and_exp(x):
    logs, exps = np.empty_like(x), np.empty_like(x)
    for offset in range(0, len(x), WIDTH):
        value = log(load(x, offset))
        store(logs, offset, value)
        store(exps, offset, exp(value))
    return logs, exps


@pytest.mark.parametrize(("dtype", "reach", "error"), [("f8", 690, 5e-13), ("f4", 80, 1e-4)])
def test_log_and_exp(dtype, reach, error):
    x = np.exp(np.random.default_rng(0).uniform(-reach, reach, 4096)).astype(dtype)
    logs, exps = log_and_exp(x)
    np.testing.assert_allclose(logs, np.log(x.astype(float)), atol=error, rtol=0)
    np.testing.assert_allclose(exps, np.exp(logs.astype(float)), rtol=error)


def test_double_log_marks_what_it_cannot_do():
    logs, _ = log_and_exp(np.resize([0.0, -1.0, np.inf, np.nan], WIDTH))
    assert np.isnan(logs).all()


def test_operators_and_lookup():
    @numba.njit
    def compute(x, table, index):
        a = load(x, 0)
        four = four_from(table, 3, 64, words(load(index, 0)))
        found = four[0] + 2 * four[1] + 3 * four[2] + 4 * four[3]
        out = np.empty(WIDTH)
        store(out, 0, where(a > 0, min(a, 0.5), abs(2 * a) / 4) - found + -single(1))
        return out

    rng = np.random.default_rng(1)
    x, table = rng.normal(size=WIDTH).astype("f4"), rng.normal(size=67 + PAGE).astype("f4")
    index = rng.integers(61, size=WIDTH)
    found = table[3 + index[:, None] + np.arange(4)] @ [1, 2, 3, 4]
    expected = np.where(x > 0, np.minimum(x, 0.5), abs(x) / 2) - found - 1
    np.testing.assert_allclose(compute(x, table, index.astype("f4")), expected, atol=24 * 2.0**-21)


def test_digamma():
    x = np.geomspace(1e-4, 1e4, 30)
    np.testing.assert_allclose([digamma(v) for v in x], special.digamma(x), atol=1e-10)
