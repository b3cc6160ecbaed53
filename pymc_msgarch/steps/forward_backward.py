"""A `MarkovPath` under a likelihood of the user's own.

The model's density is taken apart into its terms, and evaluated on a few paths to find which period
each term depends on. That gives every period's density in every regime, and so an exact draw by
forward filtering and backward sampling. The draw is still put to a Metropolis test, which it always
passes unless some term depends on several periods. Where a trial path shows that one does, the
local moves of `MetropolisPathStep` are made instead.
"""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.traversal import ancestors
from pytensor.scan.op import Scan
from pytensor.tensor.math import Sum

from pymc_msgarch.compat.pymc import default_transform
from pymc_msgarch.distributions.base import Tensor
from pymc_msgarch.distributions.extensions import is_constant
from pymc_msgarch.distributions.markov_path import ShiftedMarkovPathRV, flat_chains, log_moves
from pymc_msgarch.distributions.transition import CommonTransitionRV, SeriesTransitionRV
from pymc_msgarch.kernels.gibbs.forward_backward import draw_hidden_paths
from pymc_msgarch.kernels.gibbs.transitions import count_transitions
from pymc_msgarch.kernels.model.row_logits import from_log_rows
from pymc_msgarch.kernels.numerics.jit import Floats, Ints, Paths
from pymc_msgarch.kernels.numerics.variates import accept, log_gamma_variates
from pymc_msgarch.steps.base import ChainStep
from pymc_msgarch.steps.binding.graph import (
    Expressions,
    Point,
    factor_inputs,
    is_a,
    parameters_of,
    random_parents,
)
from pymc_msgarch.steps.metropolis_paths import MetropolisPathStep
from pymc_msgarch.steps.mixture.labels import Density


def _children(model: Any, rv: Tensor) -> list[Tensor]:
    return [
        factor for factor, inputs in factor_inputs(model) if rv in random_parents(model, inputs)
    ]


def conjugate_matrix(model: Any, path: Tensor) -> Tensor:
    """The path's `TransitionMatrix`, if its rows are Dirichlet given the path; else None."""
    given = parameters_of(path)
    matrix = given["transition"]
    if not (is_a(matrix, (CommonTransitionRV, SeriesTransitionRV)) and matrix in model.free_RVs):
        return None
    plain = matrix.ndim == 2 and is_constant(
        parameters_of(matrix).get("min_stay", pt.constant(0)), 0
    )
    usual = type(model.rvs_to_transforms[matrix]) is type(
        default_transform(matrix.owner.op, matrix)
    )
    alone = "transition_shift" not in given and _children(model, matrix) == [path]
    return matrix if plain and usual and alone else None


def _terms(model: Any, factor: Tensor) -> Tensor:
    """A factor's log density, as a vector of as many terms as its graph shows."""
    if is_a(factor, ShiftedMarkovPathRV):
        transition, start, _, shift = parameters_of(factor).values()
        return model.replace_rvs_by_values([log_moves(factor, transition, start, shift)])[0].ravel()
    [terms] = model.logp([factor], sum=False)
    while is_a(terms, Sum):
        [terms] = terms.owner.inputs
    return terms.ravel()


class ForwardBackwardStep(ChainStep):
    """Update one `MarkovPath`, and its `conjugate_matrix` if that is among `vars` too."""

    name = "forward_backward"

    def __init__(self, vars: list[Tensor], *, model: Any, **_: Any) -> None:
        path, *matrix = (model.values_to_rvs[value] for value in vars)
        self._statistic = f"{path.name}_acceptance"
        super().__init__(vars, {self._statistic: float})
        terms = pt.concatenate([_terms(model, factor) for factor in _children(model, path)])
        # Only a scan is slow enough in Python to be worth compiling.
        scans = any(is_a(variable, Scan) for variable in ancestors([terms]))
        self._terms = Density(model, terms, {} if scans else {"mode": "FAST_COMPILE"})
        self._given = Expressions(model, parameters_of(path))
        self._rows_prior = Expressions(model, parameters_of(matrix[0])) if matrix else None
        self._local = MetropolisPathStep(
            vars[:1], model=model, compile_kwargs={} if scans else {"mode": "FAST_COMPILE"}
        )

    def step(self, point: Point) -> tuple[Point, list[dict[str, Any]]]:
        name, given = self.vars[0].name, self._given(point)
        old, n_regimes = point[name], given["transition"].shape[-1]
        chain = (given["transition"], given["start"], old.shape[-1], given.get("transition_shift"))
        transition, start, shifts = flat_chains(*chain, old.shape[:-1])

        def terms_at(path: Any) -> Floats:
            return self._terms({**point, name: np.resize(path, old.shape).astype(np.int8)})

        constant = np.array([terms_at(k) for k in range(n_regimes)])
        trial = self.rng.integers(n_regimes, size=old.size)
        sites = self.adaptation.get("sites", np.zeros(constant.shape[1], np.int64))

        @np.errstate(invalid="ignore")
        def excess(path: Paths) -> Floats:
            """What the terms have beyond their periods' densities."""
            actual, expected = terms_at(path), constant[path.ravel()[sites], np.arange(len(sites))]
            return np.where(actual == expected, 0.0, actual - expected)

        if not (explained := np.allclose(excess(trial), 0.0)):
            sites = _find_sites(terms_at, constant, old.size)
            explained = np.allclose(excess(trial), 0.0)
        if self.tune:
            self.adaptation["sites"] = sites
        if explained:
            table = np.stack([np.bincount(sites, own, old.size) for own in constant], axis=-1)
            table = table.reshape(len(start), -1, n_regimes)
            new = draw_hidden_paths(table, transition, start, shifts, self.rng).reshape(old.shape)
            rate = float(accept(excess(new).sum() - excess(old).sum(), self.rng))
            point = {**point, name: new} if rate else point
        else:
            self._local.rng = self.rng
            point, [statistics] = self._local.step(point)
            rate = statistics[self._statistic]
        self.iteration += 1
        return self._draw_rows(point, start, n_regimes), [{self._statistic: rate}]

    def _draw_rows(self, point: Point, start: Ints, n_regimes: int) -> Point:
        if self._rows_prior is None:
            return point
        prior, paths = self._rows_prior(point), point[self.vars[0].name]
        shapes = prior["precision"] * prior["common"] if "common" in prior else 1.0 / n_regimes
        counts = count_transitions(
            np.array(paths, np.int8).reshape(len(start), -1), start, n_regimes
        )
        logs = log_gamma_variates(shapes + counts.sum(axis=0), (n_regimes, n_regimes), self.rng)
        return {**point, self.vars[1].name: from_log_rows(logs)}


def _find_sites(terms_at: Any, constant: Floats, size: int) -> Ints:
    """The entry of the path that each term depends on, if on one. Each trial path reads one bit."""
    sites = np.zeros(constant.shape[1], np.int64)
    for k in range(1, len(constant)):
        for bit in range(size.bit_length()):
            changed = terms_at(k * (np.arange(size) >> bit & 1)) != constant[0]
            sites |= changed.astype(np.int64) << bit
    return np.minimum(sites, size - 1)
