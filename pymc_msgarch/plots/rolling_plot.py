"""Rolling moments of a panel, and how they spread across its series."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from scipy.stats import gaussian_kde

from pymc_msgarch.analysis.checks import rolling
from pymc_msgarch.compat.arviz import Trace
from pymc_msgarch.plots import canvas
from pymc_msgarch.plots.fonts import with_fallback_fonts
from pymc_msgarch.trace.fit import read_fit


@with_fallback_fonts
def rolling_moments(
    returns: pd.DataFrame | Trace,
    window: int = 30,
    *,
    dates: Sequence[Any] | None = None,
    panel: str | None = None,
    axes: canvas.AxesGrid | None = None,
) -> np.ndarray:
    """Rolling log-volatility and log-kurtosis, above their cross-sections, on two by two axes.

    Parameters
    ----------
    returns
        Dates by series, or the trace of a fit to them.
    window
        As in `rolling_moments`.
    dates
        Where to take cross-sections; each uses the last period up to that date. By default, the
        periods with the lowest, the middle and the highest median volatility.
    """
    if not isinstance(returns, pd.DataFrame | pd.Series | np.ndarray):
        fit = read_fit(returns, panel=panel)
        returns = pd.DataFrame(fit.returns.T, index=fit.time, columns=fit.series)
    moments = rolling.rolling_moments(returns, window)
    tables = {str(name): values.T.to_pandas() for name, values in moments.items()}
    chosen = _choose_periods(tables["log_volatility"], dates)

    axes = canvas.axes_grid(axes, (2, 2), (11, 6.5))
    for (name, table), (upper, lower) in zip(tables.items(), axes.T, strict=True):
        time, label = canvas.time_axis(upper, table.index), name.replace("_", "-")
        opacity = min(0.6, 2 / np.sqrt(table.shape[1]))
        upper.plot(time, table, color="grey", alpha=opacity, linewidth=0.5, rasterized=True)
        upper.plot(time, table.median(axis=1), color="black", linewidth=1, label="median")
        upper.set(title=f"Rolling {label}, {window} periods", ylabel=label)
        for period, colour in zip(chosen, canvas.colours(len(chosen)), strict=True):
            upper.axvline(time[period], color=colour)
            when = canvas.plain(table.index[[period]].astype(str)[0])
            _draw_cross_section(lower, table.iloc[period].dropna().to_numpy(), colour, when)
        lower.set(xlabel=label, ylabel="density across series", ylim=(0, None))
    canvas.side_legend(axes[0, 1])
    canvas.side_legend(axes[1, 1])
    return axes


def _choose_periods(log_volatility: pd.DataFrame, dates: Sequence[Any] | None) -> list[int]:
    typical = log_volatility.median(axis=1).to_numpy()
    usable = np.flatnonzero(~np.isnan(typical))
    if len(usable) == 0:
        raise ValueError("No series has a complete window of varying returns; shorten the window.")
    if dates is None:
        ranked = usable[np.argsort(typical[usable])]
        return sorted({ranked[0], ranked[len(ranked) // 2], ranked[-1]})
    if np.ndim(dates) != 1 or len(dates) == 0:
        raise ValueError(f"dates must be a list of one or more dates, got {dates!r}.")
    chosen = [len(log_volatility.loc[:date]) - 1 for date in dates]
    for date, period in zip(dates, chosen, strict=True):
        if period not in usable or log_volatility.loc[date:].empty:
            raise ValueError(f"No series has a complete window that ends at {date}.")
    return chosen


def _draw_cross_section(ax: Axes, values: np.ndarray, colour: Any, label: str) -> None:
    ticks = np.full(len(values), 0.025)
    ax.plot(values, ticks, "|", color=colour, transform=ax.get_xaxis_transform())
    grid = density = np.empty(0)
    if len(values) > 2 and np.ptp(values) > 1e-9:
        grid = np.linspace(values.min() - 2 * values.std(), values.max() + 2 * values.std(), 200)
        density = gaussian_kde(values)(grid)
    ax.plot(grid, density, color=colour, label=label)
