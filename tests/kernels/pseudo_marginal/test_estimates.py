"""The likelihood interface, and the densities and gradients on `Points`, against plain answers."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import special, stats

from pymc_msgarch.kernels.gibbs.hyperparameters import log_series_prior
from pymc_msgarch.kernels.model.base_measure import base_slope, log_base_ratio
from pymc_msgarch.kernels.model.coordinates import log_atom, natural_parameters
from pymc_msgarch.kernels.pseudo_marginal.estimates import estimate, refresh
from pymc_msgarch.kernels.pseudo_marginal.points import load
from pymc_msgarch.kernels.pseudo_marginal.scales import (
    find_noncentred,
    flatten,
    place,
    set_priors,
    weigh,
)
from pymc_msgarch.kernels.pseudo_marginal.series_vector import ROW, TERM, make_layout
from pymc_msgarch.kernels.pseudo_marginal.surrogate import blank_surrogate
from pymc_msgarch.kernels.pseudo_marginal.workspace import make_workspace
from pymc_msgarch.kernels.state import State
from tests.enumeration import log_marginal, plain_log_likelihood
from tests.joint import Design, draw_case, draw_states, obeys_constraints, replicate
from tests.kernels.gibbs.test_invariance import SKEWED

DESIGN = Design(n_series=2, student=True, leverage=True, min_stay=0.3, missing=True)


def workspace(design, case=None, **fixed):
    rng, free = np.random.default_rng(0), design.free(**fixed)
    panel, state = case or draw_case(design, rng)
    # Differences need room on both sides, which the prior's long tails do not always leave.
    for array in () if case else (state.members, state.rows):
        array.clip(-3, 3, out=array)
    surrogate = blank_surrogate(design.n_series, make_layout(state, free))
    nodes = np.full(design.n_series, 16)
    return make_workspace(panel, state, design.prior, free, surrogate, nodes, rng)


def summed_out(work, state, i):
    terms, transition, shocks = (part[i] for part in natural_parameters(state, work.prior))
    return log_marginal(
        work.panel.returns[i], terms, transition, work.panel.init_variance[i], shocks[0]
    )


def along_the_path(work, state, i):
    terms, transition, shocks = (part[i] for part in natural_parameters(state, work.prior))
    path, start = state.paths[i], work.panel.start[i]
    fit = plain_log_likelihood(
        work.panel.returns[i], terms, path, work.panel.init_variance[i], shocks[0]
    )
    return fit + np.log(transition[path[start:-1], path[start + 1 :]]).sum()


def flat_slope(log_likelihood, work, i, j):
    """By a central difference."""
    values, flats = [], []
    for change in (1e-4, -1e-4):
        state = State(*map(np.copy, work.state))
        vector = np.concatenate([state.members[i].ravel(), state.rows[i].ravel(), state.shock])
        vector[j] += change
        own, rows, state.shock[:] = np.split(
            vector, np.cumsum([state.members[i].size, state.rows[i].size])
        )
        state.members[i].flat, state.rows[i].flat = own, rows
        share = special.expit(vector[j])
        flats.append(
            {TERM: share, ROW: 2 * np.arcsin(share**0.5)}.get(work.layout.kind[j], vector[j])
        )
        values.append(log_likelihood(work, state, i))
    return (values[0] - values[1]) / (flats[0] - flats[1])


def test_sampled_scores_match_differences_of_the_enumerated_likelihood():
    work, scores = workspace(DESIGN), []
    for _ in range(3000):
        refresh(work)
        scores.append(work.estimates.score.copy())
    for j, i in np.ndindex(scores[0].shape):
        found, expected = np.array(scores)[100:, j, i], flat_slope(summed_out, work, i, j)
        assert found.mean() == pytest.approx(expected, abs=5 * stats.sem(found) + 1e-3)


@pytest.mark.parametrize("n_regimes", [1, 2, 3])
def test_fixed_paths_give_the_exact_density_and_score(n_regimes):
    work = workspace(replace(DESIGN, n_series=19, n_regimes=n_regimes), paths=n_regimes == 1)
    before = work.state.paths.copy()
    refresh(work)
    np.testing.assert_array_equal(work.state.paths, before)
    expected = [along_the_path(work, work.state, i) for i in range(19)]
    np.testing.assert_allclose(work.estimates.log_likelihood, expected, rtol=1e-11)
    for i in (0, 18):
        slopes = [flat_slope(along_the_path, work, i, j) for j in range(len(work.layout.kind))]
        np.testing.assert_allclose(work.estimates.score[:-1, i], slopes[:-1], rtol=1e-3, atol=1e-3)
        # That in log(dof - 2) takes a float32 logarithm each period, which is good to 1e-4.
        error = 1e-4 * DESIGN.n_periods * np.exp(work.state.shock[0])
        assert work.estimates.score[-1, i] == pytest.approx(slopes[-1], abs=error)


@pytest.mark.parametrize("n_regimes", [1, 2])
def test_a_column_that_is_not_wanted_gets_no_likelihood(n_regimes):
    work = workspace(replace(DESIGN, n_series=20, n_regimes=n_regimes))
    flatten(work, load(work, np.arange(20)))
    work.points.wanted[:20] = wanted = np.arange(20) % 7 > 0
    estimate(work, 20, False, False)
    np.testing.assert_array_equal(np.isfinite(work.points.log_likelihood[:20]), wanted)


def test_the_prior_density_of_a_column_is_that_of_its_series():
    design = replace(SKEWED, n_series=1, n_regimes=3, missing=False)
    states = draw_states(replace(design, stationary=False), 60, np.random.default_rng(0))
    panel, outcomes = draw_case(design, np.random.default_rng(0))[0], set()
    for index in range(60):
        work = workspace(design, (panel, state := replicate(states, index)))
        set_priors(work, load(work, np.arange(1)))
        find_noncentred(work, 1, work.points.noncentred)
        place(work, 1)
        weigh(work, 1)
        np.testing.assert_allclose(work.points.vector[:15, 0], state.members.ravel(), rtol=1e-9)
        log_jacobian = np.log(work.algebra.stretch[0, work.layout.moving, 0]).sum()
        expected = log_series_prior(state, work.prior, work.free, 0.0) + 1.5 * np.log(2 * np.pi)
        assert work.points.log_prior[0] == pytest.approx(expected + log_jacobian, abs=1e-8)
        outcomes.add(obeys_constraints(design, state.members[None], state.shock[None])[0])
    assert outcomes == {True, False}


@pytest.mark.parametrize("base", ["uniform", "beta", "level"])
def test_the_base_measures_slope(base):
    prior, atom = Design(leverage=True, base=base).prior, np.array([0.3, -1.0, -2.0, 0.5, -1.5])

    def density(atom):
        return log_base_ratio(atom, prior) + sum(log_atom(p, x, prior) for p, x in enumerate(atom))

    for p, step in enumerate(1e-6 * np.eye(5)):
        expected = (density(atom + step) - density(atom - step)) / 2e-6
        assert base_slope(atom, p, prior) == pytest.approx(expected, abs=1e-6)
