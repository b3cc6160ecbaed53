from copy import deepcopy

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from pymc_msgarch.kernels.comovement import copula, estimation
from pymc_msgarch.kernels.comovement.dynamics import Dynamics, blend
from pymc_msgarch.kernels.comovement.estimation import estimate_dynamics
from pymc_msgarch.kernels.comovement.simulation import PathCopula

STATIC = np.array([[1, 0.6, -0.3], [0.6, 1, 0.1], [-0.3, 0.1, 1]])


def draw_t_scores(correlation, dof, size, rng):
    normal = np.linalg.cholesky(correlation) @ rng.standard_normal((len(correlation), size))
    return normal * np.sqrt(dof / rng.chisquare(dof, size))


def test_the_density_is_scipys_multivariate_t_over_its_margins():
    pit, dof = np.random.default_rng(0).random((6, 3)) ** 3, 6.0
    pit[1, 0] = pit[2, :2] = pit[3] = np.nan
    whitened = copula.whitening(np.array([STATIC] * 6), ~np.isnan(pit))
    found, _ = copula.log_density(copula.t_scores(copula.normal_scores(pit), dof), dof, *whitened)
    for row, value in zip(stats.t.ppf(pit, dof), found, strict=True):
        seen = ~np.isnan(row)
        law = stats.multivariate_t(shape=STATIC[seen][:, seen], df=dof) if seen.any() else None
        expected = law.logpdf(row[seen]) - stats.t.logpdf(row[seen], dof).sum() if law else 0.0
        assert value == pytest.approx(expected, abs=1e-7)


@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.integers(0, 10**6), st.integers(1, 5), st.floats(0, 0.8))
def test_every_matrix_is_a_correlation_matrix_however_the_rows_are_batched(seed, size, gaps):
    rng = np.random.default_rng(seed)
    static = np.atleast_2d(np.corrcoef(rng.normal(size=(size, 12))))
    scores = np.where(rng.random((30, size)) < gaps, np.nan, 3 * rng.normal(size=(30, size)))
    weights, at_once = rng.dirichlet(np.ones(4)), Dynamics(static)
    ((_, parts),) = Dynamics(static).through(scores, range(30))
    matrices = blend(weights, parts)
    np.testing.assert_allclose(np.diagonal(matrices, axis1=1, axis2=2), 1.0)
    assert np.linalg.eigvalsh(matrices).min() > 0
    at_once.observe(scores[:-1])
    np.testing.assert_allclose(at_once.correlation(weights), matrices[-1], atol=1e-6)


def test_the_estimates_tell_constant_from_changing_correlations_and_find_the_tails():
    rng, flipped = np.random.default_rng(1), STATIC * np.outer([-1, 1, 1], [-1, 1, 1])

    def estimate(static, *matrices):
        values = np.hstack([draw_t_scores(matrix, 5.0, 200, rng) for matrix in matrices])
        return estimate_dynamics(copula.normal_scores(stats.t.cdf(values.T, 5.0)), static)

    weights, dof = estimate(STATIC, *[STATIC] * 20)
    assert weights[0] > 0.5
    assert 4 <= dof <= 6
    weights, _ = estimate((STATIC + flipped) / 2, *[STATIC, flipped] * 10)
    assert weights[2:].sum() > 0.8


@pytest.mark.parametrize("n_rows", [0, 3, 17])
def test_each_path_draws_from_the_correlations_that_its_own_rows_give(n_rows):
    rng, weights, size = np.random.default_rng(0), np.array([0.1, 0.2, 0.4, 0.3]), 20_000
    start, rows = Dynamics(STATIC), 2 * rng.normal(size=(n_rows, 2, 3)) + 2
    rows[:, 1, 0] *= -1
    start.observe(rng.normal(size=(20, 3)))
    paths = PathCopula(start, weights, 200.0)
    paths.restart(2 * size)
    for row in rows:
        paths.observe(np.repeat(row, size, axis=0))
    for n, drawn in enumerate(paths.draw(rng).reshape(2, size, 3)):
        own = deepcopy(start)
        own.observe(rows[:, n])
        found = drawn.T @ drawn / size
        np.testing.assert_allclose(found, own.correlation(weights), atol=4 * np.sqrt(2 / size))


def test_a_wide_panel_inverts_few_matrices_for_much_the_same_estimates(monkeypatch):
    rng, size, inverted = np.random.default_rng(0), 60, []
    static = 0.3 + 0.7 * np.eye(size)
    scores = copula.normal_scores(stats.t.cdf(draw_t_scores(static, 6.0, 200, rng).T, 6.0))
    weights, dof = estimate_dynamics(scores, static)

    def counting(matrices, observed):
        inverted.append(len(matrices))
        return copula.whitening(matrices, observed)

    # The budget for a pass, as it stands to 1,000 series.
    monkeypatch.setattr(estimation, "_WORK_A_PASS", estimation._WORK_A_PASS * (size / 1000) ** 3)
    monkeypatch.setattr(estimation, "whitening", counting)
    rough_weights, rough_dof = estimate_dynamics(scores, static)
    assert sum(inverted) < 3 * len(scores)
    assert rough_dof == pytest.approx(dof, abs=1)
    assert max(weights[2], rough_weights[2]) < 0.1  # the noisiest part
