"""Draw the README's figure from the demo's fit.

msgarch demo employment --out demo
python examples/readme_figure.py demo/fit.nc docs/figures/employment.png
"""

import sys

import matplotlib.pyplot as plt

import pymc_msgarch as pmg

if __name__ == "__main__":
    fit, picture = sys.argv[1:]
    idata = pmg.load_fit(fit)
    figure, axes = plt.subplot_mosaic(
        "mm;01", figsize=(12, 9), height_ratios=[1, 1.1], layout="constrained"
    )
    pmg.plots.regime_map(idata, 1, ax=axes["m"]).set(
        title="When each sector was in its bad regime", ylabel="sector"
    )
    for regime, times in enumerate(["good", "bad"]):
        pmg.plots.coclustering(idata, regime, ax=axes[str(regime)]).set(
            title=f"Which sectors are alike in {times} times", xlabel="sector", ylabel="sector"
        )
    figure.savefig(picture, dpi=80)
