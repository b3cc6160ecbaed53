"""Chains that advance a stretch at a time, drawing just what `pm.sample` would.

`Sampler.advance` is a pure function of a `Position`. So a stretch may run in any process, be lost
and run again, or start from a position that was saved days before.
"""

import copy
import time
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from pymc_msgarch.compat.pymc import flatten_steps
from pymc_msgarch.sampling.pymc_stages import begin_chain, make_recorder, set_up_steps
from pymc_msgarch.steps.binding.graph import Point

# By name, a row for each recorded iteration. Statistics are named by `statistic_column`.
Columns = dict[str, np.ndarray]


class Position(NamedTuple):
    """All that a chain needs to go on."""

    iteration: int  # how many are done, tuning included
    point: Point
    step_state: Any  # the steps' `sampling_state`: tuning and random state
    retuning: int = 0  # unrecorded iterations still to run first, after a change of version


class Stretch(NamedTuple):
    """What one call of `Sampler.advance` gives."""

    end: Position
    columns: Columns
    warnings: list[Any]


def variable_column(name: str) -> str:
    """The column that holds a variable."""
    return f"variable/{name}"


def statistic_column(step_index: int, name: str) -> str:
    """The column that holds one step's statistic."""
    return f"step {step_index}/{name}"


@dataclass
class Sampler:
    """The steps of a run, and what to record of them. It is shared by all chains."""

    step: Any
    recorder: Any
    tune: int
    first_recorded: int
    length: int  # iterations in a whole chain, at most

    @property
    def statistics(self) -> list[dict[str, Any]]:
        """For each step, the types of the statistics that are recorded."""
        return [
            {name: dtype for name, dtype in dtypes.items() if name != "warning"}
            for dtypes in self.step.stats_dtypes
        ]

    def advance(self, position: Position, end: int, seconds: float) -> Stretch:
        """Run towards iteration `end` for about this long, and for one iteration at least."""
        deadline = time.monotonic() + seconds
        iteration, point = position.iteration, copy.deepcopy(position.point)
        self.step.sampling_state = position.step_state
        rows, warnings, statistics = [], [], self.statistics
        retuning = position.retuning
        while retuning and (retuning == position.retuning or time.monotonic() < deadline):
            point, retuning = self.step.step(point)[0], retuning - 1
            if not retuning and iteration > self.tune:
                self.step.stop_tuning()
        while iteration < end and not retuning:
            if iteration == self.tune:
                self.step.stop_tuning()
            point, reports = self.step.step(point)
            warnings += [r["warning"] for r in reports if r.get("warning") is not None]
            if iteration >= self.first_recorded:
                rows.append(self._row(point, reports, statistics))
            iteration += 1
            if time.monotonic() >= deadline:
                break
        columns = {
            name: np.stack([row[name] for row in rows]) for name in (rows[0] if rows else ())
        }
        reached = Position(iteration, point, self.step.sampling_state, retuning)
        return Stretch(reached, columns, warnings)

    def restart(self, fresh: Position, iteration: int, point: Point) -> Position:
        """Go on from a point that another version reached, with the chain's tuning done again."""
        self.step.sampling_state = fresh.step_state
        # A stream of its own, since the chain has used the beginning of the fresh one.
        seed = flatten_steps(self.step)[0].rng.integers(2**63)
        begin_chain(
            self.step, np.random.default_rng([seed, iteration]), self.tune, self.length - self.tune
        )
        point = {name: np.asarray(point[name], start.dtype) for name, start in fresh.point.items()}
        return Position(iteration, point, self.step.sampling_state, min(iteration, self.tune))

    def conform(self, columns: Columns) -> Columns:
        """Another version's columns as this one names them; a statistic that it lacked is blank."""
        length = len(next(iter(columns.values())))
        by_name = {
            name.partition("/")[2]: v for name, v in columns.items() if name.startswith("step")
        }
        for index, dtypes in enumerate(self.statistics):
            for name, dtype in dtypes.items():
                blank = np.full(length, np.nan if np.dtype(dtype).kind == "f" else 0, dtype)
                columns.setdefault(statistic_column(index, name), by_name.get(name, blank))
        wanted = [statistic_column(n, s) for n, own in enumerate(self.statistics) for s in own]
        return {
            name: columns[name] for name in [*map(variable_column, self.recorder.varnames), *wanted]
        }

    def _row(self, point: Point, reports: Any, statistics: list[dict[str, Any]]) -> Columns:
        values = zip(self.recorder.varnames, self.recorder.fn(*point.values()), strict=True)
        row = {variable_column(name): np.array(value) for name, value in values}
        for index, (report, dtypes) in enumerate(zip(reports, statistics, strict=True)):
            for name, dtype in dtypes.items():
                kind = None if np.dtype(dtype).hasobject else dtype
                row[statistic_column(index, name)] = np.array(report.get(name, 0), kind)
        return row


def start_chains(
    model: Any,
    *,
    draws: int,
    tune: int,
    chains: int,
    random_seed: np.random.Generator,
    var_names: list[str],
    discard_tuned_samples: bool = True,
    **step_arguments: Any,
) -> tuple[Sampler, list[Position]]:
    """The sampler that `pm.sample` would build from these arguments, and each chain's start."""
    rngs = random_seed.spawn(chains)
    seeds = [rng.integers(2**30) for rng in rngs]
    step, points = set_up_steps(model, seeds, tune, **step_arguments)
    fresh, positions = step.sampling_state, []
    for rng, point in zip(rngs, points, strict=True):
        step.sampling_state = fresh
        begin_chain(step, rng, tune, draws)
        positions.append(Position(0, point, step.sampling_state))
    recorder = make_recorder(model, var_names, points[0])
    first_recorded = tune if discard_tuned_samples else 0
    return Sampler(step, recorder, tune, first_recorded, tune + draws), positions
