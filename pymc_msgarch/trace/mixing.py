"""Convergence, judged on quantities that do not depend on how clusters are numbered."""

import itertools
from collections.abc import Iterable

import numpy as np
import pandas as pd
import xarray as xr

from pymc_msgarch.compat.arviz import Trace, get_group, group_names
from pymc_msgarch.compat.roles import (
    ALLOCATION_MARK,
    COMOVEMENT,
    FORMAT_VARIABLE,
    LABELLED_MARK,
    marked,
    recorded_roles,
)
from pymc_msgarch.inputs.shifts import SHIFTS
from pymc_msgarch.kernels.state import TERMS, UNORDERED
from pymc_msgarch.trace.chain_statistics import chain_statistics

_COLUMNS = ["r_hat", "ess_bulk", "ess_tail"]
# Cluster numbers mean nothing, and the rest have a value for every period.
LEFT_OUT = {
    "cluster",
    "sticks",
    *(f"{t}_atom" for t in TERMS),
    "states",
    "mean",
    "multiplier",
    *SHIFTS,
}
_VALUES_AT_A_TIME = 500_000
_QUICK_LOOK = 20  # entries of each variable

MOST_R_HAT, LEAST_ESS = 1.05, 100


def all_quantities(idata: Trace) -> pd.DataFrame:
    """The default table of `diagnose`."""
    tables = [label_free_table(idata, map(str, get_group(idata, "posterior").data_vars))]
    for name in (name for name in group_names(idata) if name.startswith(COMOVEMENT)):
        groups = get_group(idata, name).drop_vars(["group", "group_correlation"])
        tables += [_table(x.rename(f"{name}::{key}"), None) for key, x in groups.items()]
    return pd.concat(tables)


def named_table(idata: Trace, names: list[str]) -> pd.DataFrame:
    """The rows of these variables, even if they depend on labels."""
    return _diagnose(idata, names, [])


def label_free_table(idata: Trace, names: Iterable[str]) -> pd.DataFrame:
    """The rows of `diagnose` for these variables."""
    return _diagnose(idata, *_label_free(idata, names))


def convergence_problem(idata: Trace, names: Iterable[str], quick: bool = False) -> str:
    """A high R-hat or few effective draws among the label-free of these variables, or "".

    If `quick`, only the entries whose half-chains differ most are examined.
    """
    table = _diagnose(idata, *_label_free(idata, names), _QUICK_LOOK if quick else None)
    advice = "Run longer chains; pymc_msgarch.diagnose gives the whole table."
    r_hat, ess = table["r_hat"], table["ess_bulk"]

    def share(faulty: pd.Series) -> str:
        return "some quantities" if quick else f"{faulty.sum()} of {len(table)} quantities"

    if (high := r_hat > MOST_R_HAT).any():
        return (
            f"The chains have not converged: R-hat is above {MOST_R_HAT} for {share(high)}, and "
            f"{r_hat.max():.3g} for {r_hat.idxmax()}. {advice}"
        )
    if (low := ess < LEAST_ESS).any():
        return (
            f"The effective sample size is below {LEAST_ESS} for {share(low)}, and "
            f"{ess.min():.0f} for {ess.idxmin()}, so convergence is in doubt. {advice}"
        )
    return ""


def _label_free(idata: Trace, names: Iterable[str]) -> tuple[list[str], list[str]]:
    """Those of these variables that should agree between chains, and the mixtures' allocations."""
    posterior, constants = get_group(idata, "posterior"), get_group(idata, "constant_data")
    allocations = marked(constants, ALLOCATION_MARK)
    labelled = {*allocations, *marked(constants, LABELLED_MARK)}

    def left_out(name: str) -> bool:
        role = name.rpartition("::")[2]
        prefix = name.removesuffix(role)
        roles = recorded_roles(constants, prefix) if prefix + FORMAT_VARIABLE in constants else None
        return name in labelled or (role in LEFT_OUT and (roles is None or role in roles))

    names = [name for name in names if name in posterior]
    kept = [name for name in names if not left_out(name) and not _is_fixed(posterior[name])]
    return kept, [name for name in names if name in allocations and posterior[name].ndim > 2]


