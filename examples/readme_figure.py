"""Draw the README's figure from the demo's fit.

msgarch demo
python examples/readme_figure.py results/demo/fit.nc docs/figures/currency_regimes.png
"""

import sys

import pymc_msgarch as pmg

if __name__ == "__main__":
    fit, picture = sys.argv[1:]
    pmg.plots.regime_map(pmg.load_fit(fit), 0).figure.savefig(picture, dpi=100)
