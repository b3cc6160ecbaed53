"""The tables of `compare_regimes`, `prior_sensitivity` and `regime_spells`."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from pymc_msgarch.plots import canvas
from pymc_msgarch.plots.fonts import with_fallback_fonts


def _check(table: pd.DataFrame, column: str, source: str) -> None:
    if not isinstance(table, pd.DataFrame) or column not in table:
        raise TypeError(f"This plot takes the table that {source} returns.")


@with_fallback_fonts
def regime_comparison(table: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """Each number of regimes' log score against the best, with two standard errors either side.

    The chosen number is red, and a fit that has not converged is hollow.
    """
    _check(table, "standard_error", "compare_regimes")
    ax = canvas.one_axes(ax, (5.5, 3.6))
    ax.axhline(0, color=canvas.GREY, linewidth=0.8)
    for number, row in zip(table.index, table.to_dict("records"), strict=True):
        colour = canvas.RED if number == table.attrs.get("chosen") else canvas.BLUE
        style: dict[str, Any] = {
            "color": colour,
            "markerfacecolor": colour if row["converged"] else "white",
        }
        ax.errorbar(number, row["difference"], 2 * row["standard_error"], fmt="o", **style)
    ax.set(xticks=table.index, xlabel="regimes", ylabel="log score less the best")
    ax.margins(x=0.2)
    return ax


@with_fallback_fonts
def sensitivity(table: pd.DataFrame, *, axes: canvas.AxesGrid | None = None) -> np.ndarray:
    """The cluster count, the partition and the risk under each prior, on three axes.

    Dotted lines mark the fit's own counts.
    """
    _check(table, "risk_change", "prior_sensitivity")
    cases, rows = table.iloc[1:], np.arange(len(table) - 1)
    axes = canvas.axes_grid(axes, (1, 3), (11, 1.6 + 0.3 * len(cases)), sharey=True)
    counts, agreement, risk = axes
    n_regimes = sum(str(name).startswith("n_clusters_") for name in table)
    for k, colour in enumerate(canvas.colours(n_regimes)):
        counts.axvline(table[f"n_clusters_{k}"].iloc[0], color=colour, linestyle=":")
        counts.plot(cases[f"n_clusters_{k}"], rows, "o", color=colour, label=f"regime {k}")
        agreement.plot(cases[f"agreement_{k}"], rows, "o", color=colour)
    risk.barh(rows, 100 * cases["risk_change"], height=0.5, color=canvas.GREY)
    counts.set_yticks(rows, [f"{name} = {value:.3g}" for name, value in cases.index])
    counts.set(xlabel="mean number of clusters", ylabel="prior", ylim=(len(rows) - 0.5, -0.5))
    agreement.set(xlabel="adjusted Rand index with the fit's partition", xlim=(-0.1, 1.05))
    risk.set(xlabel="largest change in a value at risk, %")
    canvas.side_legend(risk, *counts.get_legend_handles_labels())
    return axes


@with_fallback_fonts
def spells(table: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """A bar for each spell, series by date. The commonest regime is pale."""
    _check(table, "periods", "regime_spells")
    names = pd.Index(table["series"].unique())
    ax = canvas.one_axes(ax, (11, min(2 + 0.2 * len(names), 16)))
    time = pd.Index(pd.concat([table["start"], table["end"]]).unique()).sort_values()
    places = canvas.time_axis(ax, time)
    if places.dtype.kind == "M":
        ax.xaxis_date()
        places = dates.date2num(places)
    first, last = (places[time.get_indexer(pd.Index(table[edge]))] for edge in ("start", "end"))
    period = (last - first).sum() / max((table["periods"] - 1).sum(), 1) or 1.0
    lengths = table.groupby("regime")["periods"].sum()
    colours = canvas.colours(lengths.index.max() + 1)
    colours[int(lengths.idxmax())] = (colours[int(lengths.idxmax())], 0.2)
    for row, name in enumerate(names):
        own = (table["series"] == name).to_numpy()
        bars = np.column_stack([first - period / 2, last - first + period])[own]
        ax.broken_barh(
            bars.tolist(), (row - 0.4, 0.8), facecolors=[colours[k] for k in table["regime"][own]]
        )
    ax.set_ylim(len(names) - 0.5, -0.5)
    canvas.name_axis(ax.yaxis, names)
    canvas.side_legend(
        ax, handles=[Patch(facecolor=colours[k], label=f"regime {k}") for k in lengths.index]
    )
    return ax
