"""Regimes over time, for one series and for the whole panel."""

from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

from pymc_msgarch.analysis import regimes as analysis
from pymc_msgarch.compat.arviz import Trace, from_groups, get_group
from pymc_msgarch.plots import canvas
from pymc_msgarch.plots.fonts import with_fallback_fonts
from pymc_msgarch.trace.fit import read_fit


@with_fallback_fonts
def regimes(
    idata: Trace,
    series: Hashable | None = None,
    *,
    probabilities: xr.DataArray | None = None,
    volatility: xr.DataArray | None = None,
    label: str = "observed value",
    panel: str | None = None,
    axes: canvas.AxesGrid | None = None,
) -> np.ndarray:
    """One series' values, regime probabilities and volatility, on three axes.

    Parameters
    ----------
    series
        Its name; the first series by default.
    probabilities
        From `regime_probabilities`; the smoothed ones by default.
    volatility
        From `volatility`; by default the predicted median with a 90% interval. Of several
        quantiles, the outer two make the band.
    label
        What the series measures, such as "return" or "growth". It names the top vertical axis.
    """
    fit = read_fit(idata, panel=panel)
    row = 0 if series is None else canvas.locate(series, fit.series, "series")
    name = fit.series[row]
    alone = (
        idata
        if "coupling" in fit
        else from_groups(
            {
                group: get_group(idata, group).isel({f"{fit.prefix}series": [row]})
                for group in ("posterior", "observed_data", "constant_data")
            }
        )
    )
    if probabilities is None:
        probabilities = analysis.regime_probabilities(alone, panel=panel)
    if volatility is None:
        volatility = analysis.volatility(alone, quantiles=(0.05, 0.5, 0.95), panel=panel)

    axes = canvas.axes_grid(axes, (3, 1), (10, 6), sharex=True)
    top, middle, bottom = axes
    top.plot(canvas.time_axis(top, fit.time), fit.returns[row], color=canvas.INK, linewidth=0.6)
    top.set(title=canvas.plain(name), ylabel=canvas.plain(label))
    _draw_probabilities(middle, probabilities.sel(series=name))
    _draw_volatility(bottom, volatility.sel(series=name))
    for ax in (top, middle):
        if ax.get_shared_x_axes().joined(ax, bottom):
            ax.set_xlabel("")
    return axes


@with_fallback_fonts
def regime_map(
    idata: Trace,
    regime: int | None = None,
    *,
    probabilities: xr.DataArray | None = None,
    order: Sequence[Hashable] | pd.Index | None = None,
    panel: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """A heat map of one regime's probability, series by date; grey before a series starts.

    A coupled model's common regime gets a row of its own, above the series.

    Parameters
    ----------
    regime
        The last by default, which has the lowest mean or the highest volatility.
    probabilities
        From `regime_probabilities`; the smoothed ones by default.
    order
        The series to show, from the top; for example ``partition(idata)[1].sort_values().index``.
    """
    fit = read_fit(idata, panel=panel)
    regime = canvas.locate(fit.regimes[-1] if regime is None else regime, fit.regimes, "regime")
    names = fit.series
    if order is not None:
        names = names[[canvas.locate(name, names, "series") for name in order]]
    if names.empty:
        raise ValueError("order must name at least one series.")
    if probabilities is None:
        probabilities = analysis.regime_probabilities(idata, panel=panel)
    shown = probabilities.sel(regime=regime, series=names.to_numpy()).transpose("series", "time")

    if "coupling" in fit:
        kind = shown.attrs.get("kind", "smoothed")
        common = analysis.regime_probabilities(idata, kind, common=True, panel=panel)
        row = common.sel(regime=regime, time=shown["time"]).expand_dims(series=["Common regime"])
        shown = xr.concat([row, shown.assign_coords(series=names.map(str))], "series")
    ax = canvas.series_map(ax, shown, (0, 1), "probability")
    if "coupling" in fit:
        ax.axhline(0.5, color=canvas.INK, linewidth=1.5)
    ax.set_title(
        f"{shown.attrs.get('kind', '')} probability of regime {regime}".strip().capitalize()
    )
    return ax


def _draw_probabilities(ax: Axes, probabilities: xr.DataArray) -> None:
    # The last regime goes at the bottom, so that its brief visits read as spikes.
    layers = probabilities.transpose("regime", "time")[::-1]
    ax.stackplot(
        canvas.time_axis(ax, layers.get_index("time")),
        layers.values,
        labels=[f"regime {regime}" for regime in layers["regime"].values],
        colors=[*canvas.colours(len(layers))[:0:-1], (canvas.BLUE, 0.25)],
        linewidth=0,
    )
    ax.set(ylim=(0, 1), ylabel=f"{probabilities.attrs.get('kind', '')}\nprobability")
    canvas.side_legend(ax, reverse=True)


def _draw_volatility(ax: Axes, volatility: xr.DataArray) -> None:
    time = canvas.time_axis(ax, volatility.get_index("time"))
    lines = {"mean": volatility}
    if "quantile" in volatility.dims:
        rows = list(volatility.sortby("quantile").transpose("quantile", "time"))
        if len(rows) > 1:
            lower, *rows, upper = rows
            label = f"{lower['quantile'].item():.1%} to {upper['quantile'].item():.1%}"
            ax.fill_between(time, lower, upper, color=canvas.GREY, label=label.replace(".0", ""))
        lines = {f"{100 * row['quantile'].item():g}%": row for row in rows}
    for label, line in lines.items():
        ax.plot(time, line, color=canvas.INK, linewidth=0.8, label=label)
    ax.set(ylim=(0, None), ylabel=f"{volatility.attrs.get('kind', '')}\nvolatility")
    canvas.side_legend(ax)
