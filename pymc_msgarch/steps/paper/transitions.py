"""The paper's step 2 (eqs. 31-34): the transition rows and their common mean."""

from pymc_msgarch.inputs.shifts import SHIFTS
from pymc_msgarch.kernels.gibbs.transitions import update_transitions
from pymc_msgarch.kernels.model.coordinates import natural_parameters
from pymc_msgarch.kernels.state import Free, Panel, Prior, State
from pymc_msgarch.steps.base import PanelStep


class TransitionStep(PanelStep):
    r"""Update the common rows with the series' rows integrated out, then draw those.

    With :math:`n_{ik}` the counts of series i's moves out of regime k,

    .. math:: P_{ik} \sim \mathrm{Dirichlet}(\phi R_k + n_{ik})

    A `transition_shift` spoils that conjugacy. Only the common rows are then updated here, given
    the series' rows, which `IntegratedStep` moves.
    """

    name = "transitions"
    shifts = tuple(SHIFTS)
    blocks = ("transition", "common_transition")
    statistics = ("mean_stay",)

    def run(self, panel: Panel, state: State, prior: Prior, free: Free) -> dict[str, float]:
        free = free._replace(rows=free.rows and not panel.shifts.transition.size)
        update_transitions(panel, state, prior, free, self.rng)
        transition = natural_parameters(state, prior).transition
        return {"mean_stay": transition.diagonal(axis1=1, axis2=2).mean()}
