"""Metropolis moves for what a panel's shifts depend on, with the regime paths integrated out.

Given the paths, a covariate's coefficient would hardly move. Here each proposal gets a fresh
importance sample for every series, as in `kernels.pseudo_marginal.estimates`.

Half of the proposals for coefficients are an adaptive random walk (Haario, Saksman and Tamminen,
2001), which is safe in any tail. The others are Crank-Nicolson steps (Cotter, Roberts, Stuart and
White, 2013), which become independent draws where the learned Student-t law fits well. A covariate
that is not centred trades against the rows or against `gamma`. So in these steps every series'
parameters follow, by their regression on the coefficients.

A `MarkovPath`, such as a common regime, has its switches moved earlier or later.
"""

import math
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.logprob.utils import ParameterValueError
from pytensor.graph.traversal import graph_inputs

from pymc_msgarch.distributions.base import ClaimedVariable, Tensor
from pymc_msgarch.distributions.markov_path import MarkovPathRV
from pymc_msgarch.kernels.gibbs.hyperparameters import log_atoms_prior, log_series_prior
from pymc_msgarch.kernels.lookahead.importance_sample import empty_sample
from pymc_msgarch.kernels.lookahead.update import (
    MOST_NODES,
    estimate_likelihoods,
    first_grid,
    tune_grid,
)
from pymc_msgarch.kernels.model.likelihood import log_likelihood
from pymc_msgarch.kernels.model.row_logits import to_log_rows
from pymc_msgarch.kernels.numerics.jit import Floats
from pymc_msgarch.kernels.numerics.variates import accept
from pymc_msgarch.kernels.state import Free, Prior, State
from pymc_msgarch.steps.base import ChainStep
from pymc_msgarch.steps.binding.graph import Expressions, Point, is_a
from pymc_msgarch.steps.binding.hierarchy import Binding
from pymc_msgarch.steps.binding.paths import PathBinding
from pymc_msgarch.steps.binding.structure import shifts_of
from pymc_msgarch.steps.default.hyperparameters import MOST_ENTRIES

_WALKS, _SWITCH_MOVES = 2, 4  # proposals in a sweep; each coefficient adds one of the first
_TARGET_ACCEPTANCE, _FIRST_SD = 0.3, 0.3
_MOST_LOG_SCALE = 3.0  # a Crank-Nicolson step is all but independent here
_DOF = 4  # a normal law's tails are too thin for the log of a coefficient that may be near zero


def shift_steps(model: Any, bindings: list[PathBinding], point: Point | None) -> list[Any]:
    """A step for each panel whose shifts depend on paths, or on a few continuous variables."""
    steps = []
    for binding in bindings:
        if "states" in binding.structure.known - set(binding.variables) or not binding.shifts:
            continue
        shifts = model.replace_rvs_by_values(list(shifts_of(binding.structure).values()))
        point, roots, values = point or model.initial_point(), set(graph_inputs(shifts)), []
        for value in model.value_vars:
            rv = model.values_to_rvs[value]
            small = value.dtype == "float64" and point[value.name].size <= MOST_ENTRIES
            usable = is_a(rv, MarkovPathRV) or (small and not is_a(rv, ClaimedVariable))
            if usable and value in roots and not binding.depends_otherwise_on(value):
                values.append(value)
        steps += [ShiftStep(values, binding, model=model)] if values else []
    return steps


def _log_prior(state: State, prior: Prior, free: Free) -> float:
    """The part that changes when all series, their atoms and the common rows move."""
    atoms = sum(log_atoms_prior(state, prior, free, p, 0.0) for p in range(len(free.atoms)))
    common = to_log_rows(state.common_rows).sum() / len(state.atoms)
    return log_series_prior(state, prior, free, 0.0) + atoms + common


