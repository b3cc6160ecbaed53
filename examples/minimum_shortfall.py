"""The long-only portfolio with the least expected shortfall, by skfolio on our scenarios.

pip install skfolio
python examples/minimum_shortfall.py
"""

import pandas as pd
import xarray as xr
from skfolio import RiskMeasure
from skfolio.optimization import MeanRisk

import pymc_msgarch as pmg


def minimum_shortfall(future: xr.Dataset, level: float = 0.05) -> pd.Series:
    """Weights for holding to the end of a forecast of percent log returns."""
    log_returns = future["returns"].sum("time").to_pandas() / 100
    scenarios = log_returns.apply("expm1")  # skfolio takes simple returns, as decimals
    optimiser = MeanRisk(risk_measure=RiskMeasure.CVAR, cvar_beta=1 - level).fit(scenarios)
    return pd.Series(optimiser.weights_, scenarios.columns)


if __name__ == "__main__":
    with pmg.panel_model(pmg.load_currencies(), preset="risk"):
        joint = pmg.with_comovement(pmg.sample(500, random_seed=1), random_seed=1)
    weights = minimum_shortfall(pmg.forecast(joint, horizon=4, random_seed=1))
    print(weights.round(3))
    # Fresh paths, since the optimiser has adapted to the noise in its own.
    future = pmg.forecast(joint, horizon=4, random_seed=2)
    table = pd.DataFrame({"optimised": weights, "equal": 1 / len(weights)})
    losses = pmg.risk(future, weights=table, compound="percent")
    print(losses["cumulative_expected_shortfall"].isel(time=-1).to_pandas())
