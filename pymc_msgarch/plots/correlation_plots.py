"""How the series move together: their correlation matrix, and its mean through time."""

from collections.abc import Hashable

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.patches import Rectangle

from pymc_msgarch.analysis.clusters.point_partition import resolve_partition
from pymc_msgarch.analysis.comovement.covariance import covariance
from pymc_msgarch.compat.arviz import Trace
from pymc_msgarch.plots import canvas
from pymc_msgarch.plots.fonts import with_fallback_fonts
from pymc_msgarch.trace.copula import NO_COMOVEMENT, copula_group
from pymc_msgarch.trace.fit import read_fit


@with_fallback_fonts
def correlations(
    idata: Trace,
    time: Hashable = None,
    *,
    clusters: pd.DataFrame | None = None,
    panel: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """One period's correlation matrix in group order, with a box around each group.

    Parameters
    ----------
    idata
        From `with_comovement`.
    time
        A fitted period; by default the last.
    clusters
        The groups; `partition(idata, by="comovement")` by default.
    """
    if time is None:
        time = read_fit(idata, panel=panel, max_draws=1).time[-1]
    matrix = covariance(idata, correlation=True, times=time, panel=panel)
    if matrix.ndim != 2:
        raise ValueError(f"time must name one period, got {time!r}.")
    labels = resolve_partition(idata, clusters, panel, "comovement")[0]
    groups = pd.factorize(labels, sort=True)[0]
    order, sizes = np.argsort(groups, kind="stable"), np.bincount(groups)
    names = labels.index[order]

    side = canvas.matrix_side(names)
    ax = canvas.one_axes(ax, (side + 1.2, side))
    image = ax.imshow(
        matrix.values[np.ix_(order, order)], cmap="RdBu_r", clim=(-1, 1), interpolation="nearest"
    )
    ax.figure.colorbar(image, cax=ax.inset_axes((1.03, 0, 0.03, 0.5)), label="correlation")
    for start, size in zip(sizes.cumsum() - sizes - 0.5, sizes.tolist(), strict=True):
        if size > 1:
            ax.add_patch(Rectangle((start, start), size, size, fill=False, linewidth=1.5))
    canvas.name_axis(ax.xaxis, names)
    canvas.name_axis(ax.yaxis, names)
    ax.set_title(f"Correlations, {canvas.plain(str(time).removesuffix(' 00:00:00'))}")
    return ax


@with_fallback_fonts
def mean_correlation(idata: Trace, *, panel: str | None = None, ax: Axes | None = None) -> Axes:
    """The copula's correlation in each fitted period, averaged over all pairs of series."""
    fit = read_fit(idata, panel=panel, max_draws=1)
    if (copula := copula_group(idata, fit)) is None:
        raise ValueError(NO_COMOVEMENT)
    if len(fit.series) < 2:
        raise ValueError("A mean correlation needs at least two series.")
    ax = canvas.one_axes(ax, (10, 3))
    time = canvas.time_axis(ax, fit.time)
    ax.plot(time, copula["mean_correlation"].values, color=canvas.BLUE, linewidth=1)
    # With zero in view, a steady correlation looks steady.
    ax.axhline(0, color=canvas.GREY, linewidth=0.8)
    ax.set(title="Mean correlation", ylabel="correlation")
    return ax
