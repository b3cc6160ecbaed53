"""Sampling that can stop, resume or be extended: hand out stretches, collect them, and save."""

import time
import warnings
from collections.abc import Mapping
from concurrent.futures import FIRST_COMPLETED, wait
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Any

import numpy as np

from pymc_msgarch.compat.arviz import Trace
from pymc_msgarch.compat.pymc import log_warning
from pymc_msgarch.sampling.interrupts import NO_DRAWS_YET, Interrupt, cut_short_message
from pymc_msgarch.sampling.long_runs.chains import (
    Sampler,
    start_chains,
    statistic_column,
    variable_column,
)
from pymc_msgarch.sampling.long_runs.checkpoint import Checkpoint, Progress, open_checkpoint
from pymc_msgarch.sampling.long_runs.display import Display
from pymc_msgarch.sampling.long_runs.fingerprint import Fingerprint
from pymc_msgarch.sampling.long_runs.workers import Workers, as_executor, hire
from pymc_msgarch.sampling.pymc_stages import assemble_trace
from pymc_msgarch.sampling.stopping import StoppingRule
from pymc_msgarch.steps.notices import log

SECONDS_BETWEEN_SAVES = 10.0
_LEAST_DRAWS = 20  # a chain, which a cap in time waits for

# Arguments of `pm.sample` that need its own loop, with the values that ask for nothing.
_UNSUPPORTED: dict[str, tuple[Any, ...]] = {
    "callback": (None,),
    "trace": (None,),
    "nuts_sampler": (None, "pymc"),
    "nuts_sampler_kwargs": (None, {}),
    "keep_warning_stat": (False,),
    "backend": (None,),
    "blas_cores": ("auto",),
    "progressbar_theme": (None,),
}


def needs_pymc_loop(arguments: Mapping[str, Any]) -> bool:
    """Whether these arguments of `pm.sample` rule stretches out."""
    return any(arguments.get(name, own[0]) not in own for name, own in _UNSUPPORTED.items())


def sample_in_stretches(
    model: Any,
    *,
    checkpoint: Any,
    check_data: bool,
    executor: Any,
    seed: Any,
    chosen_starts: Any,
    cores: int,
    rule: StoppingRule | None,
    progressbar: Any = True,
    quiet: bool = False,
    mp_ctx: Any = None,
    idata_kwargs: Mapping[str, Any] | None = None,
    **arguments: Any,
) -> Trace:
    """`pm.sample(**arguments)`, resumable. `seed` and `chosen_starts` are as the user gave them.

    With a `rule`, `draws` is only the most that it may ask for.
    """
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
            identity = Fingerprint(
                model, sampler, len(starts), seed_state, _options(arguments, chosen_starts)
            )
            whole_seed = int(seed) if isinstance(seed, int | np.integer) else None
            opened = open_checkpoint(checkpoint, identity, whole_seed, check_data)
            saved = stack.enter_context(opened)
            saved.restore(progress, sampler)
            if (done := sum(position.iteration for position in progress.positions)) and not quiet:
                log.info(f"Resuming from {saved.folder}, which holds {done:,} iterations.")
            if any(at.retuning and at.iteration < sampler.length for at in progress.positions):
                log.warning("This checkpoint has no usable tuning, so its chains tune afresh.")
        interrupt = stack.enter_context(Interrupt())
        interrupt.listen()
        processes = arguments | {"mp_ctx": mp_ctx, "quiet": quiet}
        workers = stack.enter_context(hire(sampler, executor, min(cores, len(starts)), processes))
        shown = bool(progressbar) and not quiet
        display = stack.enter_context(Display([at.iteration for at in progress.positions], shown))
        run = _Run(sampler, progress, workers, saved, interrupt, display)
        if saved:
            stack.callback(saved.save, progress)
        draws = sampler.length - sampler.tune
        if rule is None:
            run.advance(draws, draws)
        else:
            draws = _run_until_converged(run, rule)
    return _collect(run, draws, idata_kwargs or {})


def _options(arguments: Mapping[str, Any], chosen_starts: Any) -> dict[str, Any]:
    """The arguments that shape the draws, and that `Fingerprint` does not read elsewhere."""
    elsewhere = {"draws", "tune", "chains", "random_seed", "step", "compile_kwargs"}
    elsewhere |= {"var_names", "discard_tuned_samples"}
    options = {name: value for name, value in arguments.items() if name not in elsewhere}
    return options | {"initvals": chosen_starts}


