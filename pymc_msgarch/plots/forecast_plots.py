"""Forecasts ahead of the data, and past forecasts against what happened."""

from collections.abc import Hashable, Sequence

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes

from pymc_msgarch.inputs.arguments import check_number
from pymc_msgarch.plots import canvas
from pymc_msgarch.plots.fonts import with_fallback_fonts

_LABELS = {"returns": "return", "cumulative": "cumulative return", "volatility": "volatility"}


@with_fallback_fonts
def forecast(
    forecast: xr.Dataset,
    series: Hashable | None = None,
    kind: str = "returns",
    *,
    probabilities: Sequence[float] = (0.5, 0.9, 0.98),
    ax: Axes | None = None,
) -> Axes:
    """A fan of one series' forecast paths, after its last returns.

    Parameters
    ----------
    forecast
        From `forecast`.
    series
        Its name; the first series by default.
    kind
        "returns", "cumulative" (their sum from the end of the data) or "volatility".
    probabilities
        The mass of each central band.
    """
    if kind not in _LABELS:
        raise ValueError(f"kind must be one of {list(_LABELS)}, got {kind!r}.")
    masses = np.atleast_1d(probabilities).tolist()
    for mass in masses:
        check_number("Each of the probabilities", mass, above=0, below=1)
    own = _one_series(forecast, series, "history", "forecast")
    paths = (
        own["volatility" if kind == "volatility" else "returns"].transpose("path", "time").values
    )
    history = own["history"].isel(past_time=slice(-max(26, 2 * paths.shape[1]), None))

    ax = canvas.one_axes(ax, (9, 3.6))
    time = canvas.time_axis(ax, history.get_index("past_time").append(own.get_index("time")))
    past, future, observed = time[: history.size], time[history.size :], history.values
    if kind == "cumulative":
        paths, future = np.pad(paths.cumsum(axis=1), ((0, 0), (1, 0))), time[history.size - 1 :]
        observed = np.where(
            np.isnan(observed), np.nan, np.nancumsum(observed) - np.nansum(observed)
        )
    if kind != "volatility":
        ax.plot(past, observed, color=canvas.INK, linewidth=0.9, label="observed")

    shades = colormaps["Blues"](np.linspace(0.2, 0.55, len(masses)))
    for mass, shade in zip(sorted(masses, reverse=True), shades, strict=True):
        lower, upper = np.quantile(paths, [(1 - mass) / 2, (1 + mass) / 2], axis=0)
        # The outline keeps a forecast of one period, which has no width, visible.
        style = {"color": shade, "linewidth": 6 if len(future) == 1 else 0}
        ax.fill_between(future, lower, upper, label=f"{100 * mass:g}%", **style)
    marker = "o" if len(future) == 1 else ""
    ax.plot(future, np.median(paths, axis=0), color="#08306b", marker=marker, label="median")
    ax.margins(x=0.02)
    ax.set(title=f"Forecast of {canvas.plain(own['series'].item())}", ylabel=_LABELS[kind])
    canvas.side_legend(ax)
    return ax


@with_fallback_fonts
def value_at_risk(
    backtest: xr.Dataset, series: Hashable | None = None, *, ax: Axes | None = None
) -> Axes:
    """One series' returns against minus its value at risk, with the exceedances marked.

    Parameters
    ----------
    backtest
        From `backtest`; each of its levels gets a line.
    series
        Its name; the first series by default.
    """
    own = _one_series(backtest, series, "exceeded", "backtest")
    levels = own if "level" in own.dims else own.expand_dims("level")
    returns = own["returns"].values

    ax = canvas.one_axes(ax, (10, 3.6))
    time = canvas.time_axis(ax, own.get_index("time"))
    ax.plot(time, returns, ".", color="grey", markersize=3, label="return")
    palette = [canvas.RED] if levels.sizes["level"] == 1 else canvas.colours(levels.sizes["level"])
    for level, colour in zip(np.sort(levels["level"])[::-1], palette, strict=True):
        tail = levels.sel(level=level)
        exceeded = tail["exceeded"].values.astype(bool)
        tally = f"exceeded {exceeded.sum()} of {np.isfinite(returns).sum()}"
        label = f"{100 * level:g}% value at risk,\n{tally}"
        ax.plot(time, -tail["value_at_risk"], color=colour, linewidth=1, label=label)
        ax.scatter(time[exceeded], returns[exceeded], s=20, color=colour, zorder=3)
    ax.margins(x=0.01)
    ax.set(title=f"Backtest of {canvas.plain(own['series'].item())}", ylabel="return")
    canvas.side_legend(ax)
    return ax


def _one_series(
    result: xr.Dataset, series: Hashable | None, needed: str, source: str
) -> xr.Dataset:
    if not isinstance(result, xr.Dataset) or needed not in result:
        raise TypeError(f"This plot takes the Dataset that {source} returns.")
    if "series" not in result.dims:
        result = result.expand_dims("series")
    names = result.get_index("series")
    return result.isel(series=0 if series is None else canvas.locate(series, names, "series"))
