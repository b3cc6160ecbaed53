"""One regime, beside stock PyMC: `pm.GARCH11` under NUTS on the shipped currencies.

    python examples/benchmarks/against_nuts.py [--series 4]

The two are not one posterior: ours pools the series and has a mean, while `pm.GARCH11` gets the
demeaned series and flat priors on the same ranges. Each is run twice, so that the timed run finds
whatever its library caches.
"""

import argparse
import logging
import time
import warnings

import pandas as pd
import pymc as pm

import pymc_msgarch as pmg

TERMS = ["gamma", "alpha", "beta"]
SETTINGS = {"chains": 2, "cores": 1, "random_seed": 1, "progressbar": False}


def ours(returns, **lengths):
    with pmg.panel_model(returns, n_regimes=1):
        return pmg.sample(**lengths, **SETTINGS)


def stock_pymc(returns, **lengths):
    with pm.Model(coords={"series": returns.columns}):
        gamma = pm.Uniform("gamma", 0, 2 * returns.var().median(), dims="series")
        alpha, beta = (pm.Uniform(name, 0, 1, dims="series") for name in TERMS[1:])
        demeaned = (returns - returns.mean()).to_numpy().T
        pm.GARCH11("returns", gamma, alpha, beta, returns.std().to_numpy(), observed=demeaned)
        return pm.sample(**lengths, **SETTINGS, nuts_sampler="pymc")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--series", type=int, default=4)
    parser.add_argument("--draws", type=int, default=500)
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)
    returns, rows = pmg.load_currencies().iloc[:, : options.series], {}
    for name, fit in {"one regime": ours, "pm.GARCH11": stock_pymc}.items():
        fit(returns, draws=2, tune=2)
        started = time.process_time()
        idata = fit(returns, draws=options.draws, tune=300)
        seconds, table = time.process_time() - started, pmg.diagnose(idata, var_names=TERMS)
        rates = table["ess_bulk"].agg(["min", "median"]) / seconds
        rows[name] = [seconds, table["r_hat"].max(), *rates]
    columns = ["CPU s", "R-hat max", "least ESS/CPU s", "median ESS/CPU s"]
    print(pd.DataFrame(rows, columns).T.round(2).to_string())


if __name__ == "__main__":
    main()
