"""One partition for each regime, how sure it is, and how the regimes' partitions differ."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from pymc_msgarch.analysis.clusters.agreement import distances, variation_of_information
from pymc_msgarch.analysis.clusters.summaries import Counts, regime_draws
from pymc_msgarch.compat.arviz import Trace
from pymc_msgarch.inputs.arguments import check_number
from pymc_msgarch.inputs.series import match_series
from pymc_msgarch.kernels.posterior import partitions
from pymc_msgarch.trace.allocations import read_allocations

_LOSSES = {"vi": partitions.information_scores, "binder": partitions.binder_scores}


def partition(
    idata: Trace,
    *,
    by: str = "dynamics",
    loss: str = "vi",
    n_clusters: Counts = None,
    panel: str | None = None,
    max_draws: int | None = 4000,
) -> pd.DataFrame:
    r"""The partition of the series that minimises the posterior expected loss, in each regime.

    The target is :math:`\arg\min_c \frac{1}{D} \sum_d L(c, c^{(d)})` over the sampled partitions
    :math:`c^{(d)}`; the answer need not be one of them. A greedy search from several starts finds
    it, and gives the same answer on every call. On large panels it may stop at a local optimum.

    Parameters
    ----------
    by : {"dynamics", "comovement"}
        The clusters of the series' own dynamics, or the groups from `with_comovement`. Those have
        one partition, which is labelled as regime 0.
    loss
        "vi", the variation of information, or "binder", the number of pairs of series that are
        together in one partition and apart in the other. Binder's loss gives more small clusters.
    n_clusters
        Use only the draws with this many clusters, as in `coclustering`. The result may still have
        another number.
    max_draws
        Use at most this many evenly spaced draws; None for all.

    Returns
    -------
    DataFrame
        Series by regime. Clusters count from 0, the largest first.
    """
    if loss not in _LOSSES:
        raise ValueError(f"loss must be 'vi' or 'binder', got {loss!r}.")
    fit = read_allocations(idata, panel=panel, max_draws=max_draws, by=by)
    scores = _LOSSES[loss](len(fit.series))
    best = [
        partitions.best_partition(
            regime_draws(fit, k, n_clusters), scores, np.random.default_rng(0)
        )
        for k in fit.regimes
    ]
    return pd.DataFrame(np.stack(best, axis=1), index=fit.series, columns=fit.regimes)


def partition_uncertainty(
    idata: Trace,
    clusters: pd.DataFrame | None = None,
    *,
    by: str = "dynamics",
    probability: float = 0.95,
    panel: str | None = None,
) -> xr.Dataset:
    """How far the posterior strays from a partition.

    Parameters
    ----------
    clusters
        Series by regime; `partition(idata)` by default.
    by : {"dynamics", "comovement"}
        As in `partition`.
    probability
        The posterior mass of the credible ball.

    Returns
    -------
    Dataset
        By regime: `expected_distance`, the mean variation of information to the draws, in bits;
        `radius`, the least distance that holds `probability` of them; and `exact_share`, the share
        of draws that equal the partition. By series and regime: `stability`, the mean size of the
        intersection of the series' cluster here and in a draw, over the size of their union.
    """
    check_number("probability", probability, above=0, below=1)
    fit = read_allocations(idata, panel=panel, by=by)
    clusters = resolve_partition(idata, clusters, panel, by)
    distance, stability = [], []
    for regime in fit.regimes:
        point, draws = pd.factorize(clusters[regime])[0], regime_draws(fit, regime)
        both = partitions.shared_sizes(point, draws)
        either = partitions.shared_sizes(point) + partitions.shared_sizes(draws) - both
        stability.append((both / either).mean(axis=0))
        distance.append(partitions.information_distance(point, draws))
    radius = np.quantile(distance, probability, axis=1, method="inverted_cdf")
    return xr.Dataset(
        {
            "expected_distance": fit.label(np.mean(distance, axis=1), "regime"),
            "radius": fit.label(radius, "regime"),
            "exact_share": fit.label(np.equal(distance, 0).mean(axis=1), "regime"),
            "stability": fit.label(np.transpose(stability), "series", "regime"),
        }
    )


def cross_table(
    idata: Trace,
    clusters: pd.DataFrame | None = None,
    *,
    regimes: Sequence[int] = (0, 1),
    panel: str | None = None,
) -> pd.DataFrame:
    """How many series each cluster of one regime (rows) shares with each of another (columns).

    `clusters` is series by regime, and `partition(idata)` by default.
    """
    clusters = resolve_partition(idata, clusters, panel)
    first, second = _regime_pair(regimes, clusters.columns)
    return pd.crosstab(
        clusters[first].rename(f"regime {first}"), clusters[second].rename(f"regime {second}")
    )


def regime_distance(
    idata: Trace,
    clusters: pd.DataFrame | None = None,
    *,
    regimes: Sequence[int] = (0, 1),
    normalize: bool = False,
    probability: float = 0.9,
    panel: str | None = None,
) -> pd.Series:
    """The `variation_of_information` between two regimes' partitions.

    Returns
    -------
    Series
        `point`, between the two columns of `clusters` (`partition(idata)` by default), which is
        the figure that the paper reports; then the `mean` of the distance draw by draw, and the
        `lower` and `upper` ends of its central interval of the given `probability`.
    """
    check_number("probability", probability, above=0, below=1)
    fit = read_allocations(idata, panel=panel)
    first, second = _regime_pair(regimes, fit.regimes)
    clusters = resolve_partition(idata, clusters, panel)
    point = variation_of_information(clusters[first], clusters[second], normalize)
    drawn = distances(fit.cluster[..., first], fit.cluster[..., second], normalize)
    lower, upper = np.quantile(drawn, [(1 - probability) / 2, (1 + probability) / 2])
    summary = {"point": point, "mean": drawn.mean(), "lower": lower, "upper": upper}
    return pd.Series(summary, name="variation_of_information")


def resolve_partition(
    idata: Trace, clusters: pd.DataFrame | None, panel: str | None, by: str = "dynamics"
) -> pd.DataFrame:
    """The user's partition, checked and in the fit's order, or else the point partition."""
    if clusters is None:
        return partition(idata, by=by, panel=panel)
    fit = read_allocations(idata, panel=panel, by=by)
    regimes = fit.regimes.tolist()
    if not isinstance(clusters, pd.DataFrame) or clusters.columns.tolist() != regimes:
        raise ValueError(f"clusters must be a DataFrame with one column for each of {regimes}.")
    clusters = match_series(clusters, fit.series, "clusters").set_axis(fit.regimes, axis=1)
    if (unlabelled := clusters.isna().any(axis=1)).any():
        raise ValueError(f"clusters has no label for series {unlabelled.idxmax()!r}.")
    return clusters


def _regime_pair(regimes: Sequence[int], known: pd.Index) -> tuple[int, int]:
    if np.shape(regimes) != (2,) or regimes[0] == regimes[1] or not set(regimes) <= set(known):
        raise ValueError(
            f"regimes must be two different regimes of the fit, which has {known.tolist()}; "
            f"got {regimes!r}."
        )
    return int(regimes[0]), int(regimes[1])
