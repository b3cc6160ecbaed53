"""The series' parameters against each other, and against a known truth."""

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

from pymc_msgarch.analysis.clusters.point_partition import resolve_partition
from pymc_msgarch.analysis.clusters.profiles import parameter_draws
from pymc_msgarch.compat.arviz import Trace
from pymc_msgarch.inputs.arguments import check_number
from pymc_msgarch.inputs.series import match_series
from pymc_msgarch.kernels.numerics.jit import Floats
from pymc_msgarch.plots import canvas
from pymc_msgarch.plots.fonts import with_fallback_fonts
from pymc_msgarch.trace.fit import Fit, read_fit

_MARKERS = "os^DvP*X<>"


@with_fallback_fonts
def parameters(
    idata: Trace,
    x: str = "mu",
    y: str = "gamma",
    *,
    regime: int | None = None,
    clusters: pd.DataFrame | None = None,
    panel: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Two posterior means against each other, with one point for each series and regime.

    Parameters
    ----------
    x, y
        "mu", "gamma", "alpha", "beta", "leverage", "persistence" or "stay".
    regime
        Show this regime alone, coloured by cluster. By default all are shown, coloured by regime,
        with a marker for each cluster.
    clusters
        Series by regime; `partition(idata)` by default.
    """
    fit = read_fit(idata, panel=panel)
    across, up = (_draws(fit, name).mean(axis=0) for name in (x, y))
    shown = fit.regimes if regime is None else [canvas.locate(regime, fit.regimes, "regime")]
    clusters = resolve_partition(idata, clusters, panel)

    ax = canvas.one_axes(ax, (7, 4.2))
    for k in shown:
        groups = clusters.groupby(k).indices
        palette = canvas.colours(len(fit.regimes) if regime is None else len(groups))
        for rank, (cluster, rows) in enumerate(groups.items()):
            ax.scatter(
                across[rows, k],
                up[rows, k],
                s=22,
                alpha=0.75,
                linewidth=0,
                color=palette[k if regime is None else rank],
                marker=_MARKERS[rank % len(_MARKERS)],
                label=f"regime {k}, cluster {canvas.plain(cluster)}",
            )
    ax.set(xlabel=x, ylabel=y, title="Posterior means")
    canvas.side_legend(ax, fontsize="small", ncols=1 + len(ax.collections) // 19)
    return ax


@with_fallback_fonts
def recovery(
    idata: Trace,
    truth: xr.Dataset,
    name: str = "mu",
    *,
    probability: float = 0.9,
    panel: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Posterior means and central intervals of one parameter, against its true values.

    Parameters
    ----------
    truth
        From `simulate_paper` or `simulate_panel`.
    name
        "mu", "gamma", "alpha", "beta", "leverage" or "stay".
    """
    check_number("probability", probability, above=0, below=1)
    fit = read_fit(idata, panel=panel)
    draws, true = _draws(fit, name), _true_values(fit, truth, name)
    lower, upper = np.quantile(draws, [(1 - probability) / 2, (1 + probability) / 2], axis=0)

    ax = canvas.one_axes(ax, (4.6, 4.2))
    for k, colour in enumerate(canvas.colours(len(fit.regimes))):
        ax.vlines(true[:, k], lower[:, k], upper[:, k], color=colour, alpha=0.3, linewidth=0.8)
        ax.scatter(true[:, k], draws[..., k].mean(axis=0), s=12, color=colour, label=f"regime {k}")
    ax.axline((true.mean(), true.mean()), slope=1, color=canvas.INK, linewidth=0.8, linestyle="--")
    covered = ((lower <= true) & (true <= upper)).mean()
    ax.set_title(f"{100 * probability:g}% intervals cover {covered:.0%}")
    ax.set(xlabel=f"true {name}", ylabel=f"estimated {name}")
    ax.locator_params(nbins=6)
    ax.legend(frameon=False)
    return ax


def _draws(fit: Fit, name: str) -> Floats:
    known = parameter_draws(fit)
    canvas.locate(name, pd.Index(list(known)), "parameter")
    return known[name]


def _true_values(fit: Fit, truth: xr.Dataset, name: str) -> Floats:
    """(N, K)"""
    if "transition" in truth:
        truth = truth.assign(stay=truth["transition"].sel(next_regime=truth["regime"]))
    canvas.locate(name, pd.Index(list(truth)), "true value of")
    table = truth[name].transpose("series", "regime").to_pandas()
    if table.shape[1] != len(fit.regimes):
        raise ValueError(f"The truth has {table.shape[1]} regimes and the fit {len(fit.regimes)}.")
    return match_series(table, fit.series, "truth").to_numpy()
