"""Matplotlib views of a fit.

A plot with one panel takes `ax` and returns it; one with several takes `axes` and returns an array.
Without them it opens a new figure, sized for the number of series. Save it with
`ax.figure.savefig`. For trace, rank and predictive plots, use ArviZ.

Names are drawn as plain text, and shortened beyond 28 characters; where not all of them fit, every
few are shown. Those that Matplotlib's font lacks get an installed font that has them, or else a
warning. Noto Sans CJK covers Chinese, Japanese and Korean.
"""

from pymc_msgarch.plots.cluster_plots import cluster_averages, cluster_counts, cross_table
from pymc_msgarch.plots.coclustering_plot import coclustering
from pymc_msgarch.plots.comparison_plots import regime_comparison, sensitivity, spells
from pymc_msgarch.plots.correlation_plots import correlations, mean_correlation
from pymc_msgarch.plots.disagreement_plot import disagreement
from pymc_msgarch.plots.forecast_plots import forecast, value_at_risk
from pymc_msgarch.plots.parameter_plots import parameters, recovery
from pymc_msgarch.plots.regime_plots import regime_map, regimes
from pymc_msgarch.plots.rolling_plot import rolling_moments

__all__ = [
    "cluster_averages",
    "cluster_counts",
    "coclustering",
    "correlations",
    "cross_table",
    "disagreement",
    "forecast",
    "mean_correlation",
    "parameters",
    "recovery",
    "regime_comparison",
    "regime_map",
    "regimes",
    "rolling_moments",
    "sensitivity",
    "spells",
    "value_at_risk",
]
