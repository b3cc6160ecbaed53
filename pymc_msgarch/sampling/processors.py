"""How many threads each chain gets."""

from typing import Any

from pymc_msgarch.compat.pymc import flatten_steps
from pymc_msgarch.steps.default.integrated import IntegratedStep

# A sweep's serial part leaves little to gain from more, or from fewer observations a thread.
_MOST_THREADS, _CELLS_A_THREAD = 4, 5000


def give_threads(sweeps: list[Any], point: Any, threads: int | None, spare: int) -> None:
    """Set the threads of the sweeps' steps: as asked, or else up to `spare` where they pay."""
    methods = [step for sweep in sweeps for step in flatten_steps(sweep)]
    steps = [step for step in methods if isinstance(step, IntegratedStep)]
    if not steps and threads not in (None, 1):
        raise ValueError("threads= needs the default sampler, on a panel with clustered priors.")
    for step in steps:
        cells = step.binding.read(point)[0].returns.size
        step.threads = (
            threads or step.threads or min(spare, _MOST_THREADS, cells // _CELLS_A_THREAD)
        )
