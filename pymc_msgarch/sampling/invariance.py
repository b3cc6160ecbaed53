"""A test that a step leaves a model's posterior invariant, after Geweke (2004)."""

from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
from pytensor.compile.sharedvalue import SharedVariable
from scipy import stats

from pymc_msgarch.inputs.arguments import check_counts
from pymc_msgarch.sampling.pymc_stages import begin_chain
from pymc_msgarch.steps.binding.graph import Expressions
from pymc_msgarch.steps.binding.values import Values

_FALSE_ALARM, _MOST_TRIES = 1e-4, 10_000


def check_invariance(
    step: Any,
    *,
    model: Any = None,
    replicates: int = 500,
    repeats: int = 3,
    random_seed: Any = None,
) -> pd.Series:
    """Raise `AssertionError` if `step` does not preserve the posterior, or never moves.

    Parameters drawn from the prior are an exact posterior draw given the data drawn with them, and
    must still be one after the step. So no statistic may drift, on average, over many such draws.
    A correct step fails one test in 10,000. Use a few short series: the data only give the shape.

    Parameters
    ----------
    step
        Any step method of the model. It is not tuned.
    model : pymc.Model, optional
        With no `Potential`. Observed variables other than returns must be given `pm.Data`.
    replicates, repeats
        How many draws, and how many steps from each. More find smaller errors.
    random_seed : int or Generator, optional

    Returns
    -------
    Series
        The z-score of each statistic's change.
    """
    model, rng = pm.modelcontext(model), np.random.default_rng(random_seed)
    check_counts(replicates=replicates, repeats=repeats)
    data = [model.rvs_to_values[rv] for rv in model.observed_RVs]
    if model.potentials or not all(isinstance(value, SharedVariable) for value in data):
        raise ValueError("The data cannot be drawn afresh: use no Potential, and observe pm.Data.")
    seed = int(rng.integers(2**32))
    draw = pm.compile(
        [], model.free_RVs + model.observed_RVs, random_seed=seed, mode="FAST_COMPILE"
    )
    values, start = Values(model), model.initial_point()
    terms = zip(model.basic_RVs, model.logp(model.basic_RVs, sum=False), strict=True)
    densities = Expressions(model, {f"density of {rv.name}": term.sum() for rv, term in terms})
    real, state, rows = [value.get_value() for value in data], step.sampling_state, []

    def joint_draw() -> Any:
        # Forward draws ignore the order of the regimes and stationarity, so some are rejected.
        for _ in range(_MOST_TRIES):
            drawn = draw()
            for value, old, new in zip(data, real, drawn[len(model.free_RVs) :], strict=True):
                value.set_value(np.where(np.isnan(old), old, new))
            point = values.write(
                start, {rv.name: x for rv, x in zip(model.free_RVs, drawn, strict=False)}
            )
            if np.isfinite(list(densities(point).values())).all():
                return point
        raise ValueError("Hardly any draw from the prior obeys the constraints. Use fewer series.")

    try:
        begin_chain(step, rng, 0, replicates * repeats)
        step.stop_tuning()
        for _ in range(replicates):
            point = joint_draw()
            rows.append(values.read(point) | densities(point))
            for _ in range(repeats):
                point = step.step(point)[0]
            rows.append(values.read(point) | densities(point))
    finally:
        step.sampling_state = state
        for value, old in zip(data, real, strict=True):
            value.set_value(old)
    return _judge({name: np.array([np.ravel(row[name]) for row in rows]) for name in rows[0]})


def _judge(found: dict[str, np.ndarray]) -> pd.Series:
    """Rows alternate between before and after. Ranks keep heavy tails from hiding a drift."""
    scores = {}
    for name, values in found.items():
        ranks = stats.rankdata(values, axis=0) / len(values) - 0.5
        for label, statistic in ((name, ranks), (f"spread of {name}", ranks**2)):
            change = (statistic[1::2] - statistic[::2]).sum(axis=1)
            if not np.allclose(values[1::2], values[::2], rtol=1e-9, atol=0) and change.any():
                scores[label] = change.mean() / stats.sem(change)
    if not scores:
        raise AssertionError("The step never moved.")
    z, limit = pd.Series(scores, name="z"), stats.norm.isf(_FALSE_ALARM / 2 / len(scores))
    if len(drifted := z[~(z.abs() < limit)]):
        raise AssertionError(
            f"Not invariant: z-scores beyond {limit:.1f}: {drifted.round(1).to_dict()}"
        )
    return z
