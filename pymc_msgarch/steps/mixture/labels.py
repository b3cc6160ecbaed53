"""One `Allocation` variable, slice sampled under whatever likelihood the model gives it."""

from typing import Any

import numpy as np
import pytensor.tensor as pt

from pymc_msgarch.distributions.base import Tensor
from pymc_msgarch.kernels.gibbs.allocations import draw_slices
from pymc_msgarch.kernels.numerics.jit import Floats, Ints
from pymc_msgarch.kernels.numerics.variates import draw_from_logs, draw_rows_from_logs
from pymc_msgarch.steps.binding.graph import Point
from pymc_msgarch.steps.mixture.graph import by_member, involves
from pymc_msgarch.steps.notices import log


class Density:
    """A compiled expression of a model's value variables, called on a point."""

    def __init__(self, model: Any, expression: Tensor, compile_kwargs: dict[str, Any]) -> None:
        inputs = [value for value in model.value_vars if involves(expression, value)]
        self._names = [value.name for value in inputs]
        self._function = model.compile_fn(
            expression, inputs=inputs, point_fn=False, on_unused_input="ignore", **compile_kwargs
        )

    def __call__(self, point: Point) -> Floats:
        with np.errstate(all="ignore"):
            return self._function(*(point[name] for name in self._names))


def log_factors(model: Any, without: list[Tensor]) -> dict[str, Tensor]:
    """By name, the log density of each factor of the model but these."""
    factors = [factor for factor in (*model.basic_RVs, *model.potentials) if factor not in without]
    densities = model.logp(factors, sum=False) if factors else []
    return {factor.name: density for factor, density in zip(factors, densities, strict=True)}


def total(densities: Any) -> Tensor:
    """The sum of every entry of some tensors, of which there may be none."""
    return sum((density.sum() for density in densities), pt.constant(0.0, dtype="float64"))


def stick_rows(labels: Ints, sticks_shape: tuple[int, ...]) -> Ints:
    """For each label, flattened, which row of the flattened sticks it is drawn from."""
    batch = sticks_shape[:-1]
    return np.broadcast_to(
        np.arange(np.prod(batch, dtype=int)).reshape(batch), labels.shape
    ).ravel()


class Labels:
    """Draws the labels `rv` given their sticks and the rest of the model.

    Attributes
    ----------
    together : bool
        Whether the members are independent given the rest, so that one evaluation of the
        likelihood tries a component for each. Otherwise they take turns.
    """

    def __init__(self, model: Any, rv: Tensor, compile_kwargs: dict[str, Any]) -> None:
        value = model.rvs_to_values[rv]
        self.name = value.name
        factors = {n: f for n, f in log_factors(model, [rv]).items() if involves(f, value)}
        separated: dict[str, Tensor] = {
            name: by_member(factor, value) for name, factor in factors.items()
        }
        coupling = [name for name, vector in separated.items() if vector is None]
        self.together = not coupling
        if coupling:
            log.info(
                f"{', '.join(map(repr, coupling))} may tie the entries of {rv.name!r} together, "
                "so they are drawn one at a time, which is slower."
            )
            likelihood = total(factors.values())
        else:
            likelihood = sum(separated.values(), pt.zeros(value.shape, dtype="float64"))
        self._likelihood = Density(model, likelihood, compile_kwargs)

    def check_start(self, point: Point) -> None:
        """Raise unless the model gives the labels a positive density."""
        if not np.isfinite(self._likelihood(point)).all():
            raise ValueError(
                f"The likelihood of {self.name!r} is not finite at the start. Pass other initvals."
            )

    def draw(self, point: Point, sticks: Floats, rng: np.random.Generator) -> Ints:
        """New labels, given the logits of the sticks."""
        current = point[self.name]
        candidates, counts = self._candidates(current, sticks, rng)
        if self.together and current.ndim == 1 and len(current) > 1:
            columns = [self._likelihood({**point, self.name: c}) for c in candidates.T.copy()]
            scores = np.stack(columns, axis=1)
            # Which way is taken depends on the slices alone, so either leaves the move exact.
            if np.isfinite(scores).any(axis=0).all():
                scores[np.arange(scores.shape[1]) >= counts[:, None]] = -np.inf
                return candidates[np.arange(len(current)), draw_rows_from_logs(scores, rng)]
        labels = np.array(current, order="C")
        trial = {**point, self.name: labels}
        for member in np.flatnonzero(counts > 1):
            scores = np.empty(counts[member])
            for index in range(len(scores)):
                labels.flat[member] = candidates[member, index]
                scores[index] = self._likelihood(trial).sum()
            labels.flat[member] = candidates[member, draw_from_logs(scores, rng)]
        return labels

    @staticmethod
    def _candidates(labels: Ints, sticks: Floats, rng: np.random.Generator) -> tuple[Ints, Ints]:
        """Each member's components, heaviest first, and how many of them clear its slice."""
        rows, size = stick_rows(labels, sticks.shape), sticks.shape[-1] + 1
        candidates, counts = np.empty((labels.size, size), np.int64), np.empty(labels.size, int)
        for row, index in enumerate(np.ndindex(sticks.shape[:-1])):
            own = rows == row
            log_slices, reached, log_weights = draw_slices(
                np.array(sticks[index]), labels.ravel()[own], rng
            )
            counts[own] = (log_weights >= log_slices[:, None]).sum(axis=1)
            rank = np.minimum(np.arange(size), counts[own, None] - 1)
            candidates[own] = reached[np.argsort(-log_weights)][rank]
        return candidates[:, : counts.max(initial=1)], counts
