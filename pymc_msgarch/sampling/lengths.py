"""How long `sample` tunes, and how many draws it makes where `stopping` cannot decide."""

from collections.abc import Mapping
from typing import Any

from pymc_msgarch.compat.pymc import (
    PopulationArrayStepShared,
    flatten_steps,
    may_be_assigned,
    step_methods,
)
from pymc_msgarch.distributions.msgarch import MSGARCHRV
from pymc_msgarch.inputs.arguments import check_counts
from pymc_msgarch.sampling.checks import checked_names
from pymc_msgarch.sampling.long_runs.stretches import needs_pymc_loop
from pymc_msgarch.sampling.stopping import StoppingRule
from pymc_msgarch.steps.assignment import claimed_variables
from pymc_msgarch.steps.base import ChainStep
from pymc_msgarch.steps.binding.graph import is_a, random_parents
from pymc_msgarch.steps.binding.settings import setting_expressions
from pymc_msgarch.steps.binding.structure import find_panels
from pymc_msgarch.trace.mixing import LEFT_OUT

_LEAST_DRAWS, _MOST_DRAWS = 600, 3000
# Long series pin their parameters down, so they change cluster less often and need more sweeps.
_DRAWS_A_PERIOD = 2.0
# A few series say little about a regime, so its parameters roam; and their sweeps are cheap.
_DRAWS_TIMES_SERIES = 18_000
# Draws times cells: a few minutes a chain. A panel too large for that gets the usual number.
_MOST_WORK, _USUAL_DRAWS = 9e7, 1000
_SHORT_TUNING, _LONG_TUNING = 150, 1000
_MOST_TUNING = 10**9  # it is not always stored, so memory does not bound it
# Fat tails or a least stay leave single series with several modes, which take longer to visit.
_PATIENCE = 2


def choose_lengths(
    model: Any,
    arguments: Mapping[str, Any],
    draws: int | None,
    tune: int | None,
    max_draws: int | None,
    max_time: Any,
    forecast_error: float | None = None,
) -> tuple[int, int, StoppingRule | None]:
    """The most draws and the tuning for a call of `sample`, and any rule that stops it sooner."""
    rule = None
    if draws is None and can_extend(model, arguments, arguments["step"]):
        rule = StoppingRule.of(model, max_draws, max_time, forecast_error)
        draws = rule.max_draws
    elif max_draws is not None or max_time is not None or forecast_error is not None:
        raise ValueError(
            "max_draws and max_time cap a run that goes on until it converges, and until= ends "
            "it. This one has a fixed length: it gives draws, one chain or sampler='paper', "
            "stores too little to be judged, or has an argument or a step that needs the loop of "
            "pm.sample."
        )
    draws = default_draws(model) if draws is None else draws
    tune = default_tune(model, arguments["sampler"]) if tune is None else tune
    check_counts(draws=draws)
    if tune != 0:
        check_counts(tune=tune)
    if tune > _MOST_TUNING:
        raise ValueError(
            f"Tuning is limited to {_MOST_TUNING:,} sweeps. "
            "Ask for fewer draws, tuning draws or chains."
        )
    return draws, tune, rule


def _all_ours(model: Any) -> bool:
    return len(claimed_variables(model)) == len(model.value_vars)


def _patience(model: Any) -> int:
    for structure in find_panels(model):
        stays = setting_expressions(structure, ("min_stay",)).values()
        free_to_leave = not random_parents(model, stays) and not any(
            stay.eval(mode="FAST_COMPILE").any() for stay in stays
        )
        if "dof" in structure.known or not free_to_leave:
            return _PATIENCE
    return 1


def can_extend(model: Any, arguments: Mapping[str, Any], steps: list[Any]) -> bool:
    """Whether a call of `sample` with these arguments can run until it converges."""
    if arguments.get("chains") == 1 or arguments.get("sampler", "default") != "default":
        return False
    if needs_pymc_loop(arguments):
        return False
    if (stored := arguments.get("var_names")) is not None:
        judged = (name for name in checked_names(model) if name.rpartition("::")[2] not in LEFT_OUT)
        if not set(judged) <= set(stored):
            return False
    # Chains take turns on one set of steps, so each step must declare all that it remembers.
    kinds = [type(method) for step in steps for method in flatten_steps(step)]
    foreign = [kind for kind in step_methods() if not _declares_state(kind)]
    kinds += [kind for kind in foreign for rv in model.free_RVs if may_be_assigned(kind, rv)]
    return all(map(_declares_state, kinds))


def _declares_state(kind: type) -> bool:
    known = kind.__module__.partition(".")[0] in ("pymc", "pymc_msgarch")
    return (known or issubclass(kind, ChainStep)) and not issubclass(
        kind, PopulationArrayStepShared
    )


def default_draws(model: Any) -> int:
    """Draws a chain, in whole hundreds: the most that any of the model's panels calls for."""
    wanted = [float(_LEAST_DRAWS if _all_ours(model) else _USUAL_DRAWS)]
    for rv in model.observed_RVs:
        if is_a(rv, MSGARCHRV):
            shape = rv.shape.eval(mode="FAST_COMPILE")
            needed = max(_DRAWS_A_PERIOD * shape[-1], _DRAWS_TIMES_SERIES / shape[:-1].prod())
            affordable = max(_patience(model) * _MOST_WORK / shape.prod(), _USUAL_DRAWS)
            wanted.append(min(needed, affordable, _MOST_DRAWS))
    return 100 * int(max(wanted) // 100)


def default_tune(model: Any, sampler: str) -> int:
    """The default sweep learns its proposals quickly. NUTS and the paper's updates need longer."""
    return (
        _patience(model) * _SHORT_TUNING
        if _all_ours(model) and sampler == "default"
        else _LONG_TUNING
    )
