"""How a bare `pm.sample()` finds the steps: one class claims every variable and orders them."""

from collections.abc import Mapping
from typing import Any

import pymc as pm
from pymc.util import get_value_vars_from_user_vars
from pytensor.tensor.random.basic import CategoricalRV

from pymc_msgarch.compat.pymc import BlockedStep, Competence, CompoundStep, register_step
from pymc_msgarch.distributions.base import ClaimedVariable, Tensor
from pymc_msgarch.distributions.markov_path import MarkovPathRV
from pymc_msgarch.distributions.msgarch import MSGARCHRV
from pymc_msgarch.distributions.sticks import AllocationRV
from pymc_msgarch.kernels.numerics.jit import postponing_collections
from pymc_msgarch.steps.binding.graph import Point, is_a, step_advice
from pymc_msgarch.steps.binding.hierarchy import Binding, bind
from pymc_msgarch.steps.binding.structure import find_panels, regime_paths
from pymc_msgarch.steps.comovement import ComovementStep, find_factor_models
from pymc_msgarch.steps.default.hyperparameters import hyperparameter_steps
from pymc_msgarch.steps.default.shifts import shift_steps
from pymc_msgarch.steps.forward_backward import ForwardBackwardStep, conjugate_matrix
from pymc_msgarch.steps.mixture.marks import mark_mixtures
from pymc_msgarch.steps.mixture.step import MixtureStep, find_mixtures
from pymc_msgarch.steps.notices import announcing_compilation, note_stored_paths
from pymc_msgarch.steps.prior_draws import PriorDrawStep, unused_variables
from pymc_msgarch.steps.sweep import PATH_SWEEPS, SWEEPS


class Sweep(BlockedStep):
    """All the steps for this package's variables, in order, as one flat `CompoundStep`.

    `pm.sample` builds it unasked, and passes on the options in its `msgarch={...}` argument.

    Parameters
    ----------
    vars : list of random variables, optional
        By default all that come from this package's distributions. Others are held fixed.
    sampler : {"default", "paper"}
        "paper" runs the paper's six updates alone.
    nuts : dict, optional
        Options of the NUTS that takes those of `vars` which no other step can.
    quiet : bool
        Leave out the note on the memory that stored paths take.
    model : pymc.Model, optional
    **options : dict
        Keyword arguments for single steps, under their `name`.
    """

    name = "msgarch"

    def __new__(
        cls,
        vars: Any = None,
        *,
        sampler: str = "default",
        nuts: Mapping[str, Any] | None = None,
        quiet: bool = False,
        model: Any = None,
        initial_point: Point | None = None,
        compile_kwargs: Any = None,
        **options: Mapping[str, Any],
    ) -> Any:
        model = pm.modelcontext(model)
        if sampler not in SWEEPS:
            raise ValueError(f"sampler must be one of {list(SWEEPS)}, got {sampler!r}.")
        mark_mixtures(model)
        values = claimed_variables(model) if vars is None else vars
        values = get_value_vars_from_user_vars(values, model)
        bindings = bind(model, values)
        if initial_point is not None and not quiet:
            note_stored_paths(bindings, initial_point)
        steps = [step for binding in bindings for step in _steps(binding, sampler, options)]
        steps += [
            ComovementStep(values, found, model=model)
            for found in find_factor_models(model)
            if found.free_blocks(values)
        ]
        loose = _loose_steps(model, values, options)
        if rest := left_to_nuts(model, values):
            loose.insert(0, pm.NUTS(rest, model=model, **nuts or {}))
        elif nuts:
            raise ValueError("nuts has no effect, since this sweep leaves no variable to NUTS.")
        names = {step.name for step in (*steps, *loose)}
        if unknown := set(options) - names:
            raise ValueError(
                f"No step is called {sorted(unknown)}; this sweep has {sorted(names)}."
            )
        if sampler == "default":
            steps += hyperparameter_steps(model, bindings, initial_point, steps)
            steps += shift_steps(model, bindings, initial_point)
        if initial_point is not None:
            default_moves = any(step.name == "integrated" for step in steps)
            with announcing_compilation(default_moves), postponing_collections():
                for step in steps:
                    step.warm_up(initial_point)
        steps += loose
        if not steps:
            raise ValueError("The model has no free variable for the steps of pymc_msgarch.")
        return CompoundStep(steps)

    @staticmethod
    def competence(var: Tensor, has_grad: bool) -> Any:
        model = pm.Model.get_context(error_if_none=False)
        if model is not None and var in model.root.free_RVs:
            # PyMC gives `target_accept` and its like only to a NUTS that it has assigned itself.
            value, values = model.root.rvs_to_values[var], claimed_variables(model.root)
            claimed = value in values and value not in left_to_nuts(model.root, values)
        else:
            claimed = is_a(var, ClaimedVariable)
        return Competence.IDEAL if claimed else Competence.INCOMPATIBLE


