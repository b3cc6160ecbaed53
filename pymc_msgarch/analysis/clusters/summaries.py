"""Summaries of the sampled partitions that do not depend on their labels."""

import warnings
from collections.abc import Sequence

import numpy as np
import xarray as xr

from pymc_msgarch.compat.arviz import Trace, get_group
from pymc_msgarch.compat.roles import ALLOCATION_MARK, COPULA, group_of
from pymc_msgarch.inputs.arguments import check_counts
from pymc_msgarch.kernels.model.cluster_prior import count_distribution
from pymc_msgarch.kernels.numerics.jit import Floats, Ints
from pymc_msgarch.trace.allocations import Allocations, read_allocations

Counts = int | Sequence[int] | str | None


def cluster_counts(idata: Trace, *, by: str = "dynamics", panel: str | None = None) -> xr.Dataset:
    """The prior and posterior distributions of the number of clusters in each regime.

    The prior is that of `cluster_count_prior`, so it leaves out the tilt that `order_by` and
    `stationary` add. If the concentration or discount is random, it is averaged over their draws in
    the trace's `prior` group; without that group it is NaN, with a warning. With `by="comovement"`
    it counts the co-movement groups, those of one series too, and their prior is simulated.

    Returns
    -------
    Dataset
        `prior` and `posterior` probabilities over (regime, n_clusters).
    """
    fit = read_allocations(idata, panel=panel, by=by)
    n_series = len(fit.series)
    dims = ("regime", "n_clusters")
    return xr.Dataset(
        {
            "prior": fit.label(_prior_counts(idata, fit), *dims),
            "posterior": fit.label(_shares(fit.cluster), *dims),
        },
        coords={"n_clusters": np.arange(1, n_series + 1)},
    )


def coclustering(
    idata: Trace,
    *,
    by: str = "dynamics",
    regime: int | None = None,
    n_clusters: Counts = None,
    panel: str | None = None,
) -> xr.DataArray:
    r"""The posterior probability that two series share a cluster, in each regime.

    It is the share of draws with :math:`D_{ik} = D_{jk}`, for allocations :math:`D`.

    Parameters
    ----------
    by : {"dynamics", "comovement"}
        As in `partition`.
    regime
        Give this regime's matrix alone.
    n_clusters
        Use only the draws with this many clusters, as the paper does: one count, one for each
        regime, or "mode" for each regime's most probable count.

    Returns
    -------
    DataArray
        Over (regime, series, other_series). Its `n_draws` coordinate counts the draws used, and
        `n_clusters` gives the count that they were conditioned on, if any.
    """
    fit = read_allocations(idata, panel=panel, by=by)
    if regime is not None and regime not in fit.regimes:
        raise ValueError(f"There is no regime {regime!r}; the fit has {fit.regimes.tolist()}.")
    regimes = fit.regimes.tolist() if regime is None else [int(regime)]
    kept = [regime_draws(fit, k, n_clusters) for k in regimes]
    coords = {
        "regime": regimes,
        "series": fit.series,
        "other_series": fit.series.rename("other_series"),
    }
    together = [[(draws == own[:, None]).mean(axis=0) for own in draws.T] for draws in kept]
    matrices = xr.DataArray(np.array(together), coords, list(coords), name="coclustering")
    matrices.coords["n_draws"] = ("regime", [len(draws) for draws in kept])
    if n_clusters is not None:
        matrices.coords["n_clusters"] = ("regime", [len(set(draws[0])) for draws in kept])
    return matrices if regime is None else matrices[0]


def regime_draws(fit: Allocations, regime: int, n_clusters: Counts = None) -> Ints:
    """One regime's (D, N) allocations, in the draws that have `n_clusters`."""
    draws = fit.cluster[..., regime]
    if n_clusters is None:
        return draws
    counts = count_clusters(draws)
    wanted = np.asarray(n_clusters).tolist()
    if isinstance(wanted, list):
        if len(wanted) != len(fit.regimes):
            raise ValueError(
                f"n_clusters has {len(wanted)} entries for {len(fit.regimes)} regimes."
            )
        wanted = wanted[regime]
    if wanted == "mode":
        wanted = np.bincount(counts).argmax()
    check_counts(n_clusters=wanted)
    if wanted not in counts:
        raise ValueError(
            f"No draw has {wanted} clusters in regime {regime}; "
            f"the counts drawn are {np.unique(counts).tolist()}."
        )
    return draws[counts == wanted]


def count_clusters(cluster: Ints) -> Ints:
    """(D, ...) clusters in use, from (D, N, ...) allocations."""
    return 1 + (np.diff(np.sort(cluster, axis=1), axis=1) != 0).sum(axis=1)


def _prior_counts(idata: Trace, sampled: Allocations, max_draws: int = 1000) -> Floats:
    shape, fit = (len(sampled.regimes), len(sampled.series)), sampled.fit
    if fit is not None and sampled.comovement is not None:
        prior = get_group(idata, group_of(COPULA, fit.prefix))["prior_n_groups"].values[None]
        return prior if prior.shape == shape else np.full(shape, np.nan)
    if fit is not None and "cluster" in fit.constants and "sticks" not in fit:
        return _shares(sampled.cluster)  # they were given
    prior_draws, settings = get_group(idata, "prior"), []
    if (fit is None or "discount" not in fit) and sampled.name in prior_draws:
        draws = prior_draws[sampled.name].values
        return _shares(draws.reshape(-1, *sampled.cluster.shape[1:]))
    for index, name in enumerate(("discount", "concentration")):
        if fit is None:
            mark = get_group(idata, "constant_data")[sampled.name + ALLOCATION_MARK]
            values = mark.values[index].reshape(1, -1)
        elif name not in fit:
            values = np.full((1, 1), np.nan)
        elif name not in fit.posterior:
            values = fit.variable(name).values.reshape(1, -1)
        elif fit.prefix + name in prior_draws:
            draws = prior_draws[fit.prefix + name].transpose("chain", "draw", ...).values
            values = draws.reshape(draws.shape[0] * draws.shape[1], -1)[:max_draws]
        else:
            values = np.full((1, 1), np.nan)
        if np.isnan(values).any():
            cause = (
                f"The {name} is random and the trace has no prior draws of it"
                if fit is not None and name in fit
                else "The trace records no constant Pitman-Yor prior for these labels"
            )
            warnings.warn(
                f"{cause}, so the prior of the cluster count is unknown. Add the prior group of "
                "pm.sample_prior_predictive() to the trace as sampled, and pass that.",
                stacklevel=3,
            )
            return np.full(shape, np.nan)
        settings.append(values)
    counts = count_distribution(shape[1], concentration=settings[1], discount=settings[0])
    return np.broadcast_to(counts.mean(axis=0), shape).copy()


def _shares(cluster: Ints) -> Floats:
    """(K, N) the share of (D, N, K) draws with 1, 2, ... clusters."""
    n_draws, n_series, _ = cluster.shape
    tallies = [np.bincount(own, minlength=n_series + 1)[1:] for own in count_clusters(cluster).T]
    return np.array(tallies) / n_draws
