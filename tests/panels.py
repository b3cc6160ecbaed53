"""Small panel models, and ways to evaluate them without compiling."""

import warnings

import numpy as np
import pandas as pd
import pytensor

from pymc_msgarch.sampling.sample import sample
from pymc_msgarch.steps.binding.graph import Expressions


def interpreted():
    return pytensor.config.change_flags(mode="FAST_COMPILE", cxx="")


def small_returns(n_periods=40, n_series=3, *, ragged=False, seed=0):
    values = np.random.default_rng(seed).standard_t(6, (n_periods, n_series))
    values *= np.arange(1, n_series + 1)
    if ragged:
        values[:3, 0] = values[5:7, 1] = values[-2:, -1] = np.nan
    dates = pd.date_range("2020-01-03", periods=n_periods, freq="W-FRI")
    return pd.DataFrame(values, index=dates, columns=list("ABCDEFGH"[:n_series]))


def initial_point(model):
    with interpreted():
        return model.initial_point()


def logp_function(model, variables=None):
    logp = Expressions(model, {"logp": model.logp(variables)})
    return lambda point: float(logp(point)["logp"])


def natural_values(model, point):
    return Expressions(model, {rv.name: rv for rv in model.free_RVs})(point)


def remembering(evaluate):
    """For `Density.__call__`, in tests that visit a few discrete states many times."""
    seen = {}

    def remembered(density, point):
        key = (density, *(np.asarray(point[name]).tobytes() for name in density._names))
        if key not in seen:
            seen[key] = evaluate(density, point)
        return seen[key].copy()

    return remembered


def short_fit(model, draws=5, **options):
    """A few draws, far too few to converge."""
    options = {"tune": 2, "chains": 1, "cores": 1, "random_seed": 1, "sampler": "paper"} | options
    options.setdefault("progressbar", False)
    with interpreted(), warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        warnings.filterwarnings("ignore", "The regime paths hardly move|NUTS diverged|In .* draws")
        return sample(draws, model=model, compute_convergence_checks=False, **options)