class ShiftStep(ChainStep):
    """Moves of the variables behind one panel's shifts."""

    name = "shifts"

    def __init__(self, vars: list[Tensor], binding: PathBinding, *, model: Any, **_: Any) -> None:
        self.binding, self.hidden = binding, "states" in binding.variables
        self.walking = [value.name for value in vars if value.dtype == "float64"]
        self.switching = [value.name for value in vars if value.dtype != "float64"]
        self.statistic = f"{binding.prefix}shift_acceptance"
        super().__init__(vars, {self.statistic: float})
        blocks = binding.structure.blocks
        ours = [blocks["returns"], *[blocks["states"]] * self.hidden]
        terms = model.logp(
            [x for x in model.basic_RVs + model.potentials if x not in ours], sum=False
        )
        terms = [term.sum() for term in terms if set(vars) & set(graph_inputs([term]))]
        self._rest = [Expressions(model, {"logp": pt.as_tensor(term)}) for term in terms]
        self.carries = isinstance(binding, Binding) and _all_free(binding)

    def step(self, point: Point) -> tuple[Point, list[dict[str, Any]]]:
        point, density = self._estimate(point, keep=True)
        accepted, size = [], sum(point[name].size for name in self.walking)
        moves: list[Any] = [(self._walk, turn % 2) for turn in range(_WALKS + size if size else 0)]
        moves += [(self._move_switch, name) for name in self.switching * _SWITCH_MOVES]
        for propose, kind in moves:
            try:
                proposal, log_ratio = propose(point, kind)
                if log_ratio > -np.inf:
                    proposal, new = self._estimate(proposal, keep=False)
                    log_ratio += new - density
            except (ValueError, ParameterValueError):  # the prior allows what the model does not
                log_ratio = -np.inf
            accepted.append(accept(log_ratio, self.rng))
            if accepted[-1]:
                point, density = proposal, new
            if self.tune and kind in (0, 1):
                change = (accepted[-1] - _TARGET_ACCEPTANCE) / math.sqrt(1 + self.iteration)
                scales = self.adaptation["log_scales"]
                scales[kind] = min(scales[kind] + change, _MOST_LOG_SCALE)
        if self.tune and size:
            self._learn(point)
        self.iteration += 1
        return point, [{self.statistic: np.mean(accepted)}]

    def _estimate(self, point: Point, keep: bool) -> tuple[Point, float]:
        """The point with its paths drawn again, and its log density with them integrated out."""
        rest = sum(float(term(point)["logp"]) for term in self._rest)
        if not self.hidden:
            return point, rest + log_likelihood(*self.binding.read_paths(point)).sum()
        panel, parameters, paths = self.binding.read_paths(point)
        grid = self.adaptation.setdefault("grid", first_grid(len(paths)))
        sample = empty_sample(paths.shape[1], parameters.terms.shape[1], MOST_NODES)
        values, variances = estimate_likelihoods(
            panel, parameters, paths, keep, grid["nodes"], sample, self.rng
        )
        if self.tune and keep:
            tune_grid(grid, variances, np.arange(len(paths)))
        return self.binding.write_paths(point, paths), rest + values.sum()

    def _summary(self, point: Point) -> Floats:
        """The coefficients, and then the median series' terms and rows."""
        parts = [point[name] for name in self.walking]
        if self.carries:
            state = self.binding.read(point)[1]  # type: ignore[attr-defined]
            parts += [np.median(state.members, axis=0), np.median(state.rows, axis=0)]
        return np.concatenate([part.ravel() for part in parts])

    def _learn(self, point: Point) -> None:
        """Running moments, which forget the start of tuning."""
        learned, rate = self.adaptation, 4.0 / (self.iteration + 20)
        gap = self._summary(point) - learned["mean"]
        learned["mean"] += rate * gap
        learned["covariance"] += rate * (np.outer(gap, gap) - learned["covariance"])

    def _walk(self, point: Point, carried: Any) -> tuple[Point, float]:
        learned, sizes = self.adaptation, [point[name].size for name in self.walking]
        if "mean" not in learned:
            learned["mean"], learned["log_scales"] = self._summary(point), np.zeros(2)
            learned["covariance"] = _FIRST_SD**2 * np.eye(len(learned["mean"]))
        size, proposal = sum(sizes), dict(point)
        lower = np.linalg.cholesky(learned["covariance"][:size, :size])
        scale, log_ratio = math.exp(learned["log_scales"][carried]), 0.0
        white = scale * self.rng.standard_normal(size)
        if carried:
            old = np.linalg.solve(lower, (self._summary(point) - learned["mean"])[:size])
            # A t law is a normal one with a random variance: draw that, and step under the normal.
            variance = (_DOF + old @ old) / self.rng.chisquare(_DOF + size)
            new = (old + math.sqrt(variance) * white) / math.hypot(1, scale)
            white = new - old
            log_ratio = (_DOF + size) / 2 * math.log((_DOF + new @ new) / (_DOF + old @ old))
        shift = learned["covariance"][:, :size] @ np.linalg.solve(lower.T, white)
        *own, rest = np.split(shift, np.cumsum(sizes))
        for name, change in zip(self.walking, own, strict=True):
            proposal[name] = np.asarray(point[name] + change.reshape(point[name].shape))
        if carried and self.carries:
            proposal, log_prior_ratio = self._carry(proposal, rest)
            log_ratio += log_prior_ratio
        return proposal, log_ratio

    def _carry(self, point: Point, shift: Floats) -> tuple[Point, float]:
        """Add the same to every series' terms and rows, and to their locations."""
        assert isinstance(self.binding, Binding)
        _, state, prior, free = self.binding.read(point)
        before = _log_prior(state, prior, free)
        terms = shift[: state.members[0].size].reshape(state.members[0].shape)
        rows = shift[terms.size :].reshape(state.common_rows.shape)
        for k, labels in enumerate(state.cluster.T):
            state.atoms[k, np.unique(labels)] += terms[k]
        for values, change in (
            (state.members, terms),
            (state.rows, rows),
            (state.common_rows, rows),
        ):
            values += change
        return self.binding.write(point, state), _log_prior(state, prior, free) - before

    def _move_switch(self, point: Point, name: Any) -> tuple[Point, float]:
        """Move one switch, though not up to the next. That keeps their number, and is symmetric."""
        path = np.array(point[name], order="C")
        row = path.reshape(-1, path.shape[-1])[self.rng.integers(path.size // path.shape[-1])]
        edges = np.array([0, *np.flatnonzero(row[1:] != row[:-1]) + 1, len(row)])
        if len(edges) == 2:
            return point, -np.inf
        chosen = self.rng.integers(1, len(edges) - 1)
        old = edges[chosen]
        new = old + self.rng.choice((-1, 1)) * self.rng.geometric(0.5)
        if not edges[chosen - 1] < new < edges[chosen + 1]:
            return point, -np.inf
        row[min(old, new) : max(old, new)] = row[old] if new < old else row[old - 1]
        return {**point, name: path}, 0.0


def _all_free(binding: Binding) -> bool:
    free, one_regime = binding.free, "states" not in binding.structure.known
    rows = one_regime or (free.rows and free.common_rows)
    return bool(free.members.all() and free.atoms.all() and rows)
