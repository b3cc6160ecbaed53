"""The paper's step 3 (eqs. 35-37): the atoms given their members."""

from pymc_msgarch.inputs.shifts import SHIFTS
from pymc_msgarch.kernels.gibbs.atoms import update_atoms
from pymc_msgarch.kernels.state import Free, Panel, Prior, State
from pymc_msgarch.steps.base import PanelStep
from pymc_msgarch.steps.binding.structure import ATOMS


class AtomStep(PanelStep):
    """Draw each occupied atom given its members, and each empty one from the base measure.

    The means are conjugate, and the variance terms are slice sampled.
    """

    name = "atoms"
    shifts = tuple(SHIFTS)
    blocks = ATOMS
    statistics = ("occupied_atoms",)

    def run(self, panel: Panel, state: State, prior: Prior, free: Free) -> dict[str, float]:
        update_atoms(state, prior, free, self.rng)
        return {"occupied_atoms": sum(len(set(own)) for own in state.cluster.T.tolist())}