def _diagnose(
    idata: Trace, names: list[str], allocations: list[str], most: int | None = None
) -> pd.DataFrame:
    posterior = get_group(idata, "posterior")
    for name, order in get_group(idata, "constant_data").data_vars.items():
        prefix, _, setting = str(name).rpartition("::")
        if setting == "order_by" and order == UNORDERED:
            posterior = _sort_regimes(posterior, names, prefix and f"{prefix}::")
    quantities = [posterior[name] for name in names]
    quantities += [_cluster_count(posterior[name]) for name in allocations]
    tables = [_table(values, most) for values in quantities if values.size]
    return pd.concat(tables) if tables else pd.DataFrame(columns=_COLUMNS, dtype=float)


def _cluster_count(allocation: xr.DataArray) -> xr.DataArray:
    members = str(allocation.dims[2])
    steps = allocation.copy(data=np.sort(allocation.values, axis=2)).diff(members)
    return (1 + (steps != 0).sum(members)).rename(f"n_clusters({allocation.name})")


def _is_fixed(values: xr.DataArray) -> bool:
    """Whether this is a setting kept among the draws, rather than something that should move."""
    if values.dtype.kind != "f" or str(values.name).rpartition("::")[2] in TERMS:
        return False
    return bool((values.values == values.values[:1, :1]).all())


def _sort_regimes(posterior: xr.Dataset, names: list[str], prefix: str) -> xr.Dataset:
    if f"{prefix}gamma" not in posterior or f"{prefix}series" not in posterior.dims:
        return posterior
    gamma = posterior[f"{prefix}gamma"].mean(f"{prefix}series")
    order = np.argsort(gamma.transpose("chain", "draw", ...).values, axis=-1)
    resorted = {}
    for name in names:
        values = posterior[name].transpose("chain", "draw", ...)
        for axis, dim in enumerate(values.dims):
            if dim not in (f"{prefix}regime", f"{prefix}next_regime"):
                continue
            index = np.expand_dims(order, tuple(n for n in range(2, values.ndim) if n != axis))
            values = values.copy(data=np.take_along_axis(values.values, index, axis))
        resorted[name] = values
    return posterior.assign(resorted)


def _table(values: xr.DataArray, most: int | None) -> pd.DataFrame:
    values = values.transpose(..., "chain", "draw")
    draws = values.values.reshape(-1, *values.shape[-2:])
    entries = itertools.product(*(map(str, values.get_index(dim)) for dim in values.dims[:-2]))
    labels = [f"{values.name}[{', '.join(entry)}]" if entry else values.name for entry in entries]
    if most is not None and len(draws) > most and draws.shape[-1] > 1:
        chosen = np.argsort(-_disagreement(draws))[:most]
        draws, labels = draws[chosen], [labels[index] for index in chosen]
    batch = max(1, _VALUES_AT_A_TIME // draws[0].size)
    statistics = np.concatenate(
        [
            chain_statistics(draws[first : first + batch].astype(np.float64, order="C"))
            for first in range(0, len(draws), batch)
        ]
    )
    if draws.dtype.kind != "f" and draws.shape[1] > 1:
        statistics[(draws == draws[:, :1, :1]).all(axis=(1, 2)), 0] = 1.0
    return pd.DataFrame(statistics, index=labels, columns=_COLUMNS)


@np.errstate(all="ignore")
def _disagreement(draws: np.ndarray) -> np.ndarray:
    """The variance of the half-chains' means over that of the draws."""
    means = np.hstack([half.mean(axis=-1) for half in np.array_split(draws, 2, axis=-1)])
    return means.var(axis=1) / draws.var(axis=(1, 2))
