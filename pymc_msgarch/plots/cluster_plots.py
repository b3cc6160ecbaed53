"""How many clusters there are, how regimes share them, and how their members fare."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from pymc_msgarch.analysis.clusters import point_partition, profiles, summaries
from pymc_msgarch.compat.arviz import Trace
from pymc_msgarch.compat.roles import COMOVEMENT
from pymc_msgarch.plots import canvas
from pymc_msgarch.plots.fonts import with_fallback_fonts

_VISIBLE_PROBABILITY = 1e-3


@with_fallback_fonts
def cluster_counts(
    idata: Trace,
    *,
    by: str = "dynamics",
    panel: str | None = None,
    axes: canvas.AxesGrid | None = None,
) -> np.ndarray:
    """The prior and posterior of the number of clusters, on one axes for each regime.

    With `by="comovement"` it is the number of groups, in which an ungrouped series counts as one.
    """
    counts = summaries.cluster_counts(idata, by=by, panel=panel)
    visible = (counts.to_dataarray() > _VISIBLE_PROBABILITY).any(("variable", "regime"))
    counts = counts.sel(n_clusters=slice(counts["n_clusters"][visible].max().item()))
    n_regimes = counts.sizes["regime"]
    axes = canvas.axes_grid(axes, (1, n_regimes), (1 + 4 * n_regimes, 3.2), sharey=True)
    for regime, ax in enumerate(axes):
        own = counts.sel(regime=regime)
        ax.bar(own["n_clusters"], own["posterior"], color=canvas.BLUE, label="posterior")
        if own["prior"].notnull().all():
            style = {"color": canvas.RED, "marker": "o", "markersize": 3, "linewidth": 0.8}
            ax.plot(own["n_clusters"], own["prior"], label="prior", **style)
        ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1))
        if by == COMOVEMENT:
            ax.set(title="Co-movement", xlabel="number of groups, lone series included")
        else:
            ax.set(title=f"Regime {regime}", xlabel="number of clusters")
        ax.set_xlim(0.4, own.sizes["n_clusters"] + 0.6)
    axes[0].set_ylabel("probability")
    canvas.side_legend(axes[-1])
    return axes


@with_fallback_fonts
def cross_table(
    idata: Trace,
    clusters: pd.DataFrame | None = None,
    *,
    regimes: Sequence[int] = (0, 1),
    panel: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The number of series that two regimes' clusters share; arguments as in `cross_table`."""
    table = point_partition.cross_table(idata, clusters, regimes=regimes, panel=panel)
    height, width = np.clip(2 + 0.35 * np.array(table.shape), 3.2, 14)
    ax = canvas.one_axes(ax, (width + 0.6, height))
    largest = table.to_numpy().max()
    ax.imshow(table, cmap="Blues", clim=(0, largest), aspect="auto")
    for (row, column), count in np.ndenumerate(table):
        if count:
            colour = "white" if count > 0.6 * largest else canvas.INK
            ax.text(column, row, str(count), ha="center", va="center", color=colour)
    canvas.name_axis(ax.xaxis, table.columns, f"cluster in {table.columns.name}")
    canvas.name_axis(ax.yaxis, table.index, f"cluster in {table.index.name}")
    ax.tick_params(labelrotation=0)
    ax.set_title("Series in common")
    return ax


@with_fallback_fonts
def cluster_averages(
    idata: Trace,
    values: pd.DataFrame | xr.DataArray,
    regime: int = 0,
    *,
    by: str = "dynamics",
    clusters: pd.DataFrame | None = None,
    label: str | None = None,
    panel: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """A numeric attribute over time, averaged within each of one regime's clusters.

    `values`, `by` and `clusters` are as in `cluster_averages`; `label` names the vertical axis.
    """
    clusters = point_partition.resolve_partition(idata, clusters, panel, by)
    regime = canvas.locate(regime, clusters.columns, "regime")
    averages = profiles.cluster_averages(idata, values, by=by, clusters=clusters, panel=panel)
    averages = averages[regime]
    if averages.columns.nlevels > 1:
        raise ValueError("values must be numbers; for a category's share, pass values == category.")
    if isinstance(averages.index, pd.DatetimeIndex):
        averages = averages.sort_index()

    noun, title = "cluster", f"Clusters of regime {regime}"
    if by == COMOVEMENT:
        noun, title = "group", "Co-movement groups"
    ax = canvas.one_axes(ax, (10, 3.5))
    time, sizes = canvas.time_axis(ax, averages.index), clusters[regime].value_counts()
    for (cluster, line), colour in zip(averages.items(), canvas.colours(len(sizes)), strict=True):
        name = f"{noun} {canvas.plain(cluster)} ({sizes[cluster]} series)"
        # A small cluster's average is the noisiest, so the large ones go in front.
        depth = 2 + sizes[cluster] / len(clusters) / 4
        ax.plot(time, line, color=colour, linewidth=0.8, label=name, zorder=depth)
    if label is None and isinstance(values, xr.DataArray):
        label = str(values.name or "")
    ax.set(title=title, ylabel=canvas.plain(label or "average"))
    canvas.side_legend(ax, fontsize="small", ncols=1 + len(sizes) // 15)
    return ax
