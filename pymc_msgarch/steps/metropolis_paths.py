"""Paths that the usual steps cannot serve, under the density of the whole model."""

from typing import Any

import numpy as np
import pymc as pm
from pymc.util import get_value_vars_from_user_vars

from pymc_msgarch.distributions.markov_path import MarkovPathRV
from pymc_msgarch.steps.base import ChainStep
from pymc_msgarch.steps.binding.graph import Expressions, Point, is_a, parameters_of
from pymc_msgarch.steps.mixture.labels import Density
from pymc_msgarch.steps.mixture.marks import mark_mixtures

_MEAN_LENGTH = 4


class MetropolisPathStep(ChainStep):
    """Update a `MarkovPath` whatever depends on it: several series, or a `Potential`.

    Each proposal adds one random number, modulo the number of regimes, to a short run of periods.
    A call makes as many proposals as the path has entries, and evaluates the model for each, so
    its time grows with the square of the data's size. `sample_stats` reports the share accepted as
    ``<path>_acceptance``.

    Parameters
    ----------
    vars : list of random variables
        One `MarkovPath`.
    model : pymc.Model, optional
    """

    name = "metropolis_paths"

    def __init__(
        self, vars: Any, *, model: Any = None, rng: Any = None, compile_kwargs: Any = None
    ) -> None:
        model = pm.modelcontext(model)
        values = get_value_vars_from_user_vars(vars, model)
        if len(values) != 1 or not is_a(rv := model.values_to_rvs[values[0]], MarkovPathRV):
            raise ValueError(
                f"MetropolisPathStep updates one MarkovPath; got {[v.name for v in values]}."
            )
        mark_mixtures(model)
        self._statistic = f"{rv.name}_acceptance"
        super().__init__(values, {self._statistic: float}, rng)
        self._given = Expressions(model, {"transition": parameters_of(rv)["transition"]})
        self._density = Density(model, model.logp(), compile_kwargs or {})

    def step(self, point: Point) -> tuple[Point, list[dict[str, Any]]]:
        name, n_regimes = self.vars[0].name, self._given(point)["transition"].shape[-1]
        paths = np.array(point[name], order="C")
        point, rows, count = {**point, name: paths}, paths.reshape(-1, paths.shape[-1]), paths.size
        density, accepted = float(self._density(point)), 0
        # None of these depends on the path, and opposite shifts are equally likely.
        series, starts = np.divmod(self.rng.integers(count, size=count), rows.shape[1])
        ends = starts + self.rng.geometric(1 / _MEAN_LENGTH, count)
        shifts = self.rng.integers(1, max(n_regimes, 2), count)
        thresholds = -self.rng.exponential(size=count)
        for row, start, end, shift, least in zip(
            series, starts, ends, shifts, thresholds, strict=True
        ):
            old = rows[row, start:end].copy()
            rows[row, start:end] = (old + shift) % n_regimes
            if (proposed := float(self._density(point))) - density > least:
                density, accepted = proposed, accepted + 1
            else:
                rows[row, start:end] = old
        self.iteration += 1
        return point, [{self._statistic: accepted / count}]
