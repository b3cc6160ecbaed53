"""Where the chains of a fit disagree, and whether that matters for its forecasts."""

import numpy as np
from matplotlib.ticker import PercentFormatter

from pymc_msgarch.compat.arviz import Trace
from pymc_msgarch.plots import canvas
from pymc_msgarch.plots.fonts import with_fallback_fonts
from pymc_msgarch.trace.disagreement import chain_forecasts, term_r_hats
from pymc_msgarch.trace.fit import read_fit
from pymc_msgarch.trace.forecast_errors import JUDGED_DRAWS

_MOST_TRACES, _MOST_SERIES = 3, 12


@with_fallback_fonts
def disagreement(
    idata: Trace, *, panel: str | None = None, axes: canvas.AxesGrid | None = None
) -> np.ndarray:
    """The draws of the three series whose chains agree least, and each chain's next value at risk.

    There is one axes for each of those series, and a last one for the value at risk. That is left
    out if the model needs future inputs, such as regressors.
    """
    fit = read_fit(idata, panel=panel, warn=False)
    r_hats = term_r_hats(idata, fit).to_series().dropna().sort_values(ascending=False)
    if r_hats.empty:
        raise ValueError("This plot needs draws of the series' terms from at least two chains.")
    worst = r_hats.groupby("series", sort=False).head(1)[:_MOST_TRACES]
    ratios = chain_forecasts(read_fit(idata, panel=panel, max_draws=JUDGED_DRAWS, warn=False))
    rows, colours = len(worst) + (ratios is not None), canvas.colours(len(fit.chains))
    axes = np.atleast_1d(canvas.axes_grid(axes, (rows, 1), (9, 2.1 * rows)))
    for ax, ((term, name, regime), r_hat) in zip(axes, worst.items(), strict=False):
        draws = fit.variable(term).sel(series=name, regime=regime).values
        for chain, values, colour in zip(fit.chains, draws, colours, strict=True):
            ax.plot(values, color=colour, linewidth=0.6, label=f"chain {chain}")
        title = f"{canvas.plain(name)}, regime {regime}: R-hat {r_hat:.2f}"
        ax.set(title=title, xlabel="draw", ylabel=term)
    canvas.side_legend(axes[0])
    if ratios is not None:
        ratios = ratios.loc[ratios.std(axis=1).nlargest(_MOST_SERIES).index] - 1
        for chain, colour in zip(ratios, colours, strict=True):
            axes[-1].plot(ratios[chain].to_numpy(), "o", color=colour)
        axes[-1].set_xticks(
            range(len(ratios)), map(canvas.plain, ratios.index), rotation=30, ha="right"
        )
        axes[-1].yaxis.set_major_formatter(PercentFormatter(1))
        axes[-1].set_title("The next 1% value at risk, by chain")
        axes[-1].set(xlabel="series", ylabel="gap from all chains")
    return axes
