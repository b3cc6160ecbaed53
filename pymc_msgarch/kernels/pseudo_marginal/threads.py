"""Threads that draw the importance samples which a chain's moves request.

A sample depends only on its request, which holds a seed, so the draws do not depend on who makes
it. The threads last for one sweep, and so none is alive when a process forks. They wait by
spinning, since a sample takes less time than waking a thread does.
"""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

from pymc_msgarch.kernels.lookahead.importance_sample import ImportanceSample, empty_sample
from pymc_msgarch.kernels.numerics.atomics import atomic_increment, atomic_read, pause
from pymc_msgarch.kernels.numerics.jit import kernel
from pymc_msgarch.kernels.numerics.references import refer
from pymc_msgarch.kernels.pseudo_marginal.estimates import serve_request
from pymc_msgarch.kernels.pseudo_marginal.workspace import CLOSED, SERVING, Workspace


@kernel
def _serve(workspace: Workspace, own_sample: ImportanceSample) -> None:
    work, sample, queue = refer(workspace), refer(own_sample), workspace.estimates.queue
    atomic_increment(queue, SERVING)
    while not atomic_read(queue, CLOSED):
        if not serve_request(work, sample):
            pause()


@contextmanager
def sharing_samples(work: Workspace, threads: int) -> Iterator[None]:
    """Have this many threads, counting the caller, serve every workspace with `work`'s queue."""
    queue, started = work.estimates.queue, []
    shape = work.state.paths.shape[1], work.layout.n_regimes, int(work.estimates.nodes.max())
    try:
        for _ in range(threads - 1):
            thread = threading.Thread(target=_serve, args=(work, empty_sample(*shape)), daemon=True)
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
