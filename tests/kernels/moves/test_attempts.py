import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from pymc_msgarch.kernels.moves.reallocation import extra_attempts
from pymc_msgarch.kernels.moves.reallocation_batch import LARGEST, OTHER


def two_places(share, stay, attempts=1e6):
    """The flows of a series that spends `share` of its time apart, `stay` attempts at a time."""
    flows = np.zeros((1, 3, 3))
    flows[0, OTHER, OTHER], flows[0, LARGEST, LARGEST] = attempts * share, attempts * (1 - share)
    flows[0, OTHER, LARGEST] = flows[0, LARGEST, OTHER] = attempts * share / stay
    return flows


def test_only_long_stays_in_both_places_earn_attempts():
    slow, quick, seldom = two_places(0.5, 80), two_places(0.5, 2), two_places(0.001, 80)
    flows = np.stack([slow, quick, seldom, *[two_places(0.0, 1)] * 17], axis=1)
    extra = extra_attempts(flows)
    # A variance of a quarter, and a relaxation time of 40 attempts.
    np.testing.assert_allclose(extra, [2 * (0.25 * 40 - 1), *[0] * 19], rtol=1e-3)


@settings(derandomize=True, deadline=None, max_examples=50)
@given(arrays(float, (2, 4, 3, 3), elements=st.floats(0, 1e4)))
def test_attempts_stay_within_their_budget(flows):
    extra = extra_attempts(flows)
    assert (extra >= 0).all() and extra.mean() <= 1.5 + 1e-9
