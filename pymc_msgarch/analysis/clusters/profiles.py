"""What the members of each cluster have in common."""

import numpy as np
import pandas as pd
import xarray as xr

from pymc_msgarch.analysis.clusters.point_partition import resolve_partition
from pymc_msgarch.compat.arviz import Trace
from pymc_msgarch.inputs.series import match_series
from pymc_msgarch.kernels.model.recursion import persistence
from pymc_msgarch.kernels.numerics.jit import Floats
from pymc_msgarch.kernels.shocks.density import down_shares
from pymc_msgarch.kernels.state import ALPHA, BETA, LEVERAGE, TERMS
from pymc_msgarch.trace.allocations import read_allocations
from pymc_msgarch.trace.fit import Fit
from pymc_msgarch.trace.shifts import mean_transition


def cluster_profile(
    idata: Trace,
    attributes: pd.DataFrame | pd.Series | None = None,
    *,
    by: str = "dynamics",
    clusters: pd.DataFrame | None = None,
    panel: str | None = None,
) -> pd.DataFrame:
    """Each cluster's size, and its members' average parameters, returns and attributes.

    Parameters
    ----------
    attributes
        One row for each series, by name; other rows are not used. A numeric column is averaged.
        Any other gives the share of each category, as ``column=category``; make numeric codes
        categorical to have them counted. Missing values are left out of both.
    by : {"dynamics", "comovement"}
        As in `partition`.
    clusters
        Series by regime; `partition(idata)` by default.

    Returns
    -------
    DataFrame
        Indexed by regime and cluster. `n_series`; the posterior means in that regime of `mu`,
        `gamma`, `alpha`, `beta`, any `leverage`, `persistence` (as `stationary` defines it) and
        `stay` (the probability of remaining); `mean_return` and `sd_return` over the whole sample;
        then the attributes. A mixture that is no panel has only `n_series` and the attributes.
        Co-movement groups have `loading` and `group_correlation` in place of the parameters.
    """
    sampled = read_allocations(idata, panel=panel, by=by)
    series, fixed, means = sampled.series, [], {}
    if (fit := sampled.fit) is not None:
        returns = pd.DataFrame(fit.returns.T, columns=series)
        fixed += [returns.mean().rename("mean_return"), returns.std().rename("sd_return")]
        means = {name: draws.mean(axis=0) for name, draws in parameter_draws(fit).items()}
    if (groups := sampled.comovement) is not None:
        averages = groups[["loading", "group_correlation"]].mean(("chain", "draw"))
        means = {str(name): values.values[:, None] for name, values in averages.items()}
    if attributes is not None:
        table = pd.DataFrame(match_series(attributes, series, "attributes"))
        fixed += [_as_numbers(column) for _, column in table.items()]

    profiles = {}
    for regime, labels in resolve_partition(idata, clusters, panel, by).items():
        own = pd.DataFrame({name: mean[:, regime] for name, mean in means.items()}, series)
        members = pd.concat([own, *fixed], axis=1).groupby(labels)
        profiles[regime] = pd.concat([members.size().rename("n_series"), members.mean()], axis=1)
    profile = pd.concat(profiles, names=["regime", "cluster"])
    if len(repeated := profile.columns[profile.columns.duplicated()]):
        raise ValueError(f"The profile already has a column {repeated[0]!r}; rename the attribute.")
    return profile


def cluster_averages(
    idata: Trace,
    values: pd.DataFrame | xr.DataArray,
    *,
    by: str = "dynamics",
    clusters: pd.DataFrame | None = None,
    panel: str | None = None,
) -> pd.DataFrame:
    """The average of a changing attribute over each cluster's members, date by date.

    Parameters
    ----------
    values
        Dates by series, or an array over (series, time) such as `volatility(idata)`. The dates
        need not be those of the fit. Missing values are left out of the average.
    by : {"dynamics", "comovement"}
        As in `partition`.
    clusters
        Series by regime; `partition(idata)` by default.

    Returns
    -------
    DataFrame
        Dates by (regime, cluster). If `values` are categories, it holds their shares, with
        columns (regime, cluster, category).
    """
    if isinstance(values, xr.DataArray):
        if set(values.dims) != {"series", "time"}:
            raise ValueError(f"values must have the dims series and time alone, got {values.dims}.")
        values = values.transpose("time", "series").to_pandas()
    if not isinstance(values, pd.DataFrame):
        raise TypeError(f"values must be a DataFrame or DataArray, got {type(values).__name__}.")
    series = read_allocations(idata, panel=panel).series
    positions = pd.Series(np.arange(values.shape[1]), index=values.columns)
    values = values.iloc[:, match_series(positions, series, "values").to_numpy()]
    numeric = np.array([_is_numeric(column) for _, column in values.items()])
    if numeric.all():
        values = values.astype(float)
        _check_finite(values.abs().max(), "One of the values")
    elif (mixed := numeric & values.notna().any().to_numpy()).any():
        raise ValueError(
            f"values mixes numbers (series {series[mixed][0]}) with text or categories "
            f"(series {series[~numeric][0]})."
        )

    groups = {
        (regime, cluster): values.loc[:, (labels == cluster).to_numpy()]
        for regime, labels in resolve_partition(idata, clusters, panel, by).items()
        for cluster in labels.drop_duplicates().sort_values()
    }
    if numeric.all():
        averages = {key: members.mean(axis=1) for key, members in groups.items()}
        return pd.concat(averages, axis=1, names=["regime", "cluster"])
    categories = pd.Categorical(values.to_numpy().ravel()).categories
    shares = {
        (*key, category): members.isin([category]).sum(axis=1) / members.count(axis=1)
        for key, members in groups.items()
        for category in categories
    }
    return pd.concat(shares, axis=1, names=["regime", "cluster", "category"])


def parameter_draws(fit: Fit) -> dict[str, Floats]:
    """(D, N, K) draws of the terms in the model, of `persistence` and of `stay`."""
    terms, share = np.moveaxis(fit.terms, -1, 0), down_shares(fit.shocks)[..., None]
    return {
        **{name: draws for name, draws in zip(TERMS, terms, strict=True) if name in fit},
        "persistence": persistence(terms[ALPHA], terms[BETA], terms[LEVERAGE], share),
        "stay": np.diagonal(mean_transition(fit), axis1=2, axis2=3),
    }


def _as_numbers(attribute: pd.Series) -> pd.Series | pd.DataFrame:
    """A numeric attribute itself, or one indicator for each of its categories."""
    if _is_numeric(attribute):
        _check_finite(attribute.astype(float), f"The attribute {attribute.name!r}")
        return attribute.astype(float)
    indicators = pd.get_dummies(attribute, dtype=float).add_prefix(f"{attribute.name}=")
    return indicators.where(attribute.notna(), axis=0)


def _is_numeric(values: pd.Series) -> bool:
    return pd.api.types.is_numeric_dtype(values.infer_objects())


def _check_finite(by_series: pd.Series, what: str) -> None:
    if (infinite := np.isinf(by_series)).any():
        raise ValueError(f"{what} is infinite for series {infinite.idxmax()!r}; use NaN instead.")
