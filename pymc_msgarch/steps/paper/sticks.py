"""The paper's steps 1 and 6 (eqs. 29-30, appendix A.6): the sticks, then the allocations."""

from pymc_msgarch.inputs.shifts import SHIFTS
from pymc_msgarch.kernels.gibbs.allocations import update_allocations
from pymc_msgarch.kernels.gibbs.sticks import update_sticks
from pymc_msgarch.kernels.state import Free, Panel, Prior, State
from pymc_msgarch.steps.base import PanelStep

# The share of draws on the last component beyond which the truncation shapes the posterior.
MOST_TRUNCATION_SHARE = 0.05


def truncation_message(share: float, truncation: int) -> str:
    """The warning for a share of draws on the last component above `MOST_TRUNCATION_SHARE`."""
    return (
        f"In {share:.0%} of the draws a series sits on the last of the {truncation} components, "
        "so the truncation limits the clustering. Build the model with a larger truncation."
    )


class SticksStep(PanelStep):
    r"""Draw the Pitman-Yor sticks, then the allocations through fresh slice variables.

    With :math:`n_h` series on component :math:`h`,

    .. math:: V_h \sim \mathrm{Beta}(1 - \nu + n_h,\ \psi + \nu h + n_{h+1} + \dots + n_H)

    Each series then draws :math:`u \sim U(0, W_{own})`, and chooses among the components with
    :math:`W_h > u` in proportion to the density of its terms around their atoms.
    """

    name = "sticks"
    shifts = tuple(SHIFTS)
    blocks = ("sticks", "cluster")
    statistics = ("allocation_change",)
    warns = True

    def run(self, panel: Panel, state: State, prior: Prior, free: Free) -> dict[str, float]:
        update_sticks(state, prior, free, self.rng)
        changed = update_allocations(state, prior, free, self.rng)
        for series, sticks in self.binding.label_groups(state):
            group = state._replace(
                members=state.members[series], cluster=state.cluster[series], sticks=sticks
            )
            share = update_allocations(group, prior, self.binding.free, self.rng)
            state.cluster[series] = group.cluster
            changed += share * len(series) / len(state.cluster)
        last = state.sticks.shape[1]
        share = self.running_mean(free.cluster and 0 < last == state.cluster.max())
        if share > MOST_TRUNCATION_SHARE:
            self.warn(truncation_message(share, last + 1))
        return {"allocation_change": changed}
