"""Small fits that the tests of long runs share. Run as a module, it is the process they kill."""

import sys
import warnings

import numpy as np
import pymc as pm

from pymc_msgarch.compat.arviz import get_group
from pymc_msgarch.model.panel import panel_model
from pymc_msgarch.sampling.long_runs import stretches, workers
from pymc_msgarch.sampling.sample import sample
from pymc_msgarch.steps.base import ChainStep
from tests.panels import interpreted

SETTINGS = {
    "tune": 12,
    "chains": 2,
    "cores": 1,
    "random_seed": 3,
    "progressbar": False,
    "compute_convergence_checks": False,
}


def small_model(data_seed=0, **options):
    returns = np.random.default_rng(data_seed).standard_t(5, (60, 3))
    returns[:4, 1] = np.nan
    return panel_model(returns, **{"concentration": 1.0, "truncation": 20, **options})


def fit(draws=15, *, model=None, **changes):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The regime paths hardly move|NUTS diverged|In .* draws")
        return sample(draws, model=model or small_model(), **{**SETTINGS, **changes})


class Autoregression(ChainStep):
    """Draws of the prior of `toy_model` that cost nothing, and depend on all of a chain's state."""

    def __init__(self, vars):
        super().__init__(vars, {"memory": float})

    def step(self, point):
        if self.tune:
            self.adaptation["memory"] = self.rng.uniform(0.55, 0.65)
        memory, x = self.adaptation.get("memory", 0.6), point["x"]
        x = memory * x + np.sqrt(1 - memory**2) * self.rng.normal(size=x.shape)
        return {"x": x}, [{"memory": memory}]


def toy_model(observed=(0.3, -1.2), sigma=1.0, series=("A", "A, B", "C")):
    with pm.Model(coords={"series": series}) as model:
        pm.Deterministic("twice", 2 * pm.Normal("x", dims="series"), dims="series")
        pm.Normal("y", 0, pm.Data("sigma", sigma), observed=np.array(observed))
    return model


def toy_fit(draws=15, *, model=None, **changes):
    """Like `fit`, for tests in which the sampler is not the point."""
    model = model or toy_model()
    with model, interpreted():
        step = Autoregression(model.value_vars)
        return sample(draws, step=step, **{**SETTINGS, **changes})


def assert_same_draws(found, expected):
    """Equal to the last bit, in values, names, types and order. Timings are left out."""
    for group in ("posterior", "sample_stats", "observed_data", "constant_data"):
        first, second = get_group(found, group), get_group(expected, group)
        assert set(first.data_vars) == set(second.data_vars)
        for name in first.data_vars:
            if not name.startswith(("perf_counter", "process_time")):
                assert first[name].equals(second[name]), name
                assert first[name].dtype == second[name].dtype, name


if __name__ == "__main__":
    workers.LOCAL_STRETCH, stretches.SECONDS_BETWEEN_SAVES = 0.0, 0.0
    toy_fit(10**5, checkpoint=sys.argv[1], cores=int(sys.argv[2]))
