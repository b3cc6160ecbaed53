"""The co-clustering matrix, with series that cluster together drawn side by side."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.patches import Patch

from pymc_msgarch.analysis.clusters import summaries as clusters
from pymc_msgarch.compat.arviz import Trace
from pymc_msgarch.compat.roles import COMOVEMENT
from pymc_msgarch.inputs.series import match_series
from pymc_msgarch.kernels.numerics.jit import Floats, Ints
from pymc_msgarch.plots import canvas
from pymc_msgarch.plots.fonts import with_fallback_fonts


@with_fallback_fonts
def coclustering(
    idata: Trace,
    regime: int = 0,
    *,
    by: str = "dynamics",
    attribute: pd.Series | None = None,
    n_clusters: clusters.Counts = None,
    panel: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The probability that two series share a cluster in one regime, in spectral order.

    Parameters
    ----------
    by : {"dynamics", "comovement"}
        As in `partition`.
    attribute
        A category or a number for each series, by name. It colours a band along two edges.
    n_clusters
        Use only the draws with this many clusters in `regime`, or "mode" for the most probable.
    """
    matrix = clusters.coclustering(idata, by=by, regime=regime, n_clusters=n_clusters, panel=panel)
    order = spectral_order(matrix.values)
    names = matrix.get_index("series")[order]
    if attribute is not None:
        if not isinstance(attribute, pd.Series):
            raise TypeError("attribute must be one pandas Series, labelled by series name.")
        attribute = match_series(attribute, names, "attribute")

    side = canvas.matrix_side(names)
    ax = canvas.one_axes(ax, (side + (1.2 if attribute is None else 2.4), side))
    image = ax.imshow(
        matrix.values[np.ix_(order, order)], cmap="Greys", clim=(0, 1.15), interpolation="nearest"
    )
    bar = ax.figure.colorbar(image, cax=ax.inset_axes((1.03, 0, 0.03, 0.35)), label="probability")
    bar.ax.set_ylim(0, 1)
    if attribute is not None:
        _draw_attribute(ax, attribute)
    canvas.name_axis(ax.xaxis, names)
    canvas.name_axis(ax.yaxis, names)
    given = "" if n_clusters is None else f", given a count of {matrix['n_clusters'].item()}"
    title = (
        "Sharing a co-movement group" if by == COMOVEMENT else f"Co-clustering in regime {regime}"
    )
    ax.set_title(title + given)
    return ax


def spectral_order(similarity: Floats) -> Ints:
    """Sort by the Fiedler vector, split at the least normalised cut, and repeat on both sides.

    One sort is not enough: with three or more separate blocks, the vector can tie two of them.
    """
    if len(similarity) < 3 or np.ptp(similarity) < 1e-9:
        return np.arange(len(similarity))
    connected = similarity + 1e-6
    root_degree = np.sqrt(connected.sum(axis=1))
    vector = np.linalg.eigh(connected / np.outer(root_degree, root_degree))[1][:, -2] / root_degree
    order = np.argsort(vector if np.median(vector) < 0 else -vector, kind="stable")

    running = connected[np.ix_(order, order)].cumsum(axis=0).cumsum(axis=1)
    volume, within = running[:-1, -1], running.diagonal()[:-1]
    cut = 1 + np.argmin((volume - within) / (volume * (running[-1, -1] - volume)))
    sides = order[:cut], order[cut:]
    return np.concatenate([side[spectral_order(similarity[np.ix_(side, side)])] for side in sides])


def _draw_attribute(ax: Axes, attribute: pd.Series) -> None:
    title = None if attribute.name is None else canvas.plain(attribute.name)
    numeric = attribute.dtype.kind in "iuf"
    colouring: dict[str, Any]
    if numeric:
        values, colouring = attribute.to_numpy(float, na_value=np.nan), {"cmap": "viridis"}
    else:
        groups = pd.Categorical(attribute).remove_unused_categories()
        palette = canvas.colours(max(1, len(groups.categories)))
        values = np.where(groups.codes < 0, np.nan, groups.codes)
        colouring = {"cmap": ListedColormap(palette), "clim": (-0.5, len(palette) - 0.5)}

    edges = np.arange(len(attribute) + 1) - 0.5
    band = -0.5 - len(attribute) * np.array([0.045, 0.008])
    ax.pcolormesh(band, edges, values[:, None], **colouring)
    mesh = ax.pcolormesh(edges, band, values[None, :], **colouring)
    ax.set(xlim=(band[0], edges[-1]), ylim=(edges[-1], band[0]))
    if numeric:
        place = ax.inset_axes((1.03, 0.6, 0.03, 0.35))
        ax.figure.colorbar(mesh, cax=place, label=title or "attribute")
    else:
        labels = [canvas.plain(category) for category in groups.categories]
        patches = [Patch(color=colour) for colour in palette[: len(labels)]]
        options = {"title": title, "fontsize": "small", "ncols": 1 + len(labels) // 25}
        canvas.side_legend(ax, patches, labels, **options)
