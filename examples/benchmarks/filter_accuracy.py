"""The regime filter's error against a much finer one, on weekly stock prices.

python examples/benchmarks/filter_accuracy.py PRICES
"""

import argparse

import numpy as np

import pymc_msgarch as pmg

FINE_BINS = 256
# In weekly percent. The crash spreads the variances widely, which is the hard case for a grid.
CASES = {
    "lasting regimes": {
        "mu": [0.37, -0.51],
        "gamma": [0.87, 5.9],
        "alpha": [0.04, 0.145],
        "beta": [0.82, 0.77],
        "transition": [[0.955, 0.045], [0.12, 0.88]],
    },
    "brief crashes": {
        "mu": [0.46, -3.55],
        "gamma": [0.36, 4.8],
        "alpha": [0.002, 0.65],
        "beta": [0.9, 0.99],
        "transition": [[0.93, 0.07], [0.78, 0.22]],
    },
}


def results(traces, n_bins):
    calls = {
        "Log-likelihood of a series": lambda trace: pmg.with_log_likelihood(
            trace, by="series", n_bins=n_bins
        ).log_likelihood["returns"],
        "PIT": lambda trace: pmg.residuals(trace, n_bins=n_bins)["pit"],
        "Filtered probability": lambda trace: pmg.regime_probabilities(
            trace, "filtered", n_bins=n_bins
        ),
        "Smoothed probability": lambda trace: pmg.regime_probabilities(trace, n_bins=n_bins),
    }
    return {name: np.array([call(trace) for trace in traces]) for name, call in calls.items()}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("prices", help="a file that read_returns understands")
    returns = pmg.read_returns(parser.parse_args().prices)
    traces = [pmg.make_trace(returns, **parameters) for parameters in CASES.values()]
    fine, default = results(traces, FINE_BINS), results(traces, 16)
    print("| Absolute error | Median | 99th percentile | Largest |\n|---|---|---|---|")
    for name, values in default.items():
        errors = np.nanquantile(np.abs(values - fine[name]), [0.5, 0.99, 1.0])
        print(f"| {name} |", " | ".join(f"{error:.0e}" for error in errors), "|")
