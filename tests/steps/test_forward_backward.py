"""A `MarkovPath` under likelihoods of the user's own."""

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from scipy import special, stats

import pymc_msgarch as pmg
from pymc_msgarch.compat.arviz import get_group
from pymc_msgarch.steps.mixture.labels import Density
from tests.enumeration import path_index, plain_path_log_prior, shifted
from tests.panels import initial_point, interpreted, remembering

Y = np.array([0.4, -2.0, 1.0, 0.2])
MOVES, SDS = np.array([[0.85, 0.15], [0.5, 0.5]]), np.array([0.7, 2.0])
PATHS = np.array(list(np.ndindex(2, 2, 2, 2)), np.int8)
SHIFT = np.random.default_rng(0).normal(size=(4, 2, 2))
# Haas's model runs one variance for each regime, whatever the path.
HAAS = np.ones((4, 2))
for t in range(1, 4):
    HAAS[t] = SDS**2 + 0.2 * Y[t - 1] ** 2 + 0.5 * HAAS[t - 1]


def hidden_markov(states):
    pm.Normal("y", 0, pt.as_tensor(SDS)[states], observed=Y)
    return stats.norm.logpdf(Y, 0, SDS[PATHS])


def haas(states):
    sd = pt.sqrt(pt.as_tensor(HAAS)[np.arange(4), states])
    pm.Potential("y", pm.logp(pm.Normal.dist(0, sd), Y).sum())
    return stats.norm.logpdf(Y, 0, np.sqrt(HAAS[np.arange(4), PATHS]))


def two_series_backwards(states):
    pm.Normal("y", states[::-1, None], SDS, observed=np.outer(Y, [1, -1]))
    return stats.norm.logpdf(np.outer(Y, [1, -1]), PATHS[:, ::-1, None], SDS).sum(axis=-1)


def with_memory(states):
    pm.Normal("y", 2 * states[1:] * states[:-1], observed=Y[1:])
    return stats.norm.logpdf(Y[1:], 2 * PATHS[:, 1:] * PATHS[:, :-1])


@pytest.mark.parametrize(
    ("likelihood", "shift"),
    [(hidden_markov, None), (haas, None), (two_series_backwards, SHIFT), (with_memory, None)],
)
def test_paths_follow_their_enumerated_posterior(likelihood, shift, monkeypatch):
    monkeypatch.setattr(Density, "__call__", remembering(Density.__call__))
    with pm.Model(), interpreted():
        logs = likelihood(pmg.MarkovPath("states", MOVES, 4, transition_shift=shift)).sum(axis=1)
        [step] = pmg.Sweep().methods
    step.rng = rng = np.random.default_rng(0)
    moves = MOVES if shift is None else shifted(MOVES, shift)
    chances = special.softmax(logs + plain_path_log_prior(PATHS, moves))
    # An exact draw forgets where it starts. Local moves only keep the posterior.
    exact = likelihood is not with_memory
    starts = PATHS[rng.choice(16, 2000, p=None if exact else chances)]
    found = [step.step({"states": start}) for start in starts]
    paths = np.array([point["states"] for point, _ in found])
    assert all(own["states_acceptance"] == 1 for _, [own] in found) == exact
    assert (paths != starts).any(axis=1).mean() > 0.3
    counts = np.bincount(path_index(paths, 2), minlength=16)
    common = chances > 0.005
    pooled = [np.r_[x[common], x[~common].sum() + 1e-9] for x in (counts, 2000 * chances)]
    assert stats.chisquare(*pooled).pvalue > 1e-4


def test_a_transition_matrix_is_drawn_from_its_dirichlet():
    path = np.array([0, 0, 0, 0, 1, 1, 0, 0, 0], np.int8)
    with pm.Model() as model, interpreted():
        moves = pmg.TransitionMatrix("moves", common=MOVES, precision=3.0)
        pm.Normal("y", pmg.MarkovPath("states", moves, 9), 0.01, observed=path)
        [step] = pmg.Sweep(model.free_RVs).methods
    step.rng = np.random.default_rng(0)
    point, name = initial_point(model), model.rvs_to_values[moves].name
    first = special.expit([step.step(point)[0][name][:, 0] for _ in range(300)])
    for row, shapes in zip(first.T, 3 * MOVES + [[5, 1], [1, 1]], strict=True):
        assert stats.kstest(row, stats.beta(*shapes).cdf).pvalue > 1e-4


@pytest.mark.slow
def test_haas_garch_runs_under_a_bare_pm_sample():
    turbulent = np.repeat([0, 1, 0], 40)
    y = np.random.default_rng(0).normal(size=120) * (1 + 4 * turbulent)
    with pm.Model():
        gamma = pm.LogNormal("gamma", [-1, 2], 0.5)
        variances = pytensor.scan(
            lambda last, h, gamma: gamma + 0.02 * last**2 + 0.5 * h,
            np.r_[0.0, y[:-1]],
            pt.ones(2),
            gamma,
            return_updates=False,
        )
        states = pmg.MarkovPath("states", pmg.TransitionMatrix("moves", n_regimes=2), 120)
        pm.Normal("y", 0, pt.sqrt(variances[np.arange(120), states]), observed=y)
        idata = pm.sample(200, tune=200, chains=1, random_seed=1, compute_convergence_checks=False)
    assert (get_group(idata, "sample_stats")["states_acceptance"] == 1).all()
    # Nothing orders the regimes, so take the one with the larger gamma.
    draws = get_group(idata, "posterior")
    found = (draws["states"] == draws["gamma"].argmax("gamma_dim_0")).mean(("chain", "draw")) > 0.5
    assert (found == turbulent).mean() > 0.9
