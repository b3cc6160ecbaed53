"""The report's pictures, as PNG data inside the page."""

import base64
import io
from collections.abc import Hashable
from typing import Any, NamedTuple

import matplotlib.pyplot as plt
import numpy as np

from pymc_msgarch import plots
from pymc_msgarch.cli.report import growth
from pymc_msgarch.cli.report.findings import TURBULENT, relative_volatility
from pymc_msgarch.cli.results import Results
from pymc_msgarch.plots import canvas

_DOTS_PER_INCH, _PIXELS_PER_INCH = 130, 96


class Picture(NamedTuple):
    source: str
    width: int
    caption: str


def _picture(axes: Any, caption: str) -> Picture:
    figure = np.ravel(axes)[0].figure
    content = io.BytesIO()
    figure.savefig(content, format="png", dpi=_DOTS_PER_INCH)
    plt.close(figure)
    source = "data:image/png;base64," + base64.b64encode(content.getvalue()).decode()
    return Picture(source, round(figure.get_figwidth() * _PIXELS_PER_INCH), caption)


def _without(axes: np.ndarray, row: int) -> np.ndarray:
    """A column of axes less one, whose room the others take."""
    axes[row].remove()
    kept = np.delete(axes, row)
    for ax, place in zip(kept, kept[0].figure.add_gridspec(len(kept), 1), strict=True):
        ax.set_subplotspec(place)
    return kept


def volatility_map(results: Results) -> Picture:
    relative = relative_volatility(results)
    if results.comovement:
        relative = relative.isel(
            series=np.argsort(results.comovement.partition[0].to_numpy(), stable=True)
        )
    ax = canvas.series_map(None, relative, (1, 2 * TURBULENT), "times the median", extend="max")
    ax.set_title("Volatility, as a multiple of each series' median")
    return _picture(
        ax, "When each series was turbulent. White is at or below its usual volatility."
    )


def disagreement(results: Results) -> Picture:
    axes = plots.disagreement(results.idata, panel=results.panel)
    if results.settings.growth:
        axes = _without(axes, -1)  # the value at risk
    return _picture(axes, "Where the chains disagree most.")


def profit_and_loss(results: Results) -> list[Picture]:
    """The first portfolio's recent periods, if there is one."""
    if results.recent is None:
        return []
    ax = plots.value_at_risk(results.recent.rename({"portfolio": "series", "return": "returns"}))
    ax.set(title="Profit and loss beside the value at risk", ylabel="profit or loss")
    return [_picture(ax, "Each period's value at risk is forecast from the returns before it.")]


def regime_maps(results: Results) -> list[Picture]:
    return [
        _picture(
            plots.regime_map(
                results.idata, regime, probabilities=results.probabilities, panel=results.panel
            ),
            f"Probability of regime {regime} by series and period, given all the data.",
        )
        for regime in results.fit.regimes[1:]
    ]


def bad_regime_map(results: Results) -> Picture:
    order = list(growth.bad_spells(results))
    ax = canvas.one_axes(None, (11, 2 + 0.17 * len(order)))  # taller than usual, as it leads
    plots.regime_map(
        results.idata, probabilities=results.probabilities, order=order, panel=results.panel, ax=ax
    )
    ax.set(title="When each sector was in its bad regime", ylabel="sector")
    caption = (
        "A dark month is one that the sector probably spent in its bad regime, given all the data. "
        "The sectors are in the order in which their longest bad spell began."
    )
    return _picture(ax, caption)


def series_history(results: Results, series: Hashable) -> Picture:
    values, label = ("growth", "growth, %") if results.settings.growth else ("returns", "return")
    axes = plots.regimes(
        results.idata,
        series,
        probabilities=results.probabilities,
        volatility=results.volatility,
        label=label,
        panel=results.panel,
    )
    if len(results.fit.regimes) > 1:
        return _picture(axes, f"{series}: {values}, regime probabilities and volatility.")
    axes = _without(axes, 1)  # the only regime's probability is always one
    return _picture(axes, f"{series}: {values} and volatility.")


def cluster_pictures(results: Results) -> list[Picture]:
    counts = plots.cluster_counts(results.idata, panel=results.panel)
    pictures = [_picture(counts, "The number of clusters, before and after seeing the data.")]
    names = growth.regime_names(results) if results.settings.growth else {}
    for regime in results.fit.regimes:
        matrix = plots.coclustering(results.idata, regime, panel=results.panel)
        which = f", the {names[regime]} one" if regime in names else ""
        caption = f"Probability that two series share a cluster in regime {regime}{which}."
        pictures.append(_picture(matrix, caption))
    return pictures


def comovement_pictures(results: Results) -> list[Picture]:
    assert results.comovement is not None
    idata, panel = results.idata, results.panel
    return [
        _picture(
            plots.correlations(idata, clusters=results.comovement.partition, panel=panel),
            "Correlations in the last period, in group order. A box marks a group.",
        ),
        _picture(
            plots.mean_correlation(idata, panel=panel),
            "The mean correlation of all pairs of series, as forecast for each period.",
        ),
    ]


def forecast_fan(results: Results, series: Hashable) -> Picture:
    assert results.outlook is not None
    axes = plots.forecast(results.outlook.forecast, series)
    return _picture(axes, f"{series}: the last returns and the forecast.")
