import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats

from pymc_msgarch.kernels.gibbs.allocations import update_allocations
from pymc_msgarch.kernels.gibbs.label_swaps import draw_relabelling, swap_labels
from pymc_msgarch.kernels.gibbs.sticks import log_allocation_prior, update_sticks
from tests.joint import Design, draw_states, replicate


def beta_integrals(counts, discount, concentration):
    """log p(labels), as the plain product of one Beta integral a stick."""
    later, b = counts.sum() - counts.cumsum(), concentration + discount * np.arange(1, len(counts))
    posterior = special.betaln(1 - discount + counts[:-1], b + later[:-1])
    return (posterior - special.betaln(1 - discount, b)).sum()


def cluster_count_law(n, discount, concentration):
    """Pr(1..n clusters), by seating one member at a time."""
    law = np.eye(n)[0]
    for seated in range(1, n):
        opens = law * (concentration + discount * np.arange(1, n + 1)) / (concentration + seated)
        law = law - opens + np.roll(opens, 1)
    return law


@settings(derandomize=True, deadline=None)
@given(
    counts=st.lists(st.integers(0, 40), min_size=1, max_size=12),
    discount=st.floats(0, 0.95),
    excess=st.floats(0.01, 30),
)
def test_allocation_prior_is_the_product_of_beta_integrals(counts, discount, excess):
    case = np.array(counts), discount, excess - discount
    assert log_allocation_prior(*case) == pytest.approx(beta_integrals(*case), abs=1e-9)


def test_allocation_prior_sums_to_one():
    counts = [np.bincount(labels, minlength=4) for labels in itertools.product(range(4), repeat=3)]
    assert sum(np.exp(log_allocation_prior(c, 0.3, -0.1)) for c in counts) == pytest.approx(1)


@pytest.mark.parametrize("discount", [0.0, 0.6])
def test_relabelling_reaches_the_enumerated_law_of_arrangements(discount):
    rng, start = np.random.default_rng(0), np.array([0, 1, 0, 2, 4])
    listed = sorted(set(itertools.permutations(start)))
    chances = special.softmax([beta_integrals(np.array(c), discount, 2.0) for c in listed])
    seen = dict.fromkeys(listed, 0)
    for _ in range(2500):
        counts = start.copy()
        for _ in range(8):
            before = counts.copy()
            origin, _ = draw_relabelling(counts, discount, 2.0, rng)
            assert (counts == before[origin]).all()
        seen[tuple(counts)] += 1
    assert stats.chisquare(list(seen.values()), 2500 * chances).pvalue > 1e-4


@pytest.mark.parametrize(("discount", "truncation"), [(0.0, 40), (0.25, 250)])
def test_cluster_count_follows_the_pitman_yor_formula(discount, truncation):
    """With the members' densities removed, chains that start in one cluster must find the prior."""
    cut = ("mu", "gamma", "alpha", "beta")
    design = Design(n_series=6, n_regimes=1, discount=discount, truncation=truncation, cut=cut)
    rng, size, prior, free = np.random.default_rng(1), 500, design.prior, design.free()
    states = draw_states(design, size, rng)
    states.cluster[:] = 0
    for index in range(size):
        state = replicate(states, index)
        for _ in range(25):
            update_sticks(state, prior, free, rng)
            update_allocations(state, prior, free, rng)
        swap_labels(state, prior, free, rng)
    found = np.minimum([len(np.unique(labels)) for labels in states.cluster], 5)
    law = cluster_count_law(6, discount, design.concentration)
    expected = size * np.r_[law[:4], law[4:].sum()]
    assert stats.chisquare(np.bincount(found, minlength=6)[1:], expected).pvalue > 1e-4
