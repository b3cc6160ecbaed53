"""The second half of the paper's step 4 (eqs. 40-50): the variance terms given the paths."""

from pymc_msgarch.kernels.gibbs.garch_terms import update_garch_terms
from pymc_msgarch.kernels.state import TERMS, Free, Panel, Prior, State
from pymc_msgarch.steps.base import PanelStep


class GarchStep(PanelStep):
    """Move each series' variance terms by Metropolis, with the ARMA-approximation proposal."""

    name = "garch"
    blocks = TERMS[1:]
    statistics = ("garch_acceptance",)

    def run(self, panel: Panel, state: State, prior: Prior, free: Free) -> dict[str, float]:
        return {"garch_acceptance": update_garch_terms(panel, state, prior, free, self.rng)}
