"""The first half of the paper's step 4 (eqs. 38-39): the regime means given the paths."""

from pymc_msgarch.kernels.gibbs.means import update_means
from pymc_msgarch.kernels.state import Free, Panel, Prior, State
from pymc_msgarch.steps.base import PanelStep


class MeanStep(PanelStep):
    """Move each series' means by Metropolis, with the paper's mixture proposal.

    The proposal is shaped by the normal conditional that would hold if the variances stood still.
    """

    name = "means"
    blocks = ("mu",)
    statistics = ("mean_acceptance",)

    def run(self, panel: Panel, state: State, prior: Prior, free: Free) -> dict[str, float]:
        return {"mean_acceptance": update_means(panel, state, prior, free, self.rng)}
