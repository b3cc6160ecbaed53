from collections import Counter
from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from pymc_msgarch.analysis.clusters.agreement import adjusted_rand_index, variation_of_information
from pymc_msgarch.analysis.clusters.point_partition import (
    cross_table,
    partition,
    partition_uncertainty,
    regime_distance,
)
from tests.traces import build_trace


def trace_of(*regimes):
    """One chain, from each regime's (draws, series) allocations."""
    cluster = np.stack(regimes, axis=-1)[None]
    return build_trace(np.ones((3, cluster.shape[2])), cluster=cluster)


@cache
def all_partitions(n):
    if n == 1:
        return [(0,)]
    return [(*head, label) for head in all_partitions(n - 1) for label in range(max(head) + 2)]


def plain_vi(a, b):
    def entropy(labels):
        shares = np.array(list(Counter(labels).values())) / len(a)
        return -(shares * np.log2(shares)).sum()

    return 2 * entropy(zip(a, b, strict=True)) - entropy(a) - entropy(b)


def plain_binder(a, b):
    return (np.equal.outer(a, a) != np.equal.outer(b, b)).sum() / 2


@pytest.mark.parametrize(("loss", "plain"), [("vi", plain_vi), ("binder", plain_binder)])
@settings(derandomize=True, deadline=None, max_examples=40)
@given(n_series=st.integers(1, 6), n_labels=st.integers(2, 4), seed=st.integers(0, 10_000))
def test_the_point_partition_matches_brute_force(loss, plain, n_series, n_labels, seed):
    rng = np.random.default_rng(seed)
    draws = 7 * rng.integers(n_labels, size=(rng.integers(1, 7), n_series))
    draws = np.repeat(draws, rng.integers(1, 3, len(draws)), axis=0)

    def expected(candidate):
        return np.mean([plain(candidate, draw) for draw in draws])

    found = partition(trace_of(draws), loss=loss)[0].to_numpy()
    assert expected(found) == pytest.approx(min(map(expected, all_partitions(n_series))), abs=1e-9)


def test_planted_clusters_are_found_and_numbered_from_the_largest():
    rng = np.random.default_rng(0)
    planted = rng.permutation(np.repeat([0, 1, 2], [20, 12, 8]))
    noisy = np.where(rng.random((100, 40)) < 0.2, rng.integers(6, size=(100, 40)), planted)
    relabelled = np.array([rng.permutation(50)[draw] for draw in noisy])
    found = partition(trace_of(relabelled, np.zeros_like(noisy)))
    assert list(found.index) == [f"S{i}" for i in range(40)]
    np.testing.assert_array_equal(found, np.stack([planted, 0 * planted], axis=1))


def test_conditioning_on_a_count_changes_the_draws_used():
    idata = trace_of([[0, 0, 0, 0]] * 3 + [[4, 2, 2, 2]])
    assert partition(idata)[0].tolist() == [0, 0, 0, 0]
    assert partition(idata, n_clusters=2)[0].tolist() == [1, 0, 0, 0]


def test_uncertainty_of_a_known_posterior():
    idata = trace_of([[5, 5, 1, 1]] * 3 + [[0, 0, 0, 3]])
    stray = plain_vi([0, 0, 1, 1], [0, 0, 0, 3])
    summary = partition_uncertainty(idata).sel(regime=0)
    assert summary["expected_distance"] == pytest.approx(stray / 4)
    assert summary["radius"] == pytest.approx(stray)
    assert summary["exact_share"] == 0.75
    np.testing.assert_allclose(
        summary["stability"], (3 + np.array([2 / 3, 2 / 3, 1 / 4, 1 / 2])) / 4
    )
    assert partition_uncertainty(idata, probability=0.7)["radius"] == 0


def test_regimes_are_compared_at_the_point_and_draw_by_draw():
    idata = trace_of([[0, 0, 0, 1]] * 4, [[0, 0, 1, 1]] * 3 + [[2, 2, 2, 0]])
    table = cross_table(idata)
    assert (table.index.name, table.columns.name) == ("regime 0", "regime 1")
    assert table.to_numpy().tolist() == [[2, 1], [0, 1]]
    assert cross_table(idata, regimes=(1, 0)).equals(table.T)
    point = plain_vi([0, 0, 0, 1], [0, 0, 1, 1]) / 2
    distance = regime_distance(idata, normalize=True)
    np.testing.assert_allclose(distance[["point", "mean", "upper"]], [point, 0.75 * point, point])


