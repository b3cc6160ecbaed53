"""The map between a Beta variable's logit and its non-centred coordinate."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from pymc_msgarch.kernels.model.coordinates import log_logit_beta
from pymc_msgarch.kernels.model.noncentred import (
    carry,
    from_noncentred,
    standardising,
    to_noncentred,
)

shapes = st.floats(-6, 6).map(np.exp)
coordinates = st.floats(-5, 5)
seeded = settings(derandomize=True, deadline=None, max_examples=300, database=None)


@seeded
@given(st.floats(-40, 40), st.floats(-15, 10).map(np.exp), st.floats(-15, 10).map(np.exp))
def test_round_trip(z, a, b):
    constants = standardising(a, b)
    assert to_noncentred(from_noncentred(z, constants)[0], constants) == pytest.approx(z, abs=1e-9)


@seeded
@given(coordinates, shapes, shapes)
def test_stretch_and_bend_are_the_derivatives(z, a, b):
    below, here, above = (
        from_noncentred(z + step, standardising(a, b)) for step in (-1e-5, 0, 1e-5)
    )
    assert here[1] == pytest.approx((above[0] - below[0]) / 2e-5, rel=1e-4)
    assert here[2] == pytest.approx(np.log(above[1] / below[1]) / 2e-5, rel=1e-4, abs=1e-6)


@pytest.mark.parametrize(("a", "b"), [(1e-3, 300), (0.2, 300), (3, 300), (50, 0.5), (150, 150)])
def test_the_coordinate_is_nearly_standard_normal(a, b):
    grid = np.linspace(-12, 12, 2401)
    placed = [from_noncentred(z, standardising(a, b)) for z in grid]
    logs = np.array([log_logit_beta(logit, a, b) + np.log(stretch) for logit, stretch, _ in placed])
    assert np.trapezoid(np.exp(logs), grid) == pytest.approx(1, abs=1e-4)
    assert np.trapezoid(np.exp(logs) * (logs - stats.norm.logpdf(grid)), grid) < 0.06


@seeded
@given(coordinates, shapes, shapes, shapes, shapes)
def test_carrying_back_undoes_the_move_and_its_jacobian(z, a, b, new_a, new_b):
    logit = from_noncentred(z, standardising(a, b))[0]
    moved, there = carry(logit, a, b, new_a, new_b)
    returned, back = carry(moved, new_a, new_b, a, b)
    assert returned == pytest.approx(logit, rel=1e-6, abs=1e-6)
    assert there + back == pytest.approx(0, abs=1e-5)
