"""A backtest's refits: which rows each sees and scores, and running them here or on a cluster."""

import threading
import warnings
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from rich.console import Console
from rich.progress import track

from pymc_msgarch.analysis.backtesting.refitting import BuildModel, Ends, chain_ends, refit
from pymc_msgarch.inputs.arguments import check_counts
from pymc_msgarch.inputs.shifts import SHIFTS
from pymc_msgarch.sampling.interrupts import CUT_SHORT
from pymc_msgarch.sampling.long_runs.workers import as_executor
from pymc_msgarch.trace.fit import Fit, panel_names, read_fit
from pymc_msgarch.trace.future_dates import typed

_RESERVED = ("model", "initvals", "random_seed", "executor", "checkpoint")
# A refit changes process-wide warning filters, so threads take turns.
_one_at_a_time = threading.Lock()


class Window(NamedTuple):
    """The data of one refit."""

    fitted: pd.DataFrame
    scored: pd.DataFrame
    seed: int


class Outcome(NamedTuple):
    """What a refit sends back."""

    scores: xr.Dataset
    ends: Ends
    notes: list[tuple[type[Warning], str]]


@dataclass(frozen=True)
class Job:
    """What all refits share."""

    build_model: BuildModel
    sample_kwargs: Mapping[str, Any]
    score: Callable[[Fit, pd.DataFrame], xr.Dataset]
    panel: str | None
    max_draws: int | None

    def __post_init__(self) -> None:
        if reserved := [name for name in _RESERVED if name in self.sample_kwargs]:
            raise ValueError(f"sample_kwargs cannot set {', '.join(reserved)} for a refit.")


def plan_refits(
    fit: Fit, frame: pd.DataFrame, refit_every: int, window: int | None, random_seed: Any
) -> list[Window]:
    """One window for each block of new rows after the first, which the given fit scores."""
    check_counts(refit_every=refit_every, window=1 if window is None else window)
    rows = pd.concat(
        [pd.DataFrame(fit.returns.T, index=typed(fit.time), columns=fit.series), frame]
    )
    rng = np.random.default_rng(random_seed)
    return [
        Window(
            rows.iloc[max(0, end - (window or end)) : end],
            rows.iloc[end : end + refit_every],
            int(rng.integers(2**62)),
        )
        for end in range(len(fit.time) + refit_every, len(rows), refit_every)
    ]


def run_refits(
    job: Job, windows: list[Window], start: Ends, warm_start: str, executor: Any, progressbar: bool
) -> list[xr.Dataset]:
    """The scores of each window. The refits' warnings are raised again here, with their dates."""
    if warm_start not in ("previous", "first"):
        raise ValueError(f'warm_start must be "previous" or "first", got {warm_start!r}.')
    if executor is not None and warm_start == "first":
        outcomes = _all_at_once(job, windows, start, as_executor(executor))
    else:
        outcomes = _in_turn(job, windows, start, warm_start, executor)
    if progressbar:
        # No refreshing thread, since sampling forks.
        bar = track(
            outcomes, "Refitting", len(windows), auto_refresh=False, console=Console(stderr=True)
        )
        outcomes = iter(bar)
    scores = []
    # Wait for all: a refit still running in another thread would catch these warnings as its own.
    for index, outcome in enumerate(list(outcomes) if executor is not None else outcomes):
        scores.append(outcome.scores)
        for category, message in outcome.notes:
            end = windows[index].fitted.index[-1]
            warnings.warn(f"In the refit up to {end}: {message}", category, stacklevel=3)
    return scores


def _in_turn(
    job: Job, windows: list[Window], start: Ends, warm_start: str, executor: Any
) -> Iterator[Outcome]:
    for window in windows:
        outcome = _refit_and_score(job, window, start, {"executor": executor})
        start = outcome.ends if warm_start == "previous" else start
        yield outcome


def _all_at_once(job: Job, windows: list[Window], start: Ends, executor: Any) -> Iterator[Outcome]:
    futures = [executor.submit(_refit_on_worker, job, window, start) for window in windows]
    try:
        for future in futures:
            yield future.result()
    finally:
        for future in futures:
            future.cancel()


def _refit_on_worker(job: Job, window: Window, start: Ends) -> Outcome:
    with _one_at_a_time:
        # Workers may not start processes of their own.
        return _refit_and_score(job, window, start, {"cores": 1})


def _refit_and_score(job: Job, window: Window, start: Ends, placement: dict[str, Any]) -> Outcome:
    options = {"progressbar": False, **job.sample_kwargs, **placement, "random_seed": window.seed}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        sampled, readable = refit(window.fitted, job.build_model, start, **options)
    if any(str(note.message).startswith(CUT_SHORT) for note in caught):
        raise KeyboardInterrupt  # `sample` answers Ctrl-C with a short trace, unfit for scoring
    panel = job.panel if len(panel_names(readable)) > 1 else None
    fit = read_fit(readable, panel=panel, max_draws=job.max_draws, warn=False)
    if not (
        typed(fit.time).equals(window.fitted.index) and fit.series.equals(window.fitted.columns)
    ):
        raise ValueError("build_model must fit exactly the returns that it is given.")
    if any(name in fit for name in ("mean", *SHIFTS)):
        raise ValueError(
            "build_model gave a model with regressors or shifts, which refits do not support."
        )
    notes = list(dict.fromkeys((note.category, str(note.message)) for note in caught))
    return Outcome(job.score(fit, window.scored), chain_ends(sampled, fit), notes)
