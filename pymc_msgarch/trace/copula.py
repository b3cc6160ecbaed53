"""The copula that `with_comovement` adds to a trace."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from pymc_msgarch.compat.arviz import Trace, get_group
from pymc_msgarch.compat.roles import COPULA, group_of
from pymc_msgarch.kernels.comovement.copula import linear_correlation
from pymc_msgarch.kernels.comovement.dynamics import COMPONENTS, Dynamics, blend
from pymc_msgarch.kernels.numerics.jit import Floats
from pymc_msgarch.trace.fit import Fit

NO_COMOVEMENT = (
    "The fit has no co-movement, so its series count as independent. Add it with "
    "joint = pymc_msgarch.with_comovement(idata), and go on from joint."
)


# All pairs' mean correlation, and the minimum-variance portfolio's return over its forecast sd.
_BY_PERIOD = ("mean_correlation", "minimum_variance_score")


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

    def as_group(self, fit: Fit, sd: Floats, before: xr.Dataset | None = None) -> xr.Dataset:
        """`sd` is the (N, T) predictive one. `before` is the group of the first periods, if any."""
        known: Any = [[], []]
        if before is not None and all(name in before for name in _BY_PERIOD):
            known = [before[name].values for name in _BY_PERIOD]
        found = [
            self._summaries(matrices, fit.returns[:, batch].T, sd[:, batch].T)
            for batch, matrices in self.correlations(range(len(known[0]), len(self.scores)))
        ]
        variables = {
            "static": (("series", "other_series"), self.static),
            "weights": ("component", self.weights),
            "dof": self.dof,
            "linearity": ("series", self.linearity),
            "scores": (("series", "time"), self.scores.T),
            "sd": (("series", "time"), sd),
            **{
                name: ("time", x)
                for name, x in zip(_BY_PERIOD, np.hstack([np.array(known), *found]), strict=True)
            },
        }
        labels = {"series": fit.series, "other_series": fit.series, "time": fit.time}
        coords = {dim: index.rename(dim) for dim, index in labels.items()}
        return xr.Dataset(variables, coords | {"component": list(COMPONENTS)})

    def _summaries(self, matrices: Floats, returns: Floats, sd: Floats) -> Floats:
        """Those of `_BY_PERIOD`. A period's portfolio holds the series that have a return in it."""
        n_series, held = len(self.static), ~np.isnan(returns)
        mean = (matrices.sum(axis=(1, 2)) - n_series) / (n_series * (n_series - 1) or np.nan)
        both, ones = held[:, :, None] & held[:, None], np.where(held, 1.0 / sd, 0.0)
        linear = np.where(both, linear_correlation(matrices, self.linearity), np.eye(n_series))
        weights = np.linalg.solve(linear, ones[..., None])[..., 0] * ones
        total = np.where(held.any(axis=1), weights.sum(axis=1), np.nan)
        return np.array([mean, np.nansum(weights * returns, axis=1) / np.sqrt(total)])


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
