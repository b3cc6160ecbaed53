"""Draw the README's figure from the demo's fit.

msgarch demo
python examples/readme_figure.py results/demo/fit.nc docs/figures/currencies.png
"""

import sys

import matplotlib.pyplot as plt

import pymc_msgarch as pmg

if __name__ == "__main__":
    fit, picture = sys.argv[1:]
    idata = pmg.load_fit(fit)
    figure, (left, right) = plt.subplots(
        1, 2, figsize=(11, 3.8), width_ratios=[1.7, 1], layout="constrained"
    )
    volatility = pmg.volatility(idata).to_pandas()
    volatility.loc[["ZAR", "GBP", "NOK"]].T.plot(ax=left, linewidth=0.9)
    left.set(title="Forecast volatility against the euro", xlabel="", ylabel="percent a week")
    left.legend(title=None)
    pmg.plots.correlations(idata, ax=right).set_title("Correlations, and the groups found")
    figure.savefig(picture, dpi=100)
