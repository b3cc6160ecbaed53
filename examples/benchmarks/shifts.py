"""What shifts cost, how well their coefficients mix, and the common regime of US employment.

python examples/benchmarks/shifts.py [cost] [coefficients] [employment]
"""

import logging
import sys
import time

import numpy as np
import pymc as pm

import pymc_msgarch as pmg

DRAWS, INTO_SECOND = 100, np.array([[0, 1], [0, 1]])
QUIET = {"cores": 1, "threads": 1, "random_seed": 1, "progressbar": False}


def sweep_seconds(returns, **options):
    clock = []
    with pmg.panel_model(returns, **options):
        pmg.sample(
            DRAWS,
            tune=60,
            chains=1,
            callback=lambda **_: clock.append(time.process_time()),
            **QUIET,
        )
    return np.diff(clock[-DRAWS:]).mean()


def cost():
    """The shifts are tiny, so that the posterior, and with it the work, stays the same."""
    first = None
    for n_series, n_periods in [(30, 300), (300, 300), (30, 3000)]:
        returns = pmg.simulate_paper(1, n_series=n_series, n_periods=n_periods).returns
        x = 1e-3 * np.random.default_rng(0).random(n_periods)
        seconds = sweep_seconds(
            returns, transition_shift=x[:, None, None] * INTO_SECOND, variance_shift=x
        )
        first = first or seconds
        print(
            f"{n_series} by {n_periods}: {seconds / sweep_seconds(returns):.2f} times a sweep "
            f"without shifts; {seconds / first:.1f} times the first panel's"
        )


def coefficients():
    rng, terms = (
        np.random.default_rng(0),
        {"mu": [1, -1], "gamma": [0.2, 0.8], "alpha": 0.1, "beta": 0.5},
    )
    shift, ranges = rng.normal(size=(400, 1, 1)) * INTO_SECOND, rng.exponential(size=400)
    states = pmg.MarkovPath.dist(
        [[0.95, 0.05], [0.1, 0.9]], transition_shift=0.8 * shift, shape=(10, 400)
    )
    law = pmg.MSGARCH.dist(**terms, states=states, init_variance=1.0, variance_shift=0.3 * ranges)
    with pm.Model():
        slope, effect = pm.Normal("slope"), pm.HalfNormal("effect")
        pmg.panel_model(
            pm.draw(law, random_seed=0).T,
            transition_shift=slope * shift,
            variance_shift=effect * ranges,
        )
        idata = pmg.sample(500, **QUIET)
    names = ["slope", "effect"]
    print(
        pmg.diagnose(idata, var_names=names),
        idata.posterior["slope"].quantile([0.05, 0.95]).values,
        idata.posterior["effect"].quantile([0.05, 0.95]).values,
    )


def employment():
    with pmg.panel_model(pmg.load_employment(), coupled=True):
        idata = pmg.sample(max_draws=4000, **QUIET)
    table = pmg.diagnose(idata)
    print(idata.posterior.sizes["draw"], "draws;", table["r_hat"].max(), table["ess_bulk"].min())
    print("coupling", idata.posterior["coupling"].quantile([0.05, 0.5, 0.95]).values)
    bad = pmg.regime_probabilities(idata, common=True).sel(regime=1).to_pandas()
    print(bad[bad > 0.1].round(2).to_string())


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    for study in (cost, coefficients, employment):
        if study.__name__ in sys.argv[1:] or not sys.argv[1:]:
            study()
