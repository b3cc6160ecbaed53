"""The paper's step 5 (eqs. 51-57): the paths, by forward filtering and backward sampling."""

from typing import Any

from pymc_msgarch.inputs.arguments import check_counts
from pymc_msgarch.kernels.gibbs.klaassen import update_paths
from pymc_msgarch.kernels.numerics.jit import Paths
from pymc_msgarch.kernels.state import Panel, Parameters
from pymc_msgarch.steps.base import PathStep


class KlaassenPathStep(PathStep):
    """Propose paths from Klaassen's filter, and correct them by Metropolis.

    The filter averages away a regime's effect on later variances, so on long series of real
    returns whole paths are almost never accepted.

    Parameters
    ----------
    vars : list of random variables, optional
        One `MarkovPath`.
    block_length : int, optional
        Propose this many periods at a time. By default the whole path, as in the paper.
    """

    name = "klaassen_paths"

    def __init__(self, vars: Any = None, *, block_length: int | None = None, **kwargs: Any) -> None:
        if block_length is not None:
            check_counts(block_length=block_length)
        self.block_length = block_length
        super().__init__(vars, **kwargs)

    def run(self, panel: Panel, parameters: Parameters, paths: Paths) -> dict[str, float]:
        block_length = int(self.block_length or paths.shape[1])
        accepted, changed = update_paths(panel, parameters, paths, block_length, self.rng)
        return {"path_acceptance": accepted, "path_change": changed}