@dataclass
class _Run:
    """Chains under way."""

    sampler: Sampler
    progress: Progress
    workers: Workers
    saved: Checkpoint | None
    interrupt: Interrupt
    display: Display
    deadline: float = np.inf
    next_save: float = -np.inf

    @property
    def drawn(self) -> list[int]:
        """Each chain's draws since tuning."""
        return [at.iteration - self.sampler.tune for at in self.progress.positions]

    @property
    def out_of_time(self) -> bool:
        return time.monotonic() >= self.deadline and min(self.drawn) >= _LEAST_DRAWS

    def show(self, goal: int, status: str) -> None:
        iterations = [at.iteration for at in self.progress.positions]
        left = self.deadline - time.monotonic()
        self.display.update(iterations, self.sampler.tune + goal, status, left)

    def advance(self, draws: int, goal: int, status: str = "") -> None:
        """Bring every chain to `draws`, unless Ctrl-C or the deadline comes first."""
        progress, under_way, end = self.progress, dict[Any, int](), self.sampler.tune + draws
        positions, origin = progress.positions, time.monotonic() - progress.seconds
        self.show(goal, status)
        try:
            while not self.interrupt.pressed:
                # The chain furthest behind goes first, so that an interruption finds them level.
                for chain in sorted(range(len(positions)), key=lambda c: positions[c].iteration):
                    idle = (
                        chain not in under_way.values() and len(under_way) < self.workers.capacity
                    )
                    if idle and positions[chain].iteration < end and not self.out_of_time:
                        under_way[self.workers.submit(positions[chain], end)] = chain
                if not under_way:
                    break
                for future in wait(under_way, timeout=0.2, return_when=FIRST_COMPLETED).done:
                    chain, stretch = under_way.pop(future), future.result()
                    progress.pieces[chain] += [stretch.columns] if stretch.columns else []
                    positions[chain], progress.seconds = stretch.end, time.monotonic() - origin
                    self.show(goal, status)
                    for warning in stretch.warnings:
                        log_warning(warning)
                    if self.saved and time.monotonic() >= self.next_save:
                        self.saved.save(progress)
                        self.next_save = time.monotonic() + SECONDS_BETWEEN_SAVES
        finally:
            for future in under_way:
                future.cancel()

    def trace(self, draws: int, last: bool, idata_kwargs: Mapping[str, Any]) -> Trace:
        """The first `draws` of the chains that have them. The `last` call frees the pieces."""
        sampler, chains = self.sampler, {}
        rows, take = sampler.tune + draws - sampler.first_recorded, dict.pop if last else dict.get
        for chain, pieces in enumerate(self.progress.pieces):
            if self.drawn[chain] >= draws:
                columns = {
                    n: np.concatenate([take(p, n) for p in pieces])[:rows] for n in list(pieces[0])
                }
                chains[chain] = (
                    {name: columns[variable_column(name)] for name in sampler.recorder.varnames},
                    [
                        {name: columns[statistic_column(index, name)] for name in dtypes}
                        for index, dtypes in enumerate(sampler.statistics)
                    ],
                )
        return assemble_trace(
            sampler.recorder,
            chains,
            tune=sampler.tune,
            draws=draws,
            seconds=self.progress.seconds,
            **idata_kwargs,
        )


def _run_until_converged(run: _Run, rule: StoppingRule) -> int:
    """Extend the chains until the rule is met or a cap ends them; returns the draws to keep."""
    draws = goal = rule.first_look
    run.deadline = time.monotonic() + rule.max_seconds
    while True:
        run.advance(draws, goal, rule.status())
        if run.interrupt.pressed:
            rule.table = None
            return min(max(run.drawn) + 1, rule.max_draws)
        stored = min(*run.drawn, rule.max_draws)
        draws = stored if run.out_of_time else draws
        rule.look(run.trace(draws, False, {}))
        if not (rule.met or rule.hopeless or run.out_of_time) and draws < rule.max_draws:
            draws, goal = rule.next_look(draws), rule.needed(draws)
        elif stored > draws:  # a checkpoint holds more, none of which is dropped
            draws = goal = stored
        else:
            run.show(draws, rule.status())
            return draws


def _collect(run: _Run, wanted: int, idata_kwargs: Mapping[str, Any]) -> Trace:
    """The trace. After an interruption, that of the chains and length that keep the most draws."""
    drawn = [min(count, wanted) for count in run.drawn]
    draws = max(drawn, key=lambda length: length * sum(other >= length for other in drawn))
    resume = f" The same call resumes from {run.saved.folder}." if run.saved else ""
    if draws < 1:
        raise KeyboardInterrupt(NO_DRAWS_YET + resume)
    if min(drawn) < wanted:
        chains = sum(count >= draws for count in drawn)
        warnings.warn(cut_short_message(chains, draws) + resume, stacklevel=4)
    return run.trace(draws, True, idata_kwargs)
