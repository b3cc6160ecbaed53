"""A move and its reverse give each series the same variant of its surrogate.

Without that the move is not exact, but by too little for a test of invariance to see.
"""

import numpy as np
from scipy.special import expit

from pymc_msgarch.kernels.adaptation.tuning import current_workspace
from pymc_msgarch.kernels.moves.cluster_pairs import fix_variants, new_members, set_atom
from pymc_msgarch.kernels.moves.location_hmc import move_locations
from pymc_msgarch.kernels.pseudo_marginal.estimates import refresh
from pymc_msgarch.kernels.pseudo_marginal.variants import APART, choose_variant
from tests.joint import Design, draw_case
from tests.kernels.default_sweep import tuned


def workspaces(n_series, count, rng):
    """Draws from the prior, with variants that are scattered over it."""
    design = Design(n_series=n_series, n_periods=2)
    layout, learned = tuned(design, design.free(), sweeps=1)
    surrogate = learned["surrogate"]
    surrogate["atom_mean"][:] = rng.normal(size=surrogate["atom_mean"].shape)
    surrogate["atom_lower"][:], surrogate["atom_log_det"][:] = 2 * np.eye(design.n_terms), 0.0
    surrogate["log_mass"][APART] = -np.inf  # so that `location_hmc` takes the nearest variant
    for _ in range(count):
        yield current_workspace(*draw_case(design, rng), design.prior, layout, learned)


def nearest(work):
    return [choose_variant(work, i) for i in range(len(work.state.cluster))]


def test_a_pair_of_clusters_takes_the_variants_of_their_merger():
    rng, changed = np.random.default_rng(0), 0
    for work in workspaces(6, 10, rng):
        members, merged = new_members(work, np.arange(6), False), expit(rng.normal(size=4))
        atoms, apart = work.state.atoms.copy(), nearest(work)
        fix_variants(work, 1, members, merged)
        np.testing.assert_array_equal(work.state.atoms, atoms)
        work.state.cluster[:, 1] = 0
        set_atom(work, 1, 0, merged)
        assert members.variants.tolist() == nearest(work)
        changed += apart != nearest(work)
    assert changed


def test_a_trajectory_that_would_change_a_variant_is_rejected():
    rng, rates = np.random.default_rng(0), []
    for work in workspaces(3, 60, rng):
        before, chosen = nearest(work), np.ones(work.state.atoms.shape[:2], np.int64)
        refresh(work, np.arange(3), rng)
        rates.append(move_locations(work, chosen, False, np.ones(2), 0.0, rng))
        assert nearest(work) == before
    assert np.mean(rates) > 0.05
