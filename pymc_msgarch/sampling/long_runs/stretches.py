"""Sampling with a checkpoint or on an executor: hand out stretches, collect them, and save."""

import time
import warnings
from collections.abc import Mapping
from concurrent.futures import FIRST_COMPLETED, wait
from contextlib import ExitStack
from typing import Any

import numpy as np
import rich.console
import rich.progress

from pymc_msgarch._arviz import Trace
from pymc_msgarch._compat import log_warning
from pymc_msgarch.sampling.interrupts import NO_DRAWS_YET, Interrupt, cut_short_message
from pymc_msgarch.sampling.long_runs.chains import (
    Sampler,
    start_chains,
    statistic_column,
    variable_column,
)
from pymc_msgarch.sampling.long_runs.checkpoint import Checkpoint, Progress, open_checkpoint
from pymc_msgarch.sampling.long_runs.fingerprint import fingerprint
from pymc_msgarch.sampling.long_runs.workers import Workers, as_executor, hire
from pymc_msgarch.sampling.pymc_stages import assemble_trace
from pymc_msgarch.steps.notices import log

SECONDS_BETWEEN_SAVES = 10.0

# Arguments of `pm.sample` that need its own loop, with the values that ask for nothing.
_UNSUPPORTED: dict[str, tuple[Any, ...]] = {
    "callback": (None,),
    "trace": (None,),
    "nuts_sampler": (None, "pymc"),
    "keep_warning_stat": (False,),
    "backend": (None,),
    "blas_cores": ("auto",),
    "progressbar_theme": (None,),
}


def sample_in_stretches(
    model: Any,
    *,
    checkpoint: Any,
    executor: Any,
    seed: Any,
    chosen_starts: Any,
    cores: int,
    progressbar: Any = True,
    quiet: bool = False,
    mp_ctx: Any = None,
    idata_kwargs: Mapping[str, Any] | None = None,
    **arguments: Any,
) -> Trace:
    """`pm.sample(**arguments)`, resumable. `seed` and `chosen_starts` are as the user gave them."""
    for name, harmless in _UNSUPPORTED.items():
        if arguments.pop(name, harmless[0]) not in harmless:
            raise ValueError(f"{name}= works with neither checkpoint= nor executor=.")
    executor = None if executor is None else as_executor(executor)
    seed_state = arguments["random_seed"].bit_generator.state
    sampler, starts = start_chains(model, **arguments)
    progress, saved = Progress(list(starts)), None
    with ExitStack() as stack:
        # Steps that the caller passed in must be fresh again for the call that resumes.
        stack.callback(setattr, sampler.step, "sampling_state", starts[0].step_state)
        if checkpoint is not None:
            identity = fingerprint(
                model, sampler, len(starts), seed_state, _options(arguments, chosen_starts)
            )
            whole_seed = int(seed) if isinstance(seed, int | np.integer) else None
            saved = stack.enter_context(open_checkpoint(checkpoint, identity, whole_seed))
            saved.restore(progress, sampler)
            if (done := sum(position.iteration for position in progress.positions)) and not quiet:
                log.info(f"Resuming from {saved.folder}, which holds {done:,} iterations.")
            if any(at.retuning and at.iteration < sampler.length for at in progress.positions):
                log.warning("Another version wrote this checkpoint, so its chains tune afresh.")
        interrupt = stack.enter_context(Interrupt())
        interrupt.listen()
        workers = stack.enter_context(hire(sampler, executor, min(cores, len(starts)), mp_ctx))
        _run(sampler, progress, workers, saved, interrupt, bool(progressbar) and not quiet)
    return _collect(sampler, progress, saved, idata_kwargs or {})


def _options(arguments: Mapping[str, Any], chosen_starts: Any) -> dict[str, Any]:
    """The arguments that shape the draws, and that `fingerprint` does not read elsewhere."""
    elsewhere = {"draws", "tune", "chains", "random_seed", "step", "compile_kwargs"}
    elsewhere |= {"var_names", "discard_tuned_samples"}
    options = {name: value for name, value in arguments.items() if name not in elsewhere}
    return options | {"initvals": chosen_starts}


def _run(
    sampler: Sampler,
    progress: Progress,
    workers: Workers,
    saved: Checkpoint | None,
    interrupt: Interrupt,
    show: bool,
) -> None:
    """Advance `progress` to the end, or until Ctrl-C. Whatever happens, save what there is."""
    positions, under_way = progress.positions, dict[Any, int]()
    origin, next_save = time.monotonic() - progress.seconds, -np.inf
    display = rich.progress.Progress(
        *rich.progress.Progress.get_default_columns()[:2],
        rich.progress.MofNCompleteColumn(),
        rich.progress.TimeRemainingColumn(elapsed_when_finished=True),
        console=rich.console.Console(stderr=True),
        auto_refresh=False,  # no thread, since workers are yet to be forked
        disable=not show,
    )
    bars = [
        display.add_task(f"Chain {chain}", total=sampler.length, completed=position.iteration)
        for chain, position in enumerate(positions)
    ]
    try:
        display.start()
        while not interrupt.pressed:
            # The chain furthest behind goes first, so that an interruption finds them level.
            for chain in sorted(range(len(positions)), key=lambda c: positions[c].iteration):
                idle = chain not in under_way.values() and len(under_way) < workers.capacity
                if idle and positions[chain].iteration < sampler.length:
                    under_way[workers.submit(positions[chain])] = chain
            if not under_way:
                break
            for future in wait(under_way, timeout=0.2, return_when=FIRST_COMPLETED).done:
                chain, stretch = under_way.pop(future), future.result()
                progress.pieces[chain] += [stretch.columns] if stretch.columns else []
                positions[chain], progress.seconds = stretch.end, time.monotonic() - origin
                display.update(bars[chain], completed=stretch.end.iteration, refresh=True)
                for warning in stretch.warnings:
                    log_warning(warning)
                if saved and time.monotonic() >= next_save:
                    saved.save(progress)
                    next_save = time.monotonic() + SECONDS_BETWEEN_SAVES
    finally:
        if show:
            display.stop()
        for future in under_way:
            future.cancel()
        if saved:
            saved.save(progress)


def _collect(
    sampler: Sampler, progress: Progress, saved: Checkpoint | None, idata_kwargs: Mapping[str, Any]
) -> Trace:
    """The trace. After an interruption, that of the chains and length that keep the most draws."""
    drawn = [min(at.iteration, sampler.length) - sampler.tune for at in progress.positions]
    draws = max(drawn, key=lambda length: length * sum(other >= length for other in drawn))
    resume = f" The same call resumes from {saved.folder}." if saved else ""
    if draws < 1:
        raise KeyboardInterrupt(NO_DRAWS_YET + resume)
    rows, chains = sampler.tune + draws - sampler.first_recorded, {}
    for chain, pieces in enumerate(progress.pieces):
        if drawn[chain] >= draws:
            # Popping frees each piece as it is joined.
            columns = {
                n: np.concatenate([p.pop(n) for p in pieces])[:rows] for n in list(pieces[0])
            }
            chains[chain] = (
                {name: columns[variable_column(name)] for name in sampler.recorder.varnames},
                [
                    {name: columns[statistic_column(index, name)] for name in dtypes}
                    for index, dtypes in enumerate(sampler.statistics)
                ],
            )
    if min(drawn) < sampler.length - sampler.tune:
        warnings.warn(cut_short_message(len(chains), draws) + resume, stacklevel=4)
    return assemble_trace(
        sampler.recorder,
        chains,
        tune=sampler.tune,
        draws=draws,
        seconds=progress.seconds,
        **idata_kwargs,
    )
