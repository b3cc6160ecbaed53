import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats

from pymc_msgarch.analysis.clusters.prior import (
    cluster_count_prior,
    concentration_for,
    expected_clusters,
    truncation_for,
)
from pymc_msgarch.kernels.model.cluster_prior import count_distribution, truncation_error


def stick_breaking_labels(n_series, concentration, discount, truncation, n_draws):
    rng = np.random.default_rng(0)
    later = concentration + discount * np.arange(1, truncation)
    sticks = rng.beta(1 - discount, later, size=(n_draws, truncation - 1))
    left = np.cumprod(1 - sticks, axis=1)
    return (rng.random((n_draws, n_series, 1)) < left[:, None]).sum(axis=-1)


def test_without_a_discount_it_is_the_stirling_formula():
    stirling = np.array([24, 50, 35, 10, 1])
    expected = stirling * 2.5 ** np.arange(1, 6) / special.poch(2.5, 5)
    prior = cluster_count_prior(5, 2.5)
    assert list(prior.index) == [1, 2, 3, 4, 5]
    np.testing.assert_allclose(prior, expected)


def test_with_a_discount_it_matches_stick_breaking():
    labels = np.sort(stick_breaking_labels(5, 1.0, 0.25, 200, 5000))
    counts = np.bincount((np.diff(labels) > 0).sum(axis=1))
    assert stats.chisquare(counts, 5000 * cluster_count_prior(5, 1.0, 0.25)).pvalue > 1e-4


def test_the_mean_matches_the_closed_forms():
    assert expected_clusters(78) == pytest.approx(10 * (special.psi(88) - special.psi(10)))
    rising = special.poch(3.4, 78) / special.poch(3.0, 78)
    assert expected_clusters(78, 3.0, 0.4) == pytest.approx(3.0 / 0.4 * (rising - 1))


@settings(derandomize=True, deadline=None, max_examples=40)
@given(st.integers(2, 120), st.floats(0.001, 0.999), st.floats(0, 0.95))
def test_the_chosen_concentration_gives_the_wanted_mean(n_series, share, discount):
    wanted = 1 + share * (n_series - 1)
    prior = cluster_count_prior(n_series, concentration_for(n_series, wanted, discount), discount)
    assert prior.min() >= 0
    assert prior.sum() == pytest.approx(1)
    assert prior @ prior.index == pytest.approx(wanted)


def test_parameters_broadcast():
    batch = count_distribution(6, np.array([[1.0], [4.0]]), np.array([0.0, 0.3, 0.6]))
    np.testing.assert_allclose(batch[1, 2], cluster_count_prior(6, 4.0, 0.6))


@pytest.mark.parametrize("discount", [0.0, 0.3])
def test_the_truncation_is_the_least_that_bounds_the_series_in_the_tail(discount):
    truncation = truncation_for(6, 2.0, discount, error=0.2)
    bound = truncation_error(6, 2.0, discount, truncation)
    assert bound <= 0.2 < truncation_error(6, 2.0, discount, truncation - 1)
    labels = stick_breaking_labels(6, 2.0, discount, truncation, 40_000)
    in_tail = (labels == truncation - 1).sum(axis=1)
    assert abs(in_tail.mean() - bound) < 4 * stats.sem(in_tail)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: cluster_count_prior(0), "n_series"),
        (lambda: cluster_count_prior(5, 0.0), "concentration must be above 0,"),
        (lambda: expected_clusters(5, np.nan), "concentration must be one finite"),
        (lambda: expected_clusters(5, 1.0, 1.0), "discount"),
        (lambda: concentration_for(5, 5), "above 1 and below 5"),
        (lambda: truncation_for(5, error=0), "error must"),
        (lambda: truncation_for(78, 10.0, 0.9), "needs more than"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
