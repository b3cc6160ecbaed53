"""The copula that `with_comovement` adds to a trace."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from pymc_msgarch.analysis.trace.fit import Fit
from pymc_msgarch.compat.arviz import Trace, get_group
from pymc_msgarch.compat.roles import COPULA, group_of
from pymc_msgarch.kernels.comovement.dynamics import COMPONENTS, Dynamics, blend
from pymc_msgarch.kernels.numerics.jit import Floats

NO_COMOVEMENT = (
    "The fit has no co-movement, so its series count as independent. Add it with "
    "joint = pymc_msgarch.with_comovement(idata), and go on from joint."
)


@dataclass(frozen=True)
class Copula:
    """A fitted copula, with the data that its correlations have seen."""

    static: Floats  # (N, N)
    weights: Floats  # of `COMPONENTS`
    dof: float
    linearity: Floats  # (N,) the correlation of each series' standardised return and t score
    scores: Floats  # (T, N) normal scores

    def at_end(self) -> Dynamics:
        """The dynamics after the data."""
        dynamics = Dynamics(self.static)
        dynamics.observe(self.scores)
        return dynamics

    def correlations(self, periods: Any) -> Iterator[tuple[Any, Floats]]:
        """These rising periods in batches, each with its (B, N, N) matrices."""
        for batch, parts in Dynamics(self.static).through(self.scores, periods):
            yield batch, blend(self.weights, parts)

    def as_group(self, fit: Fit, sd: Floats, known: Any = ()) -> xr.Dataset:
        """`sd` is the (N, T) predictive one, and `known` the first periods' mean correlations."""
        n_series, later = len(self.static), range(len(known), len(self.scores))
        sums = np.concatenate(
            [matrices.sum(axis=(1, 2)) for _, matrices in self.correlations(later)]
        )
        mean = (sums - n_series) / (n_series * (n_series - 1) or np.nan)
        variables = {
            "static": (("series", "other_series"), self.static),
            "weights": ("component", self.weights),
            "dof": self.dof,
            "linearity": ("series", self.linearity),
            "scores": (("series", "time"), self.scores.T),
            "sd": (("series", "time"), sd),
            "mean_correlation": ("time", np.append(known, mean)),
        }
        labels = {"series": fit.series, "other_series": fit.series, "time": fit.time}
        coords = {dim: index.rename(dim) for dim, index in labels.items()}
        return xr.Dataset(variables, coords | {"component": list(COMPONENTS)})


def copula_group(idata: Trace, fit: Fit) -> xr.Dataset | None:
    """The fit's, in the order of its series; None if it has no co-movement."""
    group = get_group(idata, group_of(COPULA, fit.prefix))
    if not group:
        return None
    if not fit.series.isin(group.get_index("series")).all() or group.sizes["time"] != len(fit.time):
        raise ValueError("The co-movement is for other returns. Call with_comovement again.")
    return group.sel(series=fit.series.values, other_series=fit.series.values)


def read_copula(idata: Trace, fit: Fit) -> Copula | None:
    """None if the fit has no co-movement."""
    if (group := copula_group(idata, fit)) is None:
        return None
    static, weights, linearity = (group[name].values for name in ("static", "weights", "linearity"))
    scores = group["scores"].transpose("time", "series").values
    return Copula(static, weights, group["dof"].item(), linearity, scores)
