"""Where stretches of chains run: here, in local processes, or on an executor such as Dask's."""

import copy
import multiprocessing
import multiprocessing.util
import os
import platform
import secrets
import signal
import threading
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Executor, Future, ProcessPoolExecutor
from contextlib import contextmanager
from functools import partial
from typing import Any, NamedTuple

import cloudpickle
from pytensor.compile.mode import get_mode
from pytensor.link.jax.linker import JAXLinker
from threadpoolctl import threadpool_limits

from pymc_msgarch.compat.pymc import context_for_sample
from pymc_msgarch.sampling.long_runs.chains import Position, Sampler, Stretch

# Seconds in a stretch. Remote ones are longer because the sampler travels with each.
LOCAL_STRETCH, REMOTE_STRETCH = 1.0, 5.0

# Each thread of a worker keeps its own copy of the latest sampler, as steps are not thread-safe.
_loaded = threading.local()
_loading = threading.Lock()


class Workers(NamedTuple):
    """A way to start the stretch that leads from a position towards an iteration."""

    submit: Callable[[Position, int], "Future[Stretch]"]
    capacity: float  # how many stretches to have under way


def as_executor(executor: Any) -> Executor:
    """A `concurrent.futures` executor, from one or from a Dask client."""
    if hasattr(executor, "get_executor"):
        return executor.get_executor(pure=False)
    if not isinstance(executor, Executor):
        raise TypeError(
            "executor must be a dask.distributed.Client or a concurrent.futures.Executor, got "
            f"{type(executor).__name__}."
        )
    return executor


def advance_chain(
    token: str, pickled: bytes, position: Position, end: int, seconds: float
) -> Stretch:
    """A worker's task."""
    if getattr(_loaded, "token", None) != token:
        with _loading:
            _loaded.sampler, _loaded.token = cloudpickle.loads(pickled), token
    return _loaded.sampler.advance(position, end, seconds)


def safe_context(arguments: Mapping[str, Any]) -> Any:
    """The multiprocessing context for these arguments of `pm.sample`.

    The threads of Apple's Accelerate and of JAX do not survive a fork. Only the latest versions of
    PyMC know that.
    """
    linker = get_mode((arguments.get("compile_kwargs") or {}).get("mode")).linker
    threaded = platform.system() == "Darwin" or isinstance(linker, JAXLinker)
    chosen = arguments.get("mp_ctx") or ("spawn" if threaded else None)
    return context_for_sample({**arguments, "mp_ctx": chosen})


def _serve_parent(forked: bool) -> None:
    """Leave Ctrl-C to the parent, share the cores, and never outlive it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if not forked:  # after a fork, this can crash the BLAS library
        threadpool_limits(1)
    _end_with_parent()


def _end_with_parent() -> None:
    parent, parent_id = multiprocessing.parent_process(), os.getppid()
    assert parent is not None

    def follow() -> None:
        # Any process forked later holds open the pipe that `join` waits on, so check the id too.
        while parent.is_alive() and os.getppid() == parent_id:
            parent.join(0.5)
        os._exit(1)

    threading.Thread(target=follow, daemon=True).start()


def _run_with_parent(target: Callable[..., None], *args: Any, **kwargs: Any) -> None:
    _end_with_parent()
    target(*args, **kwargs)


@contextmanager
def ending_with_parent(context: Any) -> Iterator[Any]:
    """A copy of a multiprocessing context for `pm.sample`, whose own workers outlive a kill."""
    caller, context = threading.get_ident(), context.get_context()

    def process(*, target: Callable[..., None], **options: Any) -> Any:
        return context.Process(target=partial(_run_with_parent, target), **options)

    def after_fork(_: object) -> None:
        if threading.get_ident() == caller:
            _end_with_parent()

    tied = copy.copy(context)
    if context.get_start_method() != "fork":
        tied.Process = process
    # This also reaches the workers of population steps, which ignore the context.
    multiprocessing.util.register_after_fork(tied, after_fork)
    try:
        yield tied
    finally:
        caller = 0  # a hook cannot be removed


def _on(executor: Executor, sampler: Sampler, seconds: float, capacity: float) -> Workers:
    token, pickled = secrets.token_hex(16), cloudpickle.dumps(sampler)

    def submit(position: Position, end: int) -> "Future[Stretch]":
        return executor.submit(advance_chain, token, pickled, position, end, seconds)

    return Workers(submit, capacity)


@contextmanager
def hire(
    sampler: Sampler, executor: Any, cores: int, arguments: Mapping[str, Any]
) -> Iterator[Workers]:
    """Workers for one run. An executor is borrowed, and stays open afterwards."""

    def run_here(position: Position, end: int) -> "Future[Stretch]":
        future: Future[Stretch] = Future()
        future.set_result(sampler.advance(position, end, LOCAL_STRETCH))
        return future

    if executor is not None:
        yield _on(as_executor(executor), sampler, REMOTE_STRETCH, float("inf"))
    elif cores == 1:
        yield Workers(run_here, 1)
    else:
        context = safe_context(arguments)
        forked = context.get_start_method() == "fork"
        with ProcessPoolExecutor(cores, context, _serve_parent, (forked,)) as pool:
            yield _on(pool, sampler, LOCAL_STRETCH, cores)
