"""The marginal likelihood's error against the number of nodes, on weekly stock prices.

    python examples/benchmarks/marginal_accuracy.py prices.csv --show AAPL BIIB IBM

Every series gets the same parameters, which suit weekly percent returns, and starts from its own
variance. The error is the largest over the series, against 1,024 nodes.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
import pymc as pm

import pymc_msgarch as pmg

NODES, FINEST = (16, 32, 64, 128, 256), 1024
# Each regime's mu, gamma, alpha, beta and stay probability.
CASES = {
    "two lasting regimes": [(0.37, 0.87, 0.04, 0.82, 0.955), (-0.51, 5.9, 0.145, 0.77, 0.88)],
    "brief crashes": [(0.46, 0.36, 0.002, 0.9, 0.93), (-3.55, 4.8, 0.65, 0.99, 0.22)],
    "beta near one": [(0.3, 0.001, 0.0001, 0.995, 0.99), (-1.0, 0.5, 0.05, 0.999, 0.9)],
}


def log_likelihoods(returns: pd.DataFrame, case: str, nodes: int) -> pd.Series:
    *terms, stay = np.transpose(CASES[case])
    transition = [[stay[0], 1 - stay[0]], [1 - stay[1], stay[1]]]
    variance = returns.var(ddof=0).to_numpy()
    dist = pmg.MarginalMSGARCH.dist(*terms, transition, variance, len(returns), nodes=nodes)
    values = pm.logp(dist, returns.to_numpy().T).eval(mode="FAST_COMPILE")
    return pd.Series(values, index=returns.columns)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("prices", type=Path)
    parser.add_argument("--show", nargs="*", default=[], help="series whose values to print")
    options = parser.parse_args()
    returns = pmg.read_returns(options.prices)
    if unknown := sorted(set(options.show) - set(returns)):
        raise SystemExit(f"{options.prices} has no series {unknown}.")

    errors = {}
    for case in CASES:
        values = pd.DataFrame({n: log_likelihoods(returns, case, n) for n in (*NODES, FINEST)})
        errors[case] = values[list(NODES)].sub(values[FINEST], axis=0).abs().max()
        if options.show:
            print(f"Log-likelihoods, {case}\n{values.loc[options.show].round(4).to_string()}\n")
    print(f"Largest error over {returns.shape[1]} series of {len(returns)} periods, by nodes")
    print(pd.DataFrame(errors).T.to_string(float_format="{:.1e}".format))


if __name__ == "__main__":
    main()
