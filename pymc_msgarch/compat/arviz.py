"""Traces under either ArviZ: `InferenceData` in 0.23, `xarray.DataTree` from 1.0."""

from collections.abc import Mapping, Sequence
from importlib.metadata import version
from typing import Any

import xarray as xr

Trace = Any  # the two classes share no base

USES_DATATREE = not version("arviz").startswith("0.")


def group_names(idata: Trace) -> list[str]:
    """The names of a trace's groups."""
    if isinstance(idata, xr.DataTree):
        return list(idata.children)
    if type(idata).__name__ == "InferenceData":
        return list(idata.groups())
    raise TypeError(f"Expected the trace that sampling returns, got {type(idata).__name__}.")


def get_group(idata: Trace, name: str) -> xr.Dataset:
    """One group as a Dataset, which is empty if the trace has no such group."""
    if name not in group_names(idata):
        return xr.Dataset()
    group = idata[name]
    return group.to_dataset() if isinstance(group, xr.DataTree) else group


def from_groups(groups: Mapping[str, xr.Dataset]) -> Trace:
    """A trace of the class that the installed ArviZ expects."""
    if USES_DATATREE:
        return xr.DataTree.from_dict(dict(groups))
    import arviz as az  # slow to import

    return az.InferenceData(**groups)


def psis(log_weights: Any) -> tuple[Any, float]:
    """Pareto-smoothed log weights, up to a constant, and the shape k of their upper tail."""
    if USES_DATATREE:
        from arviz_stats.base import array_stats

        smoothed, shape = array_stats.psislw(-log_weights)  # it takes log-likelihoods
    else:
        import arviz as az

        smoothed, shape = az.psislw(log_weights)
    return smoothed, float(shape)


def with_draws(
    idata: Trace, name: str, group: xr.Dataset, attrs: Mapping[str, str], drop: Sequence[str] = ()
) -> Trace:
    """A new trace with the variables of `group` added to the group `name`, and only its draws.

    The posterior gets `attrs`, and loses the variables in `drop`.
    """
    kept = {dim: group[dim] for dim in ("chain", "draw")}
    groups = {}
    for other in group_names(idata):
        values = get_group(idata, other)
        apart = ("prior" in other and other != "log_prior") or other.startswith("comovement")
        follows_posterior = "draw" in values.dims and not apart
        if not other.startswith("warmup"):
            groups[other] = values.sel(kept) if follows_posterior else values
    groups["posterior"] = groups["posterior"].drop_vars(drop, errors="ignore").assign_attrs(attrs)
    earlier = groups.get(name, xr.Dataset())
    others = [variable for variable in earlier.data_vars if variable not in group.data_vars]
    groups[name] = group.merge(earlier[others]) if others else group
    return from_groups(groups)
