"""The warnings that `sample` gives about its steps and its draws."""

import warnings
from collections.abc import Iterator
from typing import Any

import pymc as pm

from pymc_msgarch.compat.arviz import Trace, get_group
from pymc_msgarch.compat.pymc import flatten_steps
from pymc_msgarch.distributions.markov_path import MarkovPathRV
from pymc_msgarch.distributions.sticks import AllocationRV
from pymc_msgarch.steps.base import LEAST_PATH_ACCEPTANCE, stalled_paths_message
from pymc_msgarch.steps.binding.graph import is_a, parameters_of, step_advice
from pymc_msgarch.steps.paper.sticks import MOST_TRUNCATION_SHARE, truncation_message
from pymc_msgarch.trace.mixing import convergence_problem


def warn_of_stuck_paths(steps: list[Any], model: Any) -> None:
    """`pm.Metropolis` moves all of a path's periods at once, and so is never accepted."""
    walks = [m for step in steps for m in flatten_steps(step) if isinstance(m, pm.Metropolis)]
    rvs = [model.values_to_rvs.get(value, value) for walk in walks for value in walk.vars]
    if paths := [rv for rv in rvs if is_a(rv, MarkovPathRV)]:
        warnings.warn(
            f"pm.Metropolis leaves a MarkovPath at its start. Use {step_advice(paths)}.",
            stacklevel=3,
        )


def sampler_problems(idata: Trace, model: Any) -> Iterator[str]:
    """Paths that hardly move, a truncation that binds, and divergences."""
    posterior = get_group(idata, "posterior")
    for name, values in get_group(idata, "sample_stats").data_vars.items():
        statistic = str(name).rpartition("::")[2]
        if statistic == "path_acceptance" and values.size:
            worst = values.mean("draw").min().item()
            if worst < LEAST_PATH_ACCEPTANCE:
                yield stalled_paths_message(worst)
        if statistic == "diverging" and values.any():
            yield f"NUTS diverged {values.sum().item()} times. Try a higher target_accept."
    for rv in model.free_RVs:
        if is_a(rv, AllocationRV) and rv.name in posterior and posterior[rv.name].size:
            last = int(parameters_of(rv)["sticks"].shape[-1].eval(mode="FAST_COMPILE"))
            cluster = posterior[rv.name].values
            share = (cluster == last).any(axis=tuple(range(2, cluster.ndim))).mean()
            if last > 0 and share > MOST_TRUNCATION_SHARE:
                yield truncation_message(share, last + 1)


def checked_names(model: Any) -> list[str]:
    """The variables by which convergence is judged. A user's deterministic may depend on labels."""
    names = [rv.name for rv in model.free_RVs]
    return names + [
        v.name for v in model.deterministics if v.name.rpartition("::")[2] == "n_clusters"
    ]


def convergence_problems(idata: Trace, model: Any) -> Iterator[str]:
    """High R-hat and few effective draws, among the label-free quantities."""
    if problem := convergence_problem(idata, checked_names(model)):
        yield problem
