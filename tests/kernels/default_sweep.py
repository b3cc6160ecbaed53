"""The default sampler's kernels as moves with the signature that `joint_checks` expects."""

import copy

import numpy as np
from scipy.special import digamma, polygamma

from pymc_msgarch.kernels.adaptation.tuning import begin, current_workspace, finish
from pymc_msgarch.kernels.gibbs.atoms import update_atoms
from pymc_msgarch.kernels.gibbs.shock_parameters import update_shock
from pymc_msgarch.kernels.gibbs.sticks import update_sticks
from pymc_msgarch.kernels.gibbs.transitions import update_transitions
from pymc_msgarch.kernels.lookahead.importance_sample import empty_sample
from pymc_msgarch.kernels.lookahead.update import update_paths
from pymc_msgarch.kernels.model.coordinates import natural_parameters
from pymc_msgarch.kernels.model.row_logits import to_rows
from pymc_msgarch.kernels.moves import t_mixture
from pymc_msgarch.kernels.pseudo_marginal.series_vector import ROW, make_layout
from pymc_msgarch.kernels.state import copy_state
from pymc_msgarch.kernels.sweep.cycle import CYCLE, sweep
from tests.joint import draw_case, draw_states, replicate


def tuned(design, free=None, sweeps=32, flat=False):
    """What tuning learns on one case. It is independent of every case that it is then used on."""
    rng, free = np.random.default_rng(1234), design.free() if free is None else free
    panel, state = draw_case(design, rng)
    learned = begin(panel, state, design.prior, free, rng)
    for _ in range(sweeps):
        sweep(
            current_workspace(panel, state, design.prior, free, learned, rng), learned, CYCLE, True
        )
    finish(learned)
    for name in ("constant", "slope", "information") if flat else ():
        learned["surrogate"][name][:] = 0.0
    return learned


def on_workspace(learned, run):
    """`run(work)` as a move. Every replicate is copied into one workspace, which is quicker."""
    made = []

    def move(panel, state, prior, free, rng):
        if not made:
            copies = copy.deepcopy((panel, state))
            made.append(current_workspace(*copies, prior, free, learned, rng))
        [work] = made
        work.panel.returns[:] = panel.returns
        copy_state(state, work.state)
        with np.errstate(all="ignore"):
            run(work)
        copy_state(work.state, state)

    return move


def integrated(design, cycle, free=None, lengths=None):
    learned = tuned(design, free)
    for name in ("joint_hmc", "atom_hmc") if lengths else ():
        learned["moves"][name]["lengths"][:] = lengths
    return on_workspace(learned, lambda work: sweep(work, learned, cycle, False))


def jump_from_the_prior(design):
    """A jump for each series, with mixtures fitted to the prior given the common rows.

    Those tuned to one case seldom suit another, above all under constraints.
    """
    learned, series = tuned(design, sweeps=1), np.arange(design.n_series)
    draws = draw_states(design, 600, np.random.default_rng(4321))
    states = [replicate(draws, n) for n in range(600)]
    layout = make_layout(states[0], design.free())
    points = [t_mixture.moving_entries(state, layout, series) for state in states]
    points = t_mixture.compress(np.stack(points, axis=1), layout)
    # Three components of unequal weight, by the first entry.
    order = points[..., :1].argsort(axis=1)
    parts = np.split(np.take_along_axis(points, order, axis=1), [120, 420], axis=1)
    weight = np.tile([0.2, 0.5, 0.3], (design.n_series, 1))
    mean = np.stack([part.mean(axis=1) for part in parts], axis=1)
    scale = np.array([[np.cov(part[i].T) for part in parts] for i in series])
    pairs = np.stack([series, np.roll(series, 1)], axis=1)
    rows = np.flatnonzero(layout.kind[layout.moving] == ROW)
    scale[..., rows, :] = scale[..., rows] = 0.0

    def run(work):
        # A jump leaves the common rows alone, so its proposal may depend on them.
        shapes = design.transition_precision * to_rows(work.state.common_rows)
        a, b = shapes[:, :-1].ravel(), shapes[:, :0:-1].cumsum(axis=1)[:, ::-1].ravel()
        centre, sd = digamma(a) - digamma(b), np.sqrt(polygamma(1, a) + polygamma(1, b))
        ends = np.zeros((2, mean.shape[-1]))
        ends[:, rows] = centre - sd, centre + sd
        low, high = t_mixture.compress(ends, layout)[:, rows]
        mean[..., rows], scale[..., rows, rows] = (low + high) / 2, ((high - low) / 2) ** 2
        mixtures = t_mixture.make_mixture(weight, mean, scale)._asdict()
        attempts = np.ones(len(pairs))
        learned["moves"]["jump"] = {"mixtures": mixtures, "pairs": pairs, "attempts": attempts}
        sweep(work, learned, ("jump",), False)

    return on_workspace(learned, run)


def lookahead(panel, state, prior, free, rng):
    n_series, n_periods = state.paths.shape
    sample = empty_sample(n_periods, len(state.atoms), 16)
    parameters, nodes = natural_parameters(state, prior), np.full(n_series, 16)
    update_paths(panel, parameters, state.paths, np.arange(n_series), nodes, sample, rng)


def default_sweep(design):
    last = integrated(design, CYCLE)

    def move(panel, state, prior, free, rng):
        lookahead(panel, state, prior, free, rng)
        update_sticks(state, prior, free, rng)
        conjugate = free._replace(rows=free.rows and not design.shifted)
        update_transitions(panel, state, prior, conjugate, rng)
        update_atoms(state, prior, free, rng)
        if free.shock.any():
            update_shock(panel, state, prior, free, rng)
        last(panel, state, prior, free, rng)

    return move
