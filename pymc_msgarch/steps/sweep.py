"""The steps of each sampler, in order, with their options. Those with nothing free are left out."""

from typing import Any

from pymc_msgarch.steps.default.integrated import IntegratedStep
from pymc_msgarch.steps.default.lookahead import LookaheadPathStep
from pymc_msgarch.steps.paper.atoms import AtomStep
from pymc_msgarch.steps.paper.dof import DofStep
from pymc_msgarch.steps.paper.garch_terms import GarchStep
from pymc_msgarch.steps.paper.klaassen import KlaassenPathStep
from pymc_msgarch.steps.paper.means import MeanStep
from pymc_msgarch.steps.paper.sticks import SticksStep
from pymc_msgarch.steps.paper.transitions import TransitionStep

Sweeps = dict[str, list[tuple[Any, dict[str, Any]]]]

SWEEPS: Sweeps = {
    "default": [
        # `IntegratedStep` redraws every path anyway; this reports the proposal's acceptance rate.
        (LookaheadPathStep, {"share": 0.125}),
        (SticksStep, {}),
        (TransitionStep, {}),
        (AtomStep, {}),
        (DofStep, {}),
        (IntegratedStep, {}),
    ],
    "paper": [
        (SticksStep, {}),
        (TransitionStep, {}),
        (AtomStep, {}),
        (MeanStep, {}),
        (GarchStep, {}),
        (KlaassenPathStep, {}),
        (DofStep, {}),
    ],
}
# Under priors of the user's own, the package updates only the paths.
PATH_SWEEPS: Sweeps = {**SWEEPS, "default": [(LookaheadPathStep, {})]}
