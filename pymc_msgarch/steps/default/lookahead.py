"""The default path step: paths drawn forwards, guided by a table of what comes after."""

import math
from typing import Any

import numpy as np

from pymc_msgarch.inputs.shifts import SHIFTS
from pymc_msgarch.kernels.lookahead.importance_sample import empty_sample
from pymc_msgarch.kernels.lookahead.update import LEAST_NODES, first_grid, tune_grid, update_paths
from pymc_msgarch.kernels.numerics.jit import Paths
from pymc_msgarch.kernels.numerics.lanes import WIDTH
from pymc_msgarch.kernels.state import Panel, Parameters
from pymc_msgarch.steps.base import PathStep


class LookaheadPathStep(PathStep):
    """Propose whole paths from the look-ahead grid, and correct them by Metropolis.

    The correction makes the step exact whatever the grid; a finer one is only accepted more often.

    Parameters
    ----------
    vars : list of random variables, optional
        One `MarkovPath`.
    nodes : int, optional
        Grid nodes: 8, or a multiple of 16. By default each series' number is tuned.
    share : float
        The share of the series, picked at random, that each call updates.
    """

    name = "lookahead_paths"
    shifts = tuple(SHIFTS)
    statistics = (*PathStep.statistics, "path_nodes")

    def __init__(
        self, vars: Any = None, *, nodes: int | None = None, share: float = 1.0, **kwargs: Any
    ) -> None:
        if nodes not in (None, LEAST_NODES) and (nodes < WIDTH or nodes % WIDTH):
            raise ValueError(
                f"nodes must be {LEAST_NODES} or a multiple of {WIDTH}, got {nodes!r}."
            )
        if not 0 < share <= 1:
            raise ValueError(f"share must be above 0 and at most 1, got {share!r}.")
        self.nodes, self.share = nodes, share
        super().__init__(vars, **kwargs)

    def run(self, panel: Panel, parameters: Parameters, paths: Paths) -> dict[str, float]:
        n_series, n_periods = paths.shape
        grid = self.adaptation.setdefault("grid", first_grid(n_series))
        nodes = np.full(n_series, self.nodes, np.int64) if self.nodes else grid["nodes"]
        sample = empty_sample(n_periods, parameters.terms.shape[1], int(nodes.max()))
        chosen = self.rng.permutation(n_series)[: math.ceil(self.share * n_series)]
        accepted, changed, variances = update_paths(
            panel, parameters, paths, chosen, nodes, sample, self.rng
        )
        if self.tune:
            tune_grid(grid, variances, chosen)
        return {"path_acceptance": accepted, "path_change": changed, "path_nodes": nodes.mean()}
