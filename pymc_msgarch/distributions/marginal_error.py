"""Measure the grid's error in a model's marginal likelihoods, where its posterior lies."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import xarray as xr

from pymc_msgarch.compat.arviz import Trace, get_group
from pymc_msgarch.distributions.marginal import MOST_NODES, MarginalMSGARCHRV, likelihood_inputs
from pymc_msgarch.distributions.marginal_op import marginal_value
from pymc_msgarch.distributions.msgarch import constant_option
from pymc_msgarch.inputs.arguments import check_counts, check_number
from pymc_msgarch.kernels.numerics.jit import Floats

_FINER = 4


def marginal_error(
    idata: Trace | Mapping[str, Any],
    *,
    model: Any = None,
    tolerance: float = 0.01,
    max_draws: int = 20,
) -> pd.DataFrame:
    """How far each observed `MarginalMSGARCH` is from its value on a grid four times as fine.

    An error of at most `e` in the log-likelihood changes no posterior probability by more than a
    factor of `exp(2 e)`.

    Parameters
    ----------
    idata
        The model's trace, or one point: a dict of its variables' values, as `find_MAP` returns.
    model
        By default the enclosing one.
    tolerance
        The error wanted in one series' log-likelihood.
    max_draws
        The most draws to try, evenly spaced.

    Returns
    -------
    DataFrame
        One row for each variable and series: the `nodes` in use, the largest absolute `error`
        over the draws, and `nodes_needed`, the first doubling that meets `tolerance` (missing if
        even 4,096 do not).
    """
    check_number("tolerance", tolerance, above=0)
    check_counts(max_draws=max_draws)
    model = pm.modelcontext(model)
    variables = [rv for rv in model.observed_RVs if isinstance(rv.owner.op, MarginalMSGARCHRV)]
    if not variables:
        raise ValueError("The model has no observed MarginalMSGARCH variable.")
    points = list(_points(idata, [rv.name for rv in model.free_RVs], max_draws))
    tables = {rv.name: _errors(model, rv, points, tolerance) for rv in variables}
    return pd.concat(tables, names=["variable", "series"])


def _points(idata: Any, names: list[str], max_draws: int) -> Iterator[list[np.ndarray]]:
    is_point = isinstance(idata, Mapping) and "posterior" not in idata
    source = idata if is_point else get_group(idata, "posterior")
    if missing := [name for name in names if name not in source]:
        raise ValueError(f"The draws lack the model's variables {missing}.")
    if not isinstance(source, xr.Dataset):
        yield [np.asarray(source[name]) for name in names]
        return
    shape = (source.sizes["chain"], source.sizes["draw"])
    for flat in np.unique(np.linspace(0, shape[0] * shape[1] - 1, max_draws).astype(int)):
        chain, draw = np.unravel_index(flat, shape)
        yield [source[name].isel(chain=chain, draw=draw).values for name in names]


def _errors(model: Any, rv: Any, points: list[list[np.ndarray]], tolerance: float) -> pd.DataFrame:
    parameters = rv.owner.op.parameters(rv.owner)
    inputs, _ = likelihood_inputs(model.rvs_to_values[rv], list(parameters.values()))
    evaluate = pytensor.function(
        model.free_RVs, inputs, mode="FAST_COMPILE", on_unused_input="ignore"
    )
    cases = [evaluate(*point) for point in points]

    def error(series: int, nodes: int) -> float:
        rows = slice(series, series + 1)
        own = tuple(np.concatenate([case[j][rows] for case in cases]) for j in range(len(inputs)))
        return _largest_difference(marginal_value(own, nodes), marginal_value(own, _FINER * nodes))

    nodes, rows = constant_option(parameters["nodes"]), []
    for series in range(len(cases[0][0])):
        needed = nodes
        left = first = error(series, nodes)
        while left > tolerance and 2 * needed <= MOST_NODES:
            needed *= 2
            left = error(series, needed)
        rows.append((nodes, first, needed if left <= tolerance else None))
    dims = model.named_vars_to_dims.get(rv.name, ())
    labels = model.coords.get(dims[0]) if len(dims) == 2 else None
    table = pd.DataFrame(rows, index=labels, columns=["nodes", "error", "nodes_needed"])
    return table.astype({"nodes_needed": "Int64"})


def _largest_difference(coarse: Floats, fine: Floats) -> float:
    if not np.isfinite([coarse, fine]).all():
        raise ValueError("The likelihood is zero at one of the points, so it has no error there.")
    return float(np.abs(coarse - fine).max())
