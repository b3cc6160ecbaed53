import numpy as np
import pandas as pd
import pytest

import pymc_msgarch as pmg

TERMS = {
    "mu": [0.1, -0.3],
    "gamma": [0.05, 0.6],
    "alpha": 0.06,
    "beta": 0.8,
    "leverage": 0.05,
    "transition": [[0.95, 0.05], [0.2, 0.8]],
}
QUICK = {"draws": 200, "tune": 50, "chains": 2, "cores": 1, "progressbar": False, "random_seed": 1}


def planted(sizes, n_periods, seed=0):
    """Unit-variance returns with a market factor, and the groups' labels."""
    rng = np.random.default_rng(seed)
    labels = np.repeat(np.arange(len(sizes)), sizes)
    rho, loading = rng.uniform(0.3, 0.5, len(sizes))[labels], rng.uniform(0.4, 0.7, len(labels))
    own = np.sqrt(rho) * rng.normal(size=(n_periods, len(sizes)))[:, labels]
    own += np.sqrt(1 - rho) * rng.normal(size=own.shape)
    values = loading * rng.normal(size=(n_periods, 1)) + np.sqrt(1 - loading**2) * own
    names = [f"S{n}" for n in range(len(labels))]
    return pd.DataFrame(values, pd.bdate_range("2020-01-01", periods=n_periods), names), labels


def white(returns):
    """A trace under which each return is standard normal."""
    return pmg.make_trace(returns, mu=0.0, gamma=1.0, alpha=0.0, beta=0.0)


@pytest.fixture(scope="package")
def rows():
    """Two groups and two loners, of which one moves against the market; with gaps."""
    returns, _ = planted([3, 3, 1, 1], 460)
    returns["S7"] *= -1
    returns.iloc[:150, 1] = returns.iloc[200:205, 4] = returns.iloc[410, 2] = np.nan
    return returns


@pytest.fixture(scope="package")
def alone(rows):
    return pmg.make_trace(rows[:400], dof=8.0, skew=-0.2, **TERMS)


@pytest.fixture(scope="package")
def joint(alone):
    return pmg.with_comovement(alone, **QUICK)
