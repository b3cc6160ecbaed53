"""Convergence, judged on quantities that do not depend on how clusters are numbered."""

import itertools
from collections.abc import Iterable

import numpy as np
import pandas as pd
import xarray as xr

from pymc_msgarch._arviz import Trace, get_group
from pymc_msgarch.kernels.state import TERMS, UNORDERED
from pymc_msgarch.sampling.chain_statistics import chain_statistics

_COLUMNS = ["r_hat", "ess_bulk", "ess_tail"]
# Cluster numbers mean nothing, and the last two have a value for every period.
_LEFT_OUT = {"cluster", "sticks", *(f"{term}_atom" for term in TERMS), "states", "mean"}
_VALUES_AT_A_TIME = 500_000


def diagnose(idata: Trace, *, var_names: Iterable[str] | None = None) -> pd.DataFrame:
    """R-hat and effective sample sizes of the label-free quantities of a fit.

    These are each series' terms and transition probabilities, the cluster counts, and any random
    hyperparameters or variables of your own. Allocations, sticks and atoms are left out, since
    chains number the same clusters differently. Under `order_by=None` the regimes of each draw
    are first sorted by their panel's mean `gamma`.

    Parameters
    ----------
    idata
        From `sample` or `pm.sample`.
    var_names : list of str, optional
        Check these variables instead.

    Returns
    -------
    pandas.DataFrame
        `r_hat` (rank-normalised and split), `ess_bulk` and `ess_tail`, with a row for each entry,
        such as ``beta[AAPL, 0]``. A count that never changes has an R-hat of one. With a single
        chain R-hat is NaN.
    """
    posterior, constants = get_group(idata, "posterior"), get_group(idata, "constant_data")
    if not posterior.data_vars:
        raise ValueError("The trace has no posterior draws.")
    if var_names is None:
        names = label_free(map(str, posterior.data_vars))
        names = [name for name in names if not _is_fixed(posterior[name])]
    else:
        names = [var_names] if isinstance(var_names, str) else list(var_names)
    if missing := [name for name in names if name not in posterior.data_vars]:
        raise ValueError(f"The posterior has no {missing}.")
    for name, order in constants.data_vars.items():
        prefix, _, setting = str(name).rpartition("::")
        if setting == "order_by" and order == UNORDERED:
            posterior = _sort_regimes(posterior, names, prefix and f"{prefix}::")
    tables = [_table(posterior[name]) for name in names if posterior[name].size]
    return pd.concat(tables) if tables else pd.DataFrame(columns=_COLUMNS, dtype=float)


def label_free(names: Iterable[str]) -> list[str]:
    """The names that are not, by this package's conventions, tied to cluster numbers or time."""
    return [name for name in names if name.rpartition("::")[2] not in _LEFT_OUT]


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


def _table(values: xr.DataArray) -> pd.DataFrame:
    values = values.transpose(..., "chain", "draw")
    draws = values.values.reshape(-1, *values.shape[-2:])
    batch = max(1, _VALUES_AT_A_TIME // draws[0].size)
    statistics = np.concatenate(
        [
            chain_statistics(draws[first : first + batch].astype(np.float64, order="C"))
            for first in range(0, len(draws), batch)
        ]
    )
    if draws.dtype.kind != "f" and draws.shape[1] > 1:
        statistics[(draws == draws[:, :1, :1]).all(axis=(1, 2)), 0] = 1.0
    entries = itertools.product(*(map(str, values.get_index(dim)) for dim in values.dims[:-2]))
    labels = [f"{values.name}[{', '.join(entry)}]" if entry else values.name for entry in entries]
    return pd.DataFrame(statistics, index=labels, columns=_COLUMNS)
