"""Paths that series share, or that other terms depend on."""

import itertools

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
import xarray as xr
from scipy import special, stats

import pymc_msgarch as pmg
from pymc_msgarch.compat.arviz import from_groups, get_group
from pymc_msgarch.steps.mixture.labels import Density
from tests.enumeration import plain_log_likelihood, plain_path_log_prior
from tests.panels import interpreted, remembering, short_fit

RETURNS = np.array([[0.4, -2.0, 1.0], [0.1, 1.5, -0.3]])
STAY = np.array([[0.7, 0.3], [0.4, 0.6]])
TERMS = {"mu": 0.0, "gamma": [0.3, 2.0], "alpha": 0.1, "beta": 0.5}


@pytest.fixture(autouse=True)
def without_compiling():
    with interpreted():
        yield


def observe(states, returns=RETURNS, name="returns", **changes):
    pmg.MSGARCH(name, **TERMS | changes, states=states, init_variance=1.0, observed=returns)


def path(*batch):
    return pmg.MarkovPath("states", STAY, shape=(*batch, 3))


def with_an_indicator():
    observe(states := path(2))
    pm.Bernoulli("recession", 0.1 + 0.8 * states[0], observed=[0, 1, 1])


def in_two_variables():
    observe(states := path(2))
    observe(states, 2 * RETURNS, "others")


TIED = {
    "shared": lambda: observe(path()),
    "broadcast": lambda: observe(path(1)),
    "by group": lambda: observe(path(2)[[0, 0]]),
    "in the mean": lambda: observe(states := path(2), mean=0.5 * states),
    "indicator": with_an_indicator,
    "two variables": in_two_variables,
}


@pytest.mark.parametrize("declare", TIED.values(), ids=TIED)
def test_a_tied_path_is_moved_by_the_advised_step_and_refused_by_the_analysis(declare):
    with pm.Model() as model:
        declare()
    one_draw = from_groups({"posterior": xr.Dataset(coords={"chain": [0], "draw": [0]})})
    with pytest.raises(ValueError, match="keep_paths=True"):
        pmg.make_trace(RETURNS.T, one_draw, model=model, transition=STAY)
    with model:
        with pytest.raises(ValueError, match="step=") as refusal:
            pmg.Sweep()
        step = eval(str(refusal.value).rpartition("step=")[2].rstrip("."))
    fit = short_fit(model, 10, step=step, sampler="default")
    assert get_group(fit, "posterior")["states"].std("draw").max() > 0
    with pytest.raises(ValueError, match="keep_paths=True") as refusal:
        pmg.make_trace(RETURNS.T, fit, **TERMS, transition=STAY)
    shares = eval(str(refusal.value).rpartition(" are ")[2].rstrip("."), {"idata": fit})
    assert shares.shape == model["states"].type.shape


def test_the_path_of_a_single_series_is_its_own():
    with pm.Model() as model:
        observe(path(), RETURNS[:1])
    one_draw = from_groups({"posterior": xr.Dataset(coords={"chain": [0], "draw": [0]})})
    trace = pmg.make_trace(RETURNS[0], one_draw, model=model)
    assert pmg.regime_probabilities(trace).shape == (1, 3, 2)


@pytest.mark.parametrize("n_regimes", [2, 3])
def test_a_shared_path_keeps_its_enumerated_posterior(n_regimes, monkeypatch):
    monkeypatch.setattr(Density, "__call__", remembering(Density.__call__))
    rng = np.random.default_rng(0)
    moves, gamma = rng.dirichlet([5] * n_regimes, n_regimes), np.linspace(0.3, 2, n_regimes)
    with pm.Model():
        states = pmg.MarkovPath("states", moves, 3)
        observe(states, gamma=gamma)
        pm.Potential("tilt", 0.7 * pt.eq(states[0], states[2]))
        step = pmg.MetropolisPathStep([states], rng=rng)
    listed = np.array(list(itertools.product(range(n_regimes), repeat=3)), np.int8)
    terms = np.column_stack(np.broadcast_arrays(0.0, gamma, 0.1, 0.5, 0.0))
    logs = [sum(plain_log_likelihood(y, terms, own, 1.0) for y in RETURNS) for own in listed]
    logs += plain_path_log_prior(listed, moves) + 0.7 * (listed[:, 0] == listed[:, 2])
    chances = special.softmax(logs)
    before = listed[rng.choice(len(listed), 400, p=chances)]
    after = np.array([step.step({"states": own})[0]["states"] for own in before])
    assert (before != after).any(axis=1).mean() > 0.3
    for period in range(3):
        expected = 400 * np.bincount(listed[:, period], chances)
        assert stats.chisquare(np.bincount(after[:, period]), expected).pvalue > 1e-4
    ends, share = (after[:, 0] == after[:, 2]).sum(), chances @ (listed[:, 0] == listed[:, 2])
    assert stats.binomtest(ends, 400, share).pvalue > 1e-4


def test_steps_that_cannot_serve_are_named():
    with pm.Model() as model:
        observe(states := path())
        with pytest.raises(ValueError, match=r"one MarkovPath; got \['x'\]"):
            pmg.MetropolisPathStep([pm.Normal("x")])
        step = pm.Metropolis([states, model["x"]])
    with pytest.raises(UserWarning, match=r"step=pmg.MetropolisPathStep"):
        short_fit(model, step=step, sampler="default")
