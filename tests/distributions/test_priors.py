"""The hierarchy's distributions against SciPy."""

import itertools

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import stats

from pymc_msgarch.distributions.atoms import Atoms
from pymc_msgarch.distributions.clustered import Clustered
from pymc_msgarch.distributions.dof import DegreesOfFreedom
from pymc_msgarch.distributions.markov_path import MarkovPath
from pymc_msgarch.distributions.sticks import Allocation, PitmanYorSticks, stick_weights
from pymc_msgarch.distributions.transforms import Logit, RowLogits
from pymc_msgarch.distributions.transition import TransitionMatrix
from pymc_msgarch.steps.binding.graph import INTERPRETED
from tests.enumeration import plain_path_log_prior

N_DRAWS = 4000
ATOMS, OWN = np.array([[0.2, 0.5], [0.6, 0.3]]), np.array([[1, 0]])
COMMON = np.array([[0.6, 0.3, 0.1], [0.2, 0.5, 0.3], [0.3, 0.3, 0.4]])

# Each distribution, and the SciPy law of its independent entries.
CONTINUOUS = {
    "sticks": (
        lambda **size: PitmanYorSticks.dist(0.3, 2.0, 4, **size),
        stats.beta(0.7, [2.3, 2.6, 2.9]),
    ),
    "normal atoms": (lambda **size: Atoms.dist(mean=1.0, sd=2.0, **size), stats.norm(1, 2)),
    "uniform atoms": (lambda **size: Atoms.dist(upper=3.0, **size), stats.uniform(0, 3)),
    "means": (
        lambda size: Clustered.dist(ATOMS, OWN, spread=0.1, scale=[2.0], size=(size, 2)),
        stats.norm([1.0, 1.2], 0.2),
    ),
    "variance terms": (
        lambda size: Clustered.dist(ATOMS, OWN, precision=20, upper=2, scale=[3], size=(size, 2)),
        stats.beta([5, 6], [15, 14], scale=18),
    ),
    "dof": (DegreesOfFreedom.dist, stats.gamma(2, loc=2, scale=10)),
}


def draw(dist):
    return pm.draw(dist, random_seed=0, mode="FAST_COMPILE")


def logp(dist, value):
    return pm.logp(dist, value).eval(mode=INTERPRETED)


def assert_frequencies(indices, probabilities):
    counts = np.bincount(indices, minlength=len(probabilities))
    assert stats.chisquare(counts, len(indices) * probabilities).pvalue > 1e-3


@pytest.mark.parametrize("name", CONTINUOUS)
def test_density_and_draws(name):
    make, law = CONTINUOUS[name]
    dist = make(size=N_DRAWS)
    values = draw(dist)
    assert stats.kstest(law.cdf(values).ravel(), "uniform").pvalue > 1e-3
    found, expected = (
        v.reshape(N_DRAWS, -1).sum(1) for v in (logp(dist, values), law.logpdf(values))
    )
    np.testing.assert_allclose(found, expected, atol=1e-9)
    if name not in ("normal atoms", "means"):
        assert np.isneginf(logp(dist, -values)).all()


@pytest.mark.parametrize(
    ("options", "shapes", "stay"),
    [
        ({"n_regimes": 3}, np.full((3, 3), 1 / 3), 0.0),
        ({"common": COMMON, "precision": 8.0, "min_stay": 0.4}, 8 * COMMON, 0.4),
    ],
)
def test_transition_rows_are_dirichlet(options, shapes, stay):
    dist = TransitionMatrix.dist(**options, size=N_DRAWS)
    values = draw(dist)
    rows = (values - stay * np.eye(3)) / (1 - stay)
    for k in range(3):
        marginal = stats.beta(shapes[k, 1], shapes[k].sum() - shapes[k, 1])
        assert stats.kstest(rows[:, k, 1], marginal.cdf).pvalue > 1e-3
    expected = sum(stats.dirichlet(shapes[k]).logpdf(rows[:, k].T) for k in range(3))
    np.testing.assert_allclose(logp(dist, values), expected - 6 * np.log1p(-stay), atol=1e-8)
    assert np.isneginf(logp(dist, 0.9 * values)).all()


def test_allocations_follow_the_stick_weights():
    sticks, weights = [0.5, 0.2, 0.25], np.array([0.5, 0.1, 0.1, 0.3])
    np.testing.assert_allclose(stick_weights(sticks).eval(mode=INTERPRETED), weights)
    found = np.exp(logp(Allocation.dist(sticks), np.arange(-1, 5)))
    np.testing.assert_allclose(found, [0, *weights, 0])
    assert_frequencies(draw(Allocation.dist(sticks, size=N_DRAWS)), weights)


@pytest.mark.parametrize("start", [0, 1, 3])
def test_paths_are_markov_after_their_start(start):
    paths = np.array(list(itertools.product(range(3), repeat=3)))
    expected = plain_path_log_prior(paths, COMMON, start)
    np.testing.assert_allclose(logp(MarkovPath.dist(COMMON, 3, start=start), paths), expected)
    drawn = draw(MarkovPath.dist(COMMON, start=start, shape=(N_DRAWS, 3)))
    assert drawn.dtype == np.int8
    assert_frequencies(drawn @ [9, 3, 1], np.exp(expected))


def test_an_unused_zero_transition_leaves_the_gradient_finite():
    transition = pt.as_tensor([[1.0, 0.0], [0.5, 0.5]])
    dist = MarkovPath.dist(transition, 4)
    gradient = pt.grad(pm.logp(dist, [1, 1, 0, 0]), transition).eval(mode=INTERPRETED)
    np.testing.assert_allclose(gradient, [[1, 0], [2, 2]])
    with np.errstate(divide="ignore"):
        assert logp(dist, [0, 1, 0, 0]) == logp(dist, [0, 0, 0, 2]) == -np.inf


@pytest.mark.parametrize("transform", [Logit(), RowLogits()])
def test_any_logit_maps_inside_the_range_and_moderate_ones_map_back(transform):
    logits = pt.tensor(shape=(3, 2))
    value = transform.backward(logits)
    there_and_back = pytensor.function(
        [logits], [value, transform.forward(value)], mode=INTERPRETED
    )

    @settings(derandomize=True, deadline=None, max_examples=50)
    @given(arrays(float, (3, 2), elements=st.floats(-9, 9) | st.floats(-5000, 5000)))
    def check(given_logits):
        value, found = there_and_back(given_logits)
        assert np.all((value > 0) & (value <= 1)) and np.isfinite(found).all()
        if np.abs(given_logits).max() < 10:
            np.testing.assert_allclose(found, given_logits, atol=1e-9)

    check()


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Atoms.dist(mean=0.0), "either mean= and sd=, or upper="),
        (lambda: Clustered.dist(ATOMS, OWN), "either spread="),
        (lambda: Clustered.dist(ATOMS, 1.0 * OWN, spread=1), "cluster must hold integers"),
        (lambda: TransitionMatrix.dist(common=COMMON), "common= and precision="),
        (lambda: PitmanYorSticks.dist(0, 1, 5, shape=(2, 5)), "5 components have 4 sticks"),
        (lambda: MarkovPath.dist(COMMON), "needs steps="),
        (lambda: draw(MarkovPath.dist(COMMON.T, 3)), "sum to one"),
        (lambda: logp(PitmanYorSticks.dist(0.2, -0.3, 2), [0.5]), "concentration > -discount"),
    ],
)
def test_bad_arguments_are_refused(make, message):
    with pytest.raises((TypeError, ValueError), match=message):
        make()
