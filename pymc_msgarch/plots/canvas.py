"""What the plots share: figures, colours, and axes for dates and names."""

import math
from collections.abc import Hashable, Sequence
from typing import Any

import matplotlib as mpl
import numpy as np
import pandas as pd
import xarray as xr
from matplotlib import dates, ticker
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.colors import LinearSegmentedColormap

AxesGrid = Sequence[Any] | np.ndarray

INK, GREY = "#333333", "#b5b5b5"
# Okabe and Ito's palette, which readers with colour blindness can tell apart.
_PALETTE = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#f0e442")
BLUE, RED = _PALETTE[:2]
_LONGEST_NAME, _SMALLEST_FONT = 28, 5.5


def one_axes(ax: Axes | None, size: tuple[float, float]) -> Axes:
    """The user's axes, or those of a new figure."""
    return axes_grid(None if ax is None else [ax], (1, 1), size)[0]


def axes_grid(
    axes: AxesGrid | None, shape: tuple[int, int], size: tuple[float, float], **options: Any
) -> np.ndarray:
    """The user's axes or those of a new figure; flat if there is one row or one column."""
    if axes is None:
        import matplotlib.pyplot as plt  # chooses a backend, so only when a figure is needed

        _, axes = plt.subplots(*shape, figsize=size, layout="constrained", squeeze=False, **options)
    grid = np.asarray(axes, dtype=object).ravel()
    if len(grid) != math.prod(shape) or not all(isinstance(ax, Axes) for ax in grid):
        raise ValueError(f"This plot needs {math.prod(shape)} Matplotlib axes.")
    return grid if 1 in shape else grid.reshape(shape)


def colours(count: int) -> list[Any]:
    """As many distinct colours."""
    if count <= len(_PALETTE):
        return list(_PALETTE[:count])
    if count <= 20:
        dark_then_light = [*range(0, 20, 2), *range(1, 20, 2)]
        return [mpl.colormaps["tab20"](index) for index in dark_then_light[:count]]
    return [mpl.colormaps["turbo"](share) for share in np.linspace(0, 1, count)]


def plain(text: object) -> str:
    """A user's text as a label: short, on one line, and never read as mathematics."""
    line = " ".join(str(text).split())
    if len(line) > _LONGEST_NAME:
        half = _LONGEST_NAME // 2
        line = f"{line[:half]}\N{HORIZONTAL ELLIPSIS}{line[1 - half :]}"
    return line.replace("$", r"\$")


def matrix_side(names: pd.Index) -> float:
    """The inches that a matrix of series by series needs, with its names."""
    margin = 0.2 + 0.075 * max(len(plain(name)) for name in names)
    return margin + float(np.clip(2.9 + 0.085 * len(names), 4, 16))


def locate(label: Hashable, labels: pd.Index, what: str) -> int:
    """The position of one series or regime, or an error that lists some choices."""
    if not isinstance(label, Hashable) or label not in labels:
        more = ", ..." if len(labels) > 6 else ""
        choices = ", ".join(map(repr, labels[:6].tolist())) + more
        raise ValueError(f"There is no {what} {label!r}; choose one of {choices}.")
    return labels.tolist().index(label)


def time_axis(ax: Axes, time: pd.Index) -> np.ndarray:
    """Format and label the horizontal axis for `time`; return each period's place on it."""
    ax.margins(x=0)
    if isinstance(time, pd.PeriodIndex):
        time = time.to_timestamp()
    ax.set_xlabel("date" if isinstance(time, pd.DatetimeIndex) else "period")
    if isinstance(time, pd.DatetimeIndex):
        locator = dates.AutoDateLocator(minticks=3, maxticks=9)
        ax.xaxis.set_major_locator(locator)
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))
        return time.tz_localize(None).to_numpy()
    ax.xaxis.set_major_locator(ticker.MaxNLocator(7, integer=not pd.api.types.is_float_dtype(time)))
    if pd.api.types.is_numeric_dtype(time):
        return time.to_numpy()
    names: dict[float, str] = dict(enumerate(map(plain, time)))
    ax.xaxis.set_major_formatter(lambda place, _: names.get(place, ""))
    return np.arange(len(time))


def name_axis(axis: Axis, names: pd.Index, label: str = "series") -> None:
    """Put the names at 0, 1, ..., in a font that fits; if none does, only every few of them."""
    box = axis.axes.bbox
    horizontal = axis is axis.axes.xaxis
    points = 72 * (box.width if horizontal else box.height) / axis.axes.figure.dpi / len(names)
    step = math.ceil(_SMALLEST_FONT / points)
    axis.set_ticks(range(0, len(names), step), [plain(name) for name in names[::step]])
    axis.set_tick_params(labelsize=min(10, 0.95 * points * step), length=0)
    axis.set_label_text(label)
    if horizontal:
        axis.set_tick_params(labelrotation=90)


def series_map(
    ax: Axes | None, values: xr.DataArray, limits: tuple[float, float], label: str, **bar: Any
) -> Axes:
    """A heat map of (series, time) values, grey where missing. `label` names the colour bar."""
    names = values.get_index("series")
    ax = one_axes(ax, (11, min(2 + 0.115 * len(names), 16)))
    shades = LinearSegmentedColormap.from_list("heat", ["white", "#f0a35e", "#b3300a", "#3d0a00"])
    # Cells take their height from their neighbours, so a single series is drawn as two halves.
    rows = np.arange(len(names)) if len(names) > 1 else np.array([-0.25, 0.25])
    mesh = ax.pcolormesh(
        time_axis(ax, values.get_index("time")),
        rows,
        np.broadcast_to(values.values, (len(rows), values.sizes["time"])),
        cmap=shades.with_extremes(bad=GREY),
        clim=limits,
        rasterized=True,
    )
    ax.set_ylim(len(names) - 0.5, -0.5)
    name_axis(ax.yaxis, names)
    ax.figure.colorbar(
        mesh, ax=ax, pad=0.01, fraction=0.03, aspect=12 + len(names) / 3, label=label, **bar
    )
    return ax


def side_legend(ax: Axes, *entries: Any, **options: Any) -> None:
    """A legend to the right of the axes, where it hides no data."""
    ax.legend(*entries, loc="upper left", bbox_to_anchor=(1, 1), frameon=False, **options)