def claimed_variables(model: Any) -> list[Tensor]:
    """The value variables that `Sweep` takes. Sticks under a marginalised mixture are NUTS's."""
    needs_steps = any(is_a(rv, MSGARCHRV) or is_a(rv, AllocationRV) for rv in model.basic_RVs)
    others = set()
    if any(is_a(rv, CategoricalRV) for rv in model.free_RVs):
        panels = [panel for panel in find_panels(model) if "cluster" in panel.known]
        others = {panel.blocks["cluster"] for panel in panels}
    others |= {found.blocks[role] for found in find_factor_models(model) for role in found.known}
    return [
        model.rvs_to_values[rv]
        for rv in model.free_RVs
        if (is_a(rv, ClaimedVariable) and (needs_steps or rv.dtype != "float64")) or rv in others
    ]


def _steps(binding: Any, sampler: str, options: Mapping[str, Any]) -> list[Any]:
    if sampler == "paper" and binding.shifts:
        raise ValueError(f"The paper's sampler takes no {binding.shifts[0]}; use the default one.")
    model, sweeps = binding.structure.model, SWEEPS if isinstance(binding, Binding) else PATH_SWEEPS
    return [
        step_type(model=model, binding=binding, **{**defaults, **options.get(step_type.name, {})})
        for step_type, defaults in sweeps[sampler]
        if step_type.variables_in(binding)
    ]


def _outside_panels(
    model: Any, values: list[Tensor]
) -> tuple[list[Tensor], Any, Any, list[Tensor]]:
    """Of those in no panel or factor model: the unused, each mixture's, each path's, the rest."""
    structures = (*find_panels(model), *find_factor_models(model))
    served = {value for found in structures for value in found.free_blocks(values).values()}
    loose = [value for value in values if value not in served]
    unused = unused_variables(model, loose) if loose else []
    mixtures = find_mixtures(model, [value for value in loose if value not in unused])
    taken = {*unused, *(model.rvs_to_values[rv] for mixture in mixtures for rv in mixture)}
    paths = _own_paths(model, [value for value in loose if value not in taken])
    taken.update(*paths)
    return unused, mixtures, paths, [value for value in loose if value not in taken]


def _own_paths(model: Any, values: list[Tensor]) -> list[list[Tensor]]:
    """Each `MarkovPath` that is no `MSGARCH` variable's states, with its matrix if conjugate."""
    found, states = [], regime_paths(model)
    for rv in map(model.values_to_rvs.get, values):
        if is_a(rv, MarkovPathRV) and rv not in states:
            own = [model.rvs_to_values.get(x) for x in (rv, conjugate_matrix(model, rv))]
            found.append([value for value in own if value in values])
    return found


def left_to_nuts(model: Any, values: list[Tensor]) -> list[Tensor]:
    """The continuous ones among these value variables that none of our steps can update."""
    return [value for value in _outside_panels(model, values)[-1] if value.dtype == "float64"]


def _loose_steps(model: Any, values: list[Tensor], options: Mapping[str, Any]) -> list[Any]:
    """Our steps for the claimed variables that belong to no panel."""
    unused, mixtures, paths, rest = _outside_panels(model, values)
    if discrete := [model.values_to_rvs[value] for value in rest if value.dtype != "float64"]:
        raise ValueError(
            f"pymc_msgarch has no step for {[rv.name for rv in discrete]} as this model uses it. "
            "As the states of an MSGARCH variable, a MarkovPath needs one path a series. "
            f"Otherwise pass a sampler that reads the whole model: {step_advice(discrete)}."
        )
    steps = [MixtureStep(own, model=model, **options.get(MixtureStep.name, {})) for own in mixtures]
    steps += [ForwardBackwardStep(own, model=model) for own in paths]
    return [*steps, PriorDrawStep(unused, model=model)] if unused else steps


register_step(Sweep)
ClaimedVariable.step = Sweep
