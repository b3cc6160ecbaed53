import arviz as az
import numpy as np
import pymc as pm
import pytest

from pymc_msgarch.compat.arviz import get_group
from pymc_msgarch.data.currencies import load_currencies
from pymc_msgarch.distributions.marginal import MarginalMSGARCH
from pymc_msgarch.distributions.marginal_error import marginal_error
from pymc_msgarch.model.panel import panel_model
from pymc_msgarch.sampling.sample import sample

ATOMS = {"mu": [0.0, 0.0], "gamma": [0.15, 1.0], "alpha": [0.08, 0.25], "beta": [0.7, 0.7]}
COMMON = np.array([[0.9, 0.1], [0.3, 0.7]])
GAMMA_MAX, PRECISION, SPREAD = 2.0, 30.0, 0.5


def on_paths(returns):
    """The panel model of one series, with the layers above that series held fixed."""
    settings = {"gamma_max": GAMMA_MAX, "mean_spread": SPREAD, "order_by": None, "truncation": 1}
    model = panel_model(returns, precision=PRECISION, transition_precision=PRECISION, **settings)
    fixed = {f"{name}_atom": np.array(values)[:, None] for name, values in ATOMS.items()}
    return pm.do(model, {**fixed, "common_transition": COMMON})


def marginal(returns):
    """The same prior, from PyMC's own distributions."""

    def beta(name, mean):
        return pm.Beta(name, mu=np.array(mean), nu=PRECISION)

    with pm.Model() as model:
        share = beta("share", np.divide(ATOMS["gamma"], GAMMA_MAX))
        MarginalMSGARCH(
            "returns",
            pm.Normal("mu", ATOMS["mu"], SPREAD),
            pm.Deterministic("gamma", GAMMA_MAX * share),
            beta("alpha", ATOMS["alpha"]),
            beta("beta", ATOMS["beta"]),
            pm.Dirichlet("transition", PRECISION * COMMON),
            returns.var(ddof=0),
            nodes=32,
            observed=returns,
        )
    return model


@pytest.mark.slow
def test_nuts_on_the_marginal_agrees_with_the_steps_on_explicit_paths():
    returns = load_currencies()["GBP"].iloc[-300:]
    options = {"chains": 2, "cores": 1, "progressbar": False, "random_seed": 0}
    model = marginal(returns)
    by_nuts = pm.sample(800, tune=300, model=model, **options)
    by_steps = sample(2500, tune=400, model=on_paths(returns), **options)
    assert marginal_error(by_nuts, model=model)["error"].max() < 0.01

    for name in ("mu", "gamma", "alpha", "beta", "transition"):
        both = [get_group(trace, "posterior")[name].values for trace in (by_nuts, by_steps)]
        both = [values.reshape(*values.shape[:2], -1) for values in both]
        for entry, power in np.ndindex(both[0].shape[-1], 2):
            centre = both[0][..., entry].mean()
            draws = [(values[..., entry] - centre) ** (power + 1) for values in both]
            sizes = [float(az.ess(values, method="mean")) for values in draws]
            error = np.sqrt(sum(x.var() / size for x, size in zip(draws, sizes, strict=True)))
            assert min(sizes) > 200
            assert abs(draws[0].mean() - draws[1].mean()) < 4 * error, (name, entry, power + 1)
