"""A move and its reverse give each series the same variant of its surrogate.

Without that the move is not exact, but by too little for a test of invariance to see.
"""

import numpy as np

from pymc_msgarch.kernels.adaptation.tuning import current_workspace
from pymc_msgarch.kernels.moves.location_hmc import ATOM_HMC
from pymc_msgarch.kernels.moves.split_merge import attempt_split
from pymc_msgarch.kernels.pseudo_marginal.estimates import refresh
from pymc_msgarch.kernels.pseudo_marginal.points import load
from pymc_msgarch.kernels.pseudo_marginal.surrogate import (
    APART,
    Surrogate,
    variants_first,
)
from pymc_msgarch.kernels.pseudo_marginal.variants import nearest_variant
from tests.joint import Design, draw_case
from tests.kernels.default_sweep import tuned


def workspaces(n_series, count, rng, **options):
    """Draws from the prior, with variants that are scattered over it."""
    design = Design(n_series=n_series, n_periods=2, **options)
    learned = tuned(design, sweeps=1, flat=True)
    surrogate = variants_first(Surrogate(**learned["surrogate"]))
    surrogate.atom_mean[:] = rng.normal(size=surrogate.atom_mean.shape)
    surrogate.atom_lower[:], surrogate.atom_log_det[:] = 2 * np.eye(design.n_terms), 0.0
    surrogate.log_mass[APART] = -np.inf  # so that `location_hmc` takes the nearest variant
    for _ in range(count):
        work = current_workspace(*draw_case(design, rng), design.prior, design.free(), learned, rng)
        refresh(work)
        yield work


def nearest(work):
    return [
        nearest_variant(work, n, 0) for n in range(load(work, np.arange(len(work.state.cluster))))
    ]


def test_the_nearest_variant_has_the_highest_density():
    """Three regimes have more variants than one pass of lanes holds."""
    for work in workspaces(4, 10, np.random.default_rng(0), n_regimes=3):
        surrogate, state = variants_first(work.surrogate), work.state
        gaps = state.atoms[np.arange(3), state.cluster] - surrogate.atom_mean
        heights = -4.0 * np.log1p((gaps**2).sum(axis=-1))
        gains = (surrogate.own * (heights - heights[0])).sum(axis=-1)
        gains[0] = 3.0
        assert nearest(work) == gains.argmax(axis=0).tolist()


def test_a_pair_of_clusters_takes_the_variants_of_their_merger():
    merges = changes = 0
    for work in workspaces(6, 150, np.random.default_rng(0), concentration=0.3):
        work.state.cluster[:, 1] = [0, 1, 0, 1, 0, 1]
        work.state.atoms[1, 1] = work.state.atoms[1, 0] + work.rng.normal(0, 0.3, 4)
        apart = nearest(work)
        if attempt_split(work, 1, 0, 1):
            used = work.points.served[:6].tolist()
            assert used == nearest(work)
            merges, changes = merges + 1, changes + (used != apart)
    assert merges > changes > 0


def test_a_trajectory_that_would_change_a_variant_is_rejected():
    rates = []
    for work in workspaces(3, 60, np.random.default_rng(0)):
        before = nearest(work)
        rates.append(ATOM_HMC.run(work, ATOM_HMC.first_tuning(work), 0.0))
        assert nearest(work) == before
    assert np.mean(rates) > 0.05
