"""The likelihood along the state's paths, for sixteen columns in a pass."""

import numpy as np

from pymc_msgarch.kernels.lookahead.path_scores import count_row
from pymc_msgarch.kernels.model.batches import load_series
from pymc_msgarch.kernels.model.likelihood import run_recursion, run_scores
from pymc_msgarch.kernels.model.path_prior import log_moves
from pymc_msgarch.kernels.numerics.jit import Ints, inner
from pymc_msgarch.kernels.numerics.lanes import WIDTH
from pymc_msgarch.kernels.numerics.linking import shared
from pymc_msgarch.kernels.numerics.references import referent
from pymc_msgarch.kernels.pseudo_marginal.passes import (
    find_transition,
    is_needed,
    set_score,
    shock_in,
    term_of,
)
from pymc_msgarch.kernels.pseudo_marginal.workspace import Workspace
from pymc_msgarch.kernels.state import N_TERMS


@inner
def _pass(work: Workspace, chosen: Ints, scored: bool) -> None:
    points, batch, n_regimes = work.points, referent(work.estimates.batch), work.layout.n_regimes
    for lane in range(WIDTH):
        n = chosen[min(lane, len(chosen) - 1)]
        batch.series[lane] = points.series[n]
        for k in range(n_regimes):
            for p in range(N_TERMS):
                batch.terms[k, p, lane] = term_of(work, n, k, p)
    load_series(referent(work.panel), work.state.paths, batch)
    shock, values = shock_in(work, chosen[0]), np.empty(WIDTH)
    sums, transition = (
        np.empty(count_row(n_regimes, n_regimes, 0)),
        np.empty((n_regimes, n_regimes)),
    )
    moves = sums[count_row(n_regimes, 0, 0) :].reshape(transition.shape)
    run_recursion(batch, shock, scored, values)
    if scored:
        run_scores(batch, shock, work.estimates.sample.sums)
    for lane, n in enumerate(chosen):
        points.log_likelihood[n] = values[lane]
        if work.hidden:  # moves that hold hidden paths fixed leave the rows alone
            continue
        find_transition(work, n, transition)
        for row in range(len(sums)):
            sums[row] = work.estimates.sample.sums[row, lane]
        if n_regimes > 1:
            i, panel = points.series[n], referent(work.panel)
            points.log_likelihood[n] += log_moves(panel, i, transition, work.state.paths[i], moves)
        if scored:
            set_score(work, n, sums, transition)


@shared
def likelihood_given_paths(work: Workspace, count: int, scored: bool) -> None:
    """As `estimates.estimate`, but along the present paths."""
    chosen, size = np.empty(WIDTH, np.int64), 0
    for n in range(count):
        work.points.log_likelihood[n], chosen[size] = -np.inf, n
        size += is_needed(work, n)
        if size == WIDTH or (size and n == count - 1):
            _pass(work, chosen[:size], scored)
            size = 0
