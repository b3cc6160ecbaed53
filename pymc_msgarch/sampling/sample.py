"""PyMC's sampling with dispersed starts, a lean trace, and label-free checks.

A run of fixed length is `pm.sample`'s. One that goes on until it converges, or that has a
checkpoint or an executor, makes the same draws in the loop of `long_runs`.
"""

import warnings
from collections.abc import Mapping
from contextlib import nullcontext
from datetime import timedelta
from typing import Any

import pandas as pd
import pymc as pm
from pymc.util import get_random_generator, get_untransformed_name, is_transformed_name

from pymc_msgarch.compat.arviz import Trace, get_group
from pymc_msgarch.compat.system import available_processors
from pymc_msgarch.inputs.arguments import check_counts
from pymc_msgarch.kernels.numerics.jit import postponing_collections
from pymc_msgarch.sampling.checks import convergence_problems, sampler_problems, warn_of_stuck_paths
from pymc_msgarch.sampling.flags import interpreted, restoring_flags
from pymc_msgarch.sampling.interrupts import NO_DRAWS_YET, Interrupt, cut_short_message
from pymc_msgarch.sampling.lengths import choose_lengths
from pymc_msgarch.sampling.long_runs.checkpoint import remembered_seed
from pymc_msgarch.sampling.long_runs.stretches import sample_in_stretches
from pymc_msgarch.sampling.long_runs.workers import ending_with_parent, safe_context
from pymc_msgarch.sampling.memory import check_memory
from pymc_msgarch.sampling.processors import give_threads
from pymc_msgarch.sampling.starts import dispersed_starts
from pymc_msgarch.sampling.stopping import FORECAST_ERROR
from pymc_msgarch.steps.assignment import Sweep, claimed_variables, left_to_nuts
from pymc_msgarch.steps.binding.graph import Expressions, Point
from pymc_msgarch.steps.binding.hierarchy import Binding, bind
from pymc_msgarch.steps.binding.structure import regime_paths
from pymc_msgarch.steps.comovement import find_factor_models
from pymc_msgarch.steps.mixture.marks import mark_mixtures
from pymc_msgarch.steps.notices import announcing_compilation
from pymc_msgarch.steps.sweep import SWEEPS
from pymc_msgarch.trace.convergence import SETTLED

CHAINS = 4


