"""The two mixture proposals against quadrature, on a series whose proposal varies most.

Lanes make a great many copies of one short series cheap, which shows errors in the reverse density
that the joint tests are too coarse to see.
"""

import numpy as np
import pytest
from scipy import special, stats

from pymc_msgarch.kernels.gibbs.garch_terms import update_garch_terms
from pymc_msgarch.kernels.gibbs.means import update_means
from pymc_msgarch.kernels.state import ALPHA, GAMMA, MU, make_panel
from tests.enumeration import plain_log_likelihood
from tests.joint import Design, draw_case, terms_of

SIZE = 20_000
RETURNS = np.array([0.31, 0.38, 0.2, np.nan, 0.45, -0.9, 0.33, 0.28])
CENTRE = np.array([0.1, -3.0, 0.8, -2.0, -1.0])


def on_grid(design, terms, axes):
    """Every combination of the axes as coordinates, and the posterior mass of its cell."""
    members = np.tile(CENTRE, (np.prod([len(axis) for axis in axes]), 1))
    members[:, terms] = np.stack(np.meshgrid(*axes, indexing="ij"), -1).reshape(len(members), -1)
    natural, mean = terms_of(members), special.expit(CENTRE[1:])
    each_its_own_regime = np.arange(len(members))[:, None].repeat(len(RETURNS), axis=1)
    dof = 5.0 if design.student else np.inf
    log_mass = plain_log_likelihood(RETURNS, natural, each_its_own_regime, 0.05, dof)
    log_mass += stats.norm.logpdf(natural[:, MU], CENTRE[MU], design.mean_spread)
    shapes = design.precision * mean, design.precision * (1 - mean)
    log_mass += stats.beta.logpdf(natural[:, 1:], shapes[0] + 1, shapes[1] + 1).sum(axis=1)
    return members, special.softmax(log_mass)


@pytest.mark.parametrize("student", [False, True])
@pytest.mark.parametrize(
    ("move", "terms", "axes"),
    [
        (update_means, [MU], [np.linspace(-2, 2, 4000)]),
        (update_garch_terms, [GAMMA, ALPHA], [np.linspace(-16, 2, 500), np.linspace(-4, 7, 300)]),
    ],
    ids=["means", "garch terms"],
)
def test_update_preserves_the_posterior_found_by_quadrature(move, terms, axes, student):
    design, rng = Design(n_regimes=1, leverage=True, student=student), np.random.default_rng(0)
    grid, mass = on_grid(design, terms, axes)
    before = grid[rng.choice(len(grid), SIZE, p=mass)]
    state = draw_case(design, rng)[1]._replace(
        members=before[:, None].copy(),
        cluster=np.zeros((SIZE, 1), np.int64),
        rows=np.zeros((SIZE, 1, 0)),
        shock=np.log([3.0 if student else np.inf]),
        paths=np.zeros((SIZE, len(RETURNS)), np.int8),
    )
    state.atoms[:] = CENTRE
    panel = make_panel(np.tile(RETURNS, (SIZE, 1)), 0.05)
    free = design.free(members=np.isin(range(5), terms))
    accepted = [move(panel, state, design.prior, free, rng) for _ in range(10)]
    assert min(accepted) > 0.2
    for term in terms:
        then, now = before[:, term], state.members[:, 0, term]
        for function in (np.tanh, np.abs):
            centre = np.median(then)
            assert stats.ttest_rel(function(now - centre), function(then - centre)).pvalue > 1e-5
