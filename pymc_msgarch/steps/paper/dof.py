"""The degrees of freedom of Student-t shocks, given the paths."""

from pymc_msgarch.inputs.shifts import SHIFTS
from pymc_msgarch.kernels.gibbs.shock_parameters import update_shock
from pymc_msgarch.kernels.shocks.parameters import SHOCK_PARAMETERS
from pymc_msgarch.kernels.state import Free, Panel, Prior, State
from pymc_msgarch.steps.base import PanelStep


class DofStep(PanelStep):
    """Slice sample the panel's `log(dof - 2)`, and any skew."""

    name = "dof"
    shifts = tuple(SHIFTS)
    blocks = SHOCK_PARAMETERS

    def run(self, panel: Panel, state: State, prior: Prior, free: Free) -> dict[str, float]:
        update_shock(panel, state, prior, free, self.rng)
        return {}