def sample(
    draws: int | None = None,
    *,
    tune: int | None = None,
    chains: int = CHAINS,
    cores: int | None = None,
    random_seed: Any = None,
    model: Any = None,
    sampler: str = "default",
    keep_paths: bool = False,
    checkpoint: Any = None,
    check_data: bool = True,
    executor: Any = None,
    extra_steps: Any = (),
    threads: int | None = None,
    max_draws: int | None = None,
    max_time: float | timedelta | None = None,
    until: str = "parameters",
    forecast_error: float | None = None,
    **kwargs: Any,
) -> Trace:
    """Draw from the posterior with `pm.sample`, from dispersed starts, and check convergence.

    Parameters
    ----------
    draws : int, optional
        Draws kept in each chain. By default the chains run until every label-free quantity has an
        R-hat of at most 1.02 and a bulk ESS of at least 400. The first check is after 250 draws.
        Some runs get a fixed 600 to 3,000 instead, from the panel's shape: those with one chain,
        `sampler="paper"`, `var_names` that leave out a checked quantity, a step from another
        package, or an argument that needs the loop of `pm.sample` (see Notes).
    tune : int, optional
        Draws discarded first. By default 150; 300 with Student-t shocks or `min_stay`; and 1,000
        if the model has variables of your own or `sampler="paper"`.
    chains : int
    cores : int, optional
        Processors to use, by default all. Chains take one each, and the rest become threads.
    random_seed : int or numpy.random.Generator, optional
        One seed gives the same draws whatever `cores` and `threads` are.
    model : pymc.Model, optional
        By default the enclosing model.
    sampler : {"default", "paper"}
        "paper" runs the paper's six updates alone.
    keep_paths : bool
        Store `states`, at one byte a series, period and draw. No analysis function needs them.
    checkpoint : path, optional
        A folder in which to save progress. The same call resumes from it, with the very draws of
        an uninterrupted run, and a call with more `draws` extends it.
    check_data : bool
        False resumes a checkpoint on your word that the data and the model are the same. One from
        0.1.0 or 0.2.0 holds only digests, so it may need this on another kind of processor, or
        after an upgrade if the model has the market multiplier. Pass it each time that you resume.
        The values of the data and the constants then go unchecked, and in such an old checkpoint
        so do the labels and the model's formulas.
    executor : dask.distributed.Client or concurrent.futures.Executor, optional
        Runs the chains, in place of `cores` local processes. The draws are the same on the same
        kind of processor. A worker runs a chain for five seconds at a time, and each machine
        compiles the kernels once. If all of Dask's workers are lost, the run waits for a new one.
    extra_steps : list of step methods
        Run after each sweep, which still updates their variables too. See `CustomStep`.
    threads : int, optional
        Threads that share each chain's series. By default up to four, from the spare `cores`, and
        at most one for every 5,000 returns. If you set it, `cores` counts the chains that run at
        once.
    max_draws : int, optional
        Without `draws`, the most a chain: by default 10,000, or as many as fit in memory. A run
        that ends there warns, and names the series at fault. With no cap of yours, a run also ends
        when its chains sit apart: after at least 1,000 draws, some quantity has an R-hat above 1.3,
        both over all the draws and over their later half. The warning says why.
    max_time : float or datetime.timedelta, optional
        A cap in seconds of sampling, in place of the default `max_draws`. Tuning and 20 draws are
        always completed.
    until : {"parameters", "forecasts"}
        "forecasts" stops as soon as every series' next value at risk and present regime are known
        well enough, as `diagnose(forecasts=True)` judges them. The parameters may not have
        converged, and calls that read them then warn. The first check is after 100 draws. The model
        must need no future inputs, such as regressors.
    forecast_error : float, optional
        For "forecasts", the relative Monte Carlo error of the value at risk, by default 0.01. That
        of a regime's probability may be twice this.
    **kwargs
        For `pm.sample`. `initvals` replace the dispersed starts of the variables they name, and
        `msgarch={step name: {...}}` passes options to single steps.

    Returns
    -------
    The trace, as `pm.sample` returns it. After Ctrl-C it holds the draws made so far. The chains
    are then cut to one length, and short ones are dropped if that keeps more draws.

    Raises
    ------
    MemoryError
        Before sampling, if the run would not fit in the machine's memory, the container's limit,
        or what `ulimit -v` or `ulimit -d` leaves. Each process counts for 30 MB and 64 bytes a
        return. Other programs and an executor's workers are not counted.

    Warns
    -----
    UserWarning
        If the chains have not converged, or under 10% of the proposed paths are accepted.

    Notes
    -----
    **Resuming.** A run with no `random_seed` gets one, which the checkpoint remembers. You may
    change `cores`, `threads`, `executor`, `mp_ctx` and `progressbar`, but not `tune`, `chains`,
    `random_seed`, `initvals`, the stored variables or the sampler's options. Fewer `draws` return
    the first ones, and keep the rest on disk. To allow for another processor's rounding, the data
    may differ by a billionth of their size, and the model's constants by a millionth. Across major
    versions of PyMC, resuming is guaranteed only for `panel_model` without variables of your own.

    **The checkpoint's files.** The folder holds `run.json`, a copy of the data and constants in
    `floats.npz`, and numbered `part-*.npz` files. None is pickled. Its format is 2, and format 1
    still opens. It serves one run at a time. A failed save stops the run, and leaves the earlier
    parts valid. If a part is damaged, delete it and those after it. Only the last two hold the
    tuning, so deleting both makes the chains tune afresh.

    **Other steps.** Checkpoints cover PyMC's own steps, NUTS included, and any `CustomStep`. Any
    other step must declare all that it learns in its `sampling_state`, as numbers, text, numeric
    arrays, lists, tuples and dicts. nutpie is never picked unasked, since a checkpoint cannot
    repeat its draws.

    **PyMC's own loop.** These need the loop of `pm.sample`, and are refused beside `checkpoint` or
    `executor`: `callback`, `trace`, an external `nuts_sampler`, `keep_warning_stat`, `backend`,
    `blas_cores`, `progressbar_theme`, and population steps such as `DEMetropolis`.

    **Processes.** On macOS and under PyTensor's JAX mode, chains start in fresh processes, because
    a fork can crash or hang there. A script then needs ``if __name__ == "__main__":``, as it does
    on Windows. `mp_ctx` chooses another way to start them.
    """
    model = pm.modelcontext(model)
    processors = available_processors() if cores is None else cores
    check_counts(chains=chains, cores=processors, threads=1 if threads is None else threads)
    if cores is None:
        cores = min(chains, max(processors // (threads or 1), 1))
    steps, extra_steps = _as_list(kwargs.pop("step", None)), _as_list(extra_steps)
    given = kwargs | {"chains": chains, "sampler": sampler, "step": [*steps, *extra_steps]}
    if until not in ("parameters", "forecasts"):
        raise ValueError(f"until must be 'parameters' or 'forecasts', got {until!r}.")
    if until == "parameters" and forecast_error is not None:
        raise ValueError("forecast_error applies only with until='forecasts'.")
    if until == "forecasts" and forecast_error is None:
        forecast_error = FORECAST_ERROR
    with restoring_flags:
        draws, tune, rule = choose_lengths(
            model, given, draws, tune, max_draws, max_time, forecast_error
        )
    if sampler not in SWEEPS:
        raise ValueError(f"sampler must be one of {list(SWEEPS)}, got {sampler!r}.")
    if not kwargs.pop("return_inferencedata", True):
        raise ValueError("sample always returns a trace; use pm.sample for anything else.")
    if "target_accept" in kwargs:
        if "target_accept" in kwargs.get("nuts", {}):
            raise ValueError("target_accept was given twice: on its own, and in nuts.")
        kwargs["nuts"] = {"target_accept": kwargs.pop("target_accept"), **kwargs.get("nuts", {})}
    warn_of_stuck_paths(steps, model)
    check_convergence = kwargs.pop("compute_convergence_checks", True)
    kwargs["var_names"] = _stored_names(model, kwargs.get("var_names"), keep_paths)
    in_stretches = checkpoint is not None or executor is not None or rule is not None
    workers = 0 if executor is not None or 1 in (cores, chains) else min(cores, chains)
    while kwargs.get("trace") is None:
        try:
            _check_memory(model, kwargs, draws, tune, chains, workers, in_stretches)
            break
        except MemoryError:
            if rule is None or max_draws is not None or draws <= rule.first_look:
                raise
            rule.max_draws = draws = max(draws // 2, rule.first_look)
    if checkpoint is None and not check_data:
        raise ValueError("check_data=False has no effect without checkpoint=.")
    if checkpoint is not None and random_seed is None:
        random_seed = remembered_seed(checkpoint)
    mark_mixtures(model)
    chosen_starts = kwargs.get("initvals")
    starts_rng, chains_rng = get_random_generator(random_seed).spawn(2)

    taken = {value for step in steps for value in step.vars}
    swept = [value for value in claimed_variables(model) if value not in taken]
    if not swept and sampler != "default":
        raise ValueError(f"sampler={sampler!r} has no variable to update in this model.")
    bindings = bind(model, swept)
    default_moves = sampler == "default" and any(isinstance(b, Binding) for b in bindings)
    with restoring_flags, announcing_compilation(default_moves):
        served = [value for binding in bindings for value in binding.variables.values()]
        served += [v for found in find_factor_models(model) for v in found.free_blocks(swept)]
        first = None
        if bindings:
            with interpreted, postponing_collections():
                starts = dispersed_starts(model, chains, starts_rng, swept)
            kwargs["initvals"] = _initial_values(model, starts, kwargs.get("initvals"))
            first = starts[0]
        if swept:
            options = {"sampler": sampler, "quiet": True, **kwargs.pop(Sweep.name, {})}
            if "nuts" in kwargs and left_to_nuts(model, swept):
                options.setdefault("nuts", kwargs["nuts"])
            steps.append(Sweep(swept, model=model, initial_point=first, **options))
            taken.update(*(step.vars for step in (steps[-1], *extra_steps)))
            if "nuts" in options and taken.issuperset(model.continuous_value_vars):
                kwargs.pop("nuts", None)  # PyMC refuses them, having no NUTS of its own to assign
        spare = 1 if executor is not None else processors // min(cores, chains)
        give_threads(steps[-1:] if swept else [], first, threads, spare)
        steps += extra_steps
        kwargs |= {"draws": draws, "tune": tune, "chains": chains, "cores": cores}
        kwargs |= {"step": steps or None, "random_seed": chains_rng}
        kwargs["idata_kwargs"] = _with_dates_as_indexes(model, kwargs.get("idata_kwargs") or {})
        # Without NUTS, PyTensor only records draws, which is not worth a compilation.
        with interpreted if len(served) == len(model.value_vars) else nullcontext():
            if not in_stretches:
                idata = _sample_with_pymc(model, own_steps=bool(swept), **kwargs)
            else:
                idata = sample_in_stretches(
                    model,
                    checkpoint=checkpoint,
                    check_data=check_data,
                    executor=executor,
                    seed=random_seed,
                    chosen_starts=chosen_starts,
                    rule=rule,
                    **kwargs,
                )
        problems = [*sampler_problems(idata, model)]
    if rule is not None and rule.table is not None and rule.forecast_error and rule.met:
        idata["posterior"].attrs[SETTLED] = 1
    if check_convergence and rule is not None and rule.table is not None:
        problems += filter(None, [rule.failure(idata)])
    elif check_convergence:
        problems += convergence_problems(idata, model)
    for problem in problems:
        warnings.warn(problem, stacklevel=2)
    return idata


def _sample_with_pymc(model: Any, own_steps: bool, **arguments: Any) -> Trace:
    # PyMC 6 would pick nutpie if it is installed, whose draws no checkpoint can repeat.
    arguments["nuts_sampler"] = arguments.get("nuts_sampler") or "pymc"
    with Interrupt() as interrupt, ending_with_parent(safe_context(arguments)) as context:
        arguments["mp_ctx"] = context
        # Left alone, PyMC answers Ctrl-C by going on to the next chain.
        if own_steps and 1 in (arguments["cores"], arguments["chains"]):
            arguments["callback"] = interrupt.between_draws(arguments.get("callback"))
        try:
            idata = pm.sample(model=model, compute_convergence_checks=False, **arguments)
        except ValueError as error:
            if str(error).startswith("Not enough samples"):
                raise KeyboardInterrupt(NO_DRAWS_YET) from None
            raise
    chains, draws = (get_group(idata, "posterior").sizes.get(dim, 0) for dim in ("chain", "draw"))
    if not draws:
        raise KeyboardInterrupt(NO_DRAWS_YET)
    if chains * draws < arguments["chains"] * arguments["draws"]:
        warnings.warn(cut_short_message(chains, draws), stacklevel=3)
    return idata


def _with_dates_as_indexes(model: Any, idata_kwargs: Mapping[str, Any]) -> dict[str, Any]:
    """ArviZ copies every coordinate for each variable, which for loose dates takes seconds."""
    dates = {
        name: pd.Index(labels)
        for name, labels in model.coords.items()
        if labels and isinstance(labels[0], pd.Timestamp)
    }
    return {**idata_kwargs, "coords": dates | dict(idata_kwargs.get("coords") or {})}


def _as_list(steps: Any) -> list[Any]:
    return list(steps) if isinstance(steps, list | tuple) else [steps] if steps else []


def _check_memory(
    model: Any,
    arguments: Mapping[str, Any],
    draws: int,
    tune: int,
    chains: int,
    workers: int,
    in_stretches: bool,
) -> None:
    kept = chains * (draws if arguments.get("discard_tuned_samples", True) else tune + draws)
    held = kept if in_stretches else chains * (tune + draws)
    # pm.sample starts a process for every chain at once, whatever `cores` is.
    idle = chains - workers if workers and not in_stretches else 0
    sizes = {"held": held, "kept": kept, "processes": 1 + workers, "idle": idle}
    check_memory(model, arguments["var_names"], chains=chains, **sizes)


def _stored_names(model: Any, chosen: Any, keep_paths: bool) -> list[str]:
    paths = [rv.name for rv in regime_paths(model)]
    if chosen is None:
        chosen = [rv.name for rv in model.unobserved_RVs if rv.name not in paths] or paths
    return list(dict.fromkeys([*chosen, *(paths if keep_paths else ())]))


def _initial_values(model: Any, starts: list[Point], chosen: Any) -> list[dict[Any, Any]]:
    """Each start on the variables' own scales, except where the user has chosen values."""
    chosen = [chosen] * len(starts) if chosen is None or isinstance(chosen, Mapping) else chosen
    if len(chosen) != len(starts):
        raise ValueError(f"initvals has {len(chosen)} entries for {len(starts)} chains.")
    natural = Expressions(model, {rv.name: rv for rv in model.free_RVs})
    values = []
    for start, own in zip(starts, chosen, strict=True):
        names = [getattr(key, "name", key) for key in own or {}]
        names = [get_untransformed_name(n) if is_transformed_name(n) else n for n in names]
        dispersed = {name: value for name, value in natural(start).items() if name not in names}
        values.append({**dispersed, **(own or {})})
    return values
