"""The likelihood with hidden paths: an importance sample for each column, shared among threads.

A sample depends only on its column and its seed, so the draws do not depend on who makes it. The
threads last for one sweep, and so none is alive when a process forks. They wait by spinning, since
a sample takes less time than waking a thread does.
"""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from pymc_msgarch.kernels.lookahead.importance_sample import (
    ImportanceSample,
    draw_sample,
    empty_sample,
)
from pymc_msgarch.kernels.lookahead.update import MOST_NODES, log_weight_variance, normalised
from pymc_msgarch.kernels.numerics.atomics import atomic_increment, atomic_read, increment_if, pause
from pymc_msgarch.kernels.numerics.jit import inner, kernel
from pymc_msgarch.kernels.numerics.lanes import WIDTH, pointer
from pymc_msgarch.kernels.numerics.linking import shared
from pymc_msgarch.kernels.numerics.references import Pinned, address_of, reference_at, referent
from pymc_msgarch.kernels.numerics.variates import category_at, draw_seed
from pymc_msgarch.kernels.pseudo_marginal.passes import (
    find_transition,
    is_needed,
    set_score,
    shock_in,
    term_of,
)
from pymc_msgarch.kernels.pseudo_marginal.workspace import (
    CLAIMED,
    CLOSED,
    DONE,
    JOB,
    POSTED,
    SERVING,
    Workspace,
)
from pymc_msgarch.kernels.state import N_TERMS


@shared
def _draw(work: Workspace, n: int, keep: bool, scored: bool, scratch: ImportanceSample) -> None:
    """Estimate column `n`, and pick one of the sample's paths by weight."""
    estimates, sample, i = work.estimates, referent(scratch), work.points.series[n]
    n_regimes, path = work.layout.n_regimes, work.state.paths[i]
    terms, transition = np.empty((n_regimes, N_TERMS)), np.empty((n_regimes, n_regimes))
    for k in range(n_regimes):
        for p in range(N_TERMS):
            terms[k, p] = term_of(work, n, k, p)
    find_transition(work, n, transition)
    choices = (estimates.nodes[i], path, keep, scored, estimates.seeds[n])
    draw_sample(referent(work.panel), i, terms, transition, shock_in(work, n), *choices, sample)
    weights, log_likelihood = normalised(sample.log_weights)
    work.points.log_likelihood[n] = log_likelihood
    if keep or scored:  # `jump` has many columns a series, and threads would race to write this
        estimates.log_weight_variance[i] = log_weight_variance(sample.log_weights)
    if scored:
        sums = np.zeros(len(sample.sums))
        for row in range(len(sums)):
            for lane in range(WIDTH):
                sums[row] += weights[lane] * sample.sums[row, lane]
        set_score(work, n, sums, transition)
    chosen = category_at(weights, sample.uniforms[len(path)]) if log_likelihood > -np.inf else 0
    source, target = pointer(sample.paths, chosen), pointer(estimates.paths, n * len(path))
    for t in range(len(path)):
        target[t] = source[t * WIDTH]


@inner
def _serve_one(work: Workspace, scratch: ImportanceSample) -> None:
    """Draw the next column on `work`'s queue, for whichever workspace posted it; or else wait."""
    queue = work.estimates.queue
    ticket = atomic_read(queue, CLAIMED)
    if ticket >= atomic_read(queue, POSTED) or not increment_if(queue, CLAIMED, ticket):
        pause()
        return
    owner, n = reference_at(queue[JOB], work), ticket - queue[JOB + 1]
    if is_needed(owner, n):
        _draw(owner, n, queue[JOB + 2] > 0, queue[JOB + 3] > 0, scratch)
    atomic_increment(queue, DONE)


@shared
def sample_likelihoods(work: Workspace, count: int, scored: bool, keep: bool) -> None:
    """As `estimates.estimate`: post the columns, and help until all are done."""
    queue = work.estimates.queue
    queue[JOB], queue[JOB + 1] = address_of(work), queue[POSTED]
    queue[JOB + 2], queue[JOB + 3] = keep, scored
    for n in range(count):
        work.points.log_likelihood[n], work.estimates.seeds[n] = -np.inf, draw_seed(work.rng)
        atomic_increment(queue, POSTED)
    while atomic_read(queue, DONE) < queue[POSTED]:
        _serve_one(work, work.estimates.sample)


@kernel
def _serve(work: Workspace, own_sample: ImportanceSample) -> None:
    atomic_increment(work.estimates.queue, SERVING)
    while not atomic_read(work.estimates.queue, CLOSED):
        _serve_one(work, own_sample)


@contextmanager
def sharing_samples(work: Workspace, threads: int) -> Iterator[None]:
    """Have this many threads, counting the caller, serve every workspace with `work`'s queue."""
    queue, started = work.estimates.queue, []
    shape = work.state.paths.shape[1], work.layout.n_regimes, MOST_NODES
    queue[CLOSED] = queue[SERVING] = 0
    try:
        for _ in range(threads - 1 if work.hidden else 0):
            thread = threading.Thread(
                target=_serve, args=(work, Pinned(empty_sample(*shape))), daemon=True
            )
            thread.start()
            started.append(thread)
        # Until a thread is in its kernel it needs the interpreter.
        while queue[SERVING] < len(started) and all(thread.is_alive() for thread in started):
            time.sleep(0)
        yield
    finally:
        queue[CLOSED] = 1
        for thread in started:
            thread.join()
