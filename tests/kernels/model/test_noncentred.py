"""The map between a Beta variable's logit and its non-centred coordinate."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pymc_msgarch.kernels.model.noncentred import carry, from_noncentred, to_noncentred

shapes = st.floats(-6, 6).map(np.exp)
coordinates = st.floats(-5, 5)
seeded = settings(derandomize=True, deadline=None, max_examples=300, database=None)


@seeded
@given(coordinates, shapes, shapes)
def test_round_trip(z, a, b):
    assert to_noncentred(from_noncentred(z, a, b)[0], a, b) == pytest.approx(z, abs=1e-7)


@seeded
@given(coordinates, shapes, shapes)
def test_stretch_is_the_derivative(z, a, b):
    step = 1e-5
    difference = from_noncentred(z + step, a, b)[0] - from_noncentred(z - step, a, b)[0]
    assert from_noncentred(z, a, b)[1] == pytest.approx(difference / (2 * step), rel=1e-4)


@seeded
@given(coordinates, shapes, shapes, shapes, shapes)
def test_carrying_back_undoes_the_move_and_its_jacobian(z, a, b, new_a, new_b):
    logit = from_noncentred(z, a, b)[0]
    moved, there = carry(logit, a, b, new_a, new_b)
    returned, back = carry(moved, new_a, new_b, a, b)
    assert returned == pytest.approx(logit, rel=1e-6, abs=1e-6)
    assert there + back == pytest.approx(0, abs=1e-5)
