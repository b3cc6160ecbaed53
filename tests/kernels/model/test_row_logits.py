import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from pymc_msgarch.kernels.model.row_logits import from_log_rows, to_log_rows, to_logits, to_rows


@settings(derandomize=True, max_examples=50, deadline=None)
@given(st.lists(st.floats(-20, 20), min_size=1, max_size=4))
def test_both_conversions_give_the_same_probabilities_and_undo_themselves(logits):
    logits = np.array(logits)
    rows = to_rows(logits)
    np.testing.assert_allclose(rows.sum(), 1.0)
    np.testing.assert_allclose(np.exp(to_log_rows(logits)), rows)
    np.testing.assert_allclose(to_logits(rows), logits, atol=1e-9)
    np.testing.assert_allclose(from_log_rows(to_log_rows(100 * logits)), 100 * logits, atol=1e-9)
