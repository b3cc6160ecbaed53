"""The sampled partitions of a trace, from a panel or from any other `Allocation`."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from pymc_msgarch.compat.arviz import Trace, get_group
from pymc_msgarch.compat.roles import ALLOCATION_MARK, COMOVEMENT, group_of, marked
from pymc_msgarch.kernels.numerics.jit import Ints
from pymc_msgarch.trace.convergence import warn_unless_converged
from pymc_msgarch.trace.copula import NO_COMOVEMENT
from pymc_msgarch.trace.fit import Fit, panel_names, read_fit, thin


@dataclass(frozen=True)
class Allocations:
    """D draws of K partitions of N members. A plain mixture has one, which counts as regime 0."""

    cluster: Ints  # (D, N, K)
    series: pd.Index
    name: str  # of the variable in the trace
    fit: Fit | None  # the panel, if they are a panel's
    comovement: xr.Dataset | None = None  # its groups' draws, if they are those

    @property
    def regimes(self) -> pd.Index:
        return pd.RangeIndex(self.cluster.shape[2], name="regime")

    def label(self, values: np.ndarray, *dims: str) -> xr.DataArray:
        """Label an array; series and regime dims get their coordinates."""
        known = {"series": self.series, "regime": self.regimes}
        return xr.DataArray(values, {dim: known[dim] for dim in dims if dim in known}, dims)


def read_allocations(
    idata: Trace, *, panel: str | None = None, max_draws: int | None = None, by: str = "dynamics"
) -> Allocations:
    """`panel` names a panel, or else an allocation variable. It is needed only to choose."""
    if by not in ("dynamics", COMOVEMENT):
        raise ValueError(f'by must be "dynamics" or "comovement", got {by!r}.')
    if by == COMOVEMENT:
        fit = read_fit(idata, panel=panel, max_draws=1)
        if not (groups := get_group(idata, name := group_of(COMOVEMENT, fit.prefix))):
            raise ValueError(NO_COMOVEMENT)
        groups = thin(groups.sel(series=fit.series.values), max_draws)
        cluster = groups["group"].values.reshape(-1, len(fit.series), 1).astype(np.int64)
        return Allocations(cluster, fit.series, name, fit, groups)
    mixtures, panels = (
        marked(get_group(idata, "constant_data"), ALLOCATION_MARK),
        panel_names(idata),
    )
    if not mixtures or panel in panels or (panels and panel is None):
        fit = read_fit(idata, panel=panel, max_draws=max_draws)
        return Allocations(fit.cluster, fit.series, f"{fit.prefix}cluster", fit)
    chosen = mixtures[0] if panel is None and len(mixtures) == 1 else panel
    if chosen is None or (name := chosen) not in mixtures:
        raise ValueError(f"The trace holds {[*panels, *mixtures]}; choose one with panel=.")
    posterior = get_group(idata, "posterior")
    if name not in posterior:
        raise ValueError(f"The trace lacks {name}. Was it left out by var_names?")
    draws = thin(posterior, max_draws)[name].transpose("chain", "draw", ...)
    if draws.ndim not in (3, 4):
        raise ValueError(f"{name!r} must have the shape (members,) or (members, partitions).")
    warn_unless_converged(idata, [name])
    cluster = draws.values.reshape(draws.shape[0] * draws.shape[1], draws.shape[2], -1)
    series = draws.get_index(draws.dims[2]).rename("series")
    return Allocations(cluster.astype(np.int64), series, name, None)
