"""The beginning and the end of `pm.sample`, which PyMC does not offer apart from its loop."""

from typing import Any

import numpy as np
import pymc as pm

from pymc_msgarch.compat.arviz import Trace
from pymc_msgarch.compat.pymc import (
    CompoundStep,
    NDArray,
    PopulationArrayStepShared,
    assign_step_methods,
    flatten_steps,
    init_nuts,
    instantiate_steppers,
    joined_chains,
    make_initial_point_fns_per_chain,
    step_methods,
)
from pymc_msgarch.steps.binding.graph import Point


def set_up_steps(
    model: Any,
    seeds: list[Any],
    tune: int,
    *,
    step: Any = None,
    initvals: Any = None,
    compile_kwargs: Any = None,
    **options: Any,
) -> tuple[Any, list[Point]]:
    """The step method, and a starting point for each seed."""
    shared = {"model": model, "compile_kwargs": compile_kwargs or {}}
    with model:
        given, selected = assign_step_methods(model, step, methods=step_methods())
        if not given and len(selected) == 1 and issubclass(next(iter(selected)), pm.NUTS):
            options = {**options.pop("nuts", {}), **options, **shared, "initvals": initvals}
            points, step = init_nuts(
                chains=len(seeds), random_seed=seeds, tune=tune, progressbar=False, **options
            )
            return step, points
        for name in ("init", "n_init", "jitter_max_retries"):
            options.pop(name, None)  # as in `pm.sample`, they concern only a model left to NUTS
        makers = make_initial_point_fns_per_chain(
            model=model, overrides=initvals, jitter_rvs=set(), chains=len(seeds)
        )
        points = [make(seed) for make, seed in zip(makers, seeds, strict=True)]
        step = instantiate_steppers(
            steps=given,
            selected_steps=selected,
            step_kwargs=options,
            initial_point=points[0],
            **shared,
        )
    step = CompoundStep(step) if isinstance(step, list) else step
    for method in flatten_steps(step):
        if isinstance(method, PopulationArrayStepShared):
            raise ValueError(
                f"{type(method).__name__} needs all chains at once, so it works with neither "
                "checkpoint= nor executor=."
            )
    return step, points


def begin_chain(step: Any, rng: np.random.Generator, tune: int, draws: int) -> None:
    """Seed the steps and reset their tuning."""
    if hasattr(step, "setup_chain"):  # from PyMC 6.3
        step.setup_chain(rng, tune, draws)
    else:
        step.set_rng(rng)
    step.tune = bool(tune)
    if hasattr(step, "reset_tuning"):
        step.reset_tuning()


def make_recorder(model: Any, var_names: list[str], point: Point) -> Any:
    """An empty trace, whose `fn` maps a point's values to those of its `varnames`."""
    variables = [rv for rv in model.unobserved_RVs if rv.name in var_names]
    if unknown := set(var_names) - {rv.name for rv in variables}:
        raise ValueError(f"var_names holds {sorted(unknown)}, which the model does not sample.")
    return NDArray(model=model, vars=model.replace_rvs_by_values(variables), test_point=point)


def assemble_trace(
    recorder: Any,
    chains: dict[int, tuple[dict[str, np.ndarray], list[dict[str, np.ndarray]]]],
    *,
    tune: int,
    draws: int,
    seconds: float,
    **idata_kwargs: Any,
) -> Trace:
    """What `pm.sample` returns, from each chain's variables and each of its steps' statistics."""
    joined = joined_chains(recorder, chains, tune, draws, seconds)
    arguments = {"model": recorder.model, "save_warmup": len(joined) > draws, **idata_kwargs}
    return pm.to_inference_data(joined, **arguments)