def test_a_users_partition_is_matched_by_name():
    idata = trace_of([[0, 0, 1]], [[0, 1, 1]])
    own = pd.DataFrame({0: ["b", "a", "a"], 1: [7, 7, 9]}, index=["S2", "S1", "S0"])
    assert partition_uncertainty(idata, own)["exact_share"].values.tolist() == [1, 1]


labels = st.integers(1, 12).flatmap(
    lambda n: st.tuples(*[st.lists(st.integers(-2, 2), min_size=n, max_size=n)] * 3)
)


@settings(derandomize=True, deadline=None, max_examples=60)
@given(labels)
def test_variation_of_information_is_the_entropy_metric(three):
    a, b, c = three
    distance = variation_of_information(a, b)
    assert distance == pytest.approx(plain_vi(a, b), abs=1e-12)
    assert distance <= variation_of_information(a, c) + variation_of_information(c, b) + 1e-12
    assert 0 <= variation_of_information(a, b, normalize=True) <= 1 + 1e-12
    assert variation_of_information(a, [f"name {label}" for label in a]) == 0


def test_normalising_divides_by_the_largest_distance():
    assert variation_of_information([0] * 8, range(8)) == 3
    assert variation_of_information([0] * 8, range(8), normalize=True) == 1


def test_the_adjusted_rand_index_by_hand_and_by_chance():
    # Of 15 pairs, 6 are together in the first, 3 in the second and 2 in both.
    by_hand = (2 - 6 * 3 / 15) / (4.5 - 6 * 3 / 15)
    assert adjusted_rand_index([0, 0, 0, 1, 1, 1], list("aabbcc")) == pytest.approx(by_hand)
    assert adjusted_rand_index([0, 0, 0], [4, 4, 4]) == adjusted_rand_index([1], [2]) == 1
    rng, sizes = np.random.default_rng(0), np.repeat([0, 1, 2], [9, 4, 2])
    shuffled = [adjusted_rand_index(sizes, rng.permutation(sizes)) for _ in range(300)]
    assert abs(np.mean(shuffled)) < 4 * stats.sem(shuffled)


def test_labelled_partitions_are_matched_by_name():
    a = pd.Series([0, 0, 1, 2], index=list("wxyz"))
    assert variation_of_information(a, a.iloc[::-1]) == 0
    assert variation_of_information(a.to_xarray(), a.iloc[::-1]) == 0
    assert variation_of_information(a, a.to_numpy()[::-1]) > 0


@pytest.mark.parametrize(
    ("a", "b", "message"),
    [
        ([0, 1], [0, 1, 1], "differ in length"),
        ([0, np.nan], [0, 1], "no label for series 1"),
        ([[0, 1]], [0, 1], "one label for each series"),
        ([], [], "one label for each series"),
        (pd.Series({"x": 0, "y": 1}), pd.Series({"x": 0, "z": 1}), "nothing for series 'y'"),
        (pd.Series([0, 1], ["x", "x"]), pd.Series({"x": 0, "z": 1}), "repeats series x"),
    ],
)
def test_bad_partitions_are_refused(a, b, message):
    with pytest.raises(ValueError, match=message):
        variation_of_information(a, b)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda idata: partition(idata, loss="rand"), "loss must be"),
        (cross_table, "two different regimes"),
        (regime_distance, "two different regimes"),
        (lambda idata: partition_uncertainty(idata, probability=95), "probability"),
        (lambda idata: partition_uncertainty(idata, pd.DataFrame({1: [0]})), "one column for"),
        (
            lambda idata: partition_uncertainty(idata, pd.DataFrame({0: {"S0": 0, "S1": None}})),
            "no label for series 'S1'",
        ),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(ValueError, match=message):
        call(trace_of([[0, 1]]))
