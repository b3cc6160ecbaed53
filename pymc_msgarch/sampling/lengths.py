"""How long `sample` runs unless told. The rules read the model's shape, never the draws."""

from typing import Any

from pymc_msgarch.distributions.msgarch import MSGARCHRV
from pymc_msgarch.steps.assignment import claimed_variables
from pymc_msgarch.steps.graph import is_a

_LEAST_DRAWS, _MOST_DRAWS = 1000, 3000
# Long series pin their parameters down, so they change cluster less often and need more sweeps.
_DRAWS_A_PERIOD = 2.5
# A few series say little about a regime, so its parameters roam; and their sweeps are cheap.
_DRAWS_TIMES_SERIES = 28_000
# Draws times cells: a few minutes a chain. A panel too large for that gets the least.
_MOST_WORK = 1.1e8
_SHORT_TUNING, _LONG_TUNING = 200, 1000


def default_draws(model: Any) -> int:
    """Draws a chain, in whole hundreds: the most that any of the model's panels calls for."""
    wanted = [float(_LEAST_DRAWS)]
    for rv in model.observed_RVs:
        if is_a(rv, MSGARCHRV):
            shape = rv.shape.eval(mode="FAST_COMPILE")
            needed = max(_DRAWS_A_PERIOD * shape[-1], _DRAWS_TIMES_SERIES / shape[:-1].prod())
            wanted.append(min(needed, _MOST_WORK / shape.prod(), _MOST_DRAWS))
    return 100 * int(max(wanted) // 100)


def default_tune(model: Any, sampler: str) -> int:
    """The default sweep learns its proposals quickly. NUTS and the paper's updates need longer."""
    all_ours = len(claimed_variables(model)) == len(model.value_vars)
    return _SHORT_TUNING if all_ours and sampler == "default" else _LONG_TUNING
