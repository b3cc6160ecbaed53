"""Joint-distribution tests of the sweep on models with coefficients, a common regime and lags."""

from itertools import islice

import numpy as np
import pymc as pm
import pytest

import pymc_msgarch as pmg
from pymc_msgarch.compat.arviz import get_group
from tests.joint_checks import assert_no_drift
from tests.panels import interpreted, small_returns
from tests.steps.default.test_hyperparameters import prior_points, statistics

N_PERIODS, TUNING_CASES = 10, 60
X = np.random.default_rng(0).normal(1, 1, N_PERIODS)
INTO_SECOND = np.array([[0, 1], [0, 1]])
OPTIONS = {
    "coefficients": lambda: {
        "transition_shift": pm.Normal("slope", 0, 2) * X[:, None, None] * INTO_SECOND,
        "variance_shift": pm.HalfNormal("effect", 3) * X**2,
    },
    "one regime": lambda: {"n_regimes": 1, "variance_shift": pm.HalfNormal("effect", 3) * X**2},
    "coupled": lambda: {"coupled": True},
    "lags": lambda: {"lags": 1, "n_regimes": 1},
}


def declare(name):
    with pm.Model() as model:
        data = pm.Data("data", small_returns(N_PERIODS, 3).to_numpy())
        settings = {"truncation": 4, "order_by": None, "init_variance": 1.0, "gamma_max": 2.0}
        pmg.panel_model(data, **settings, base_sd=2.0, **OPTIONS[name]())
    return model


def check_steps(name, chosen, count, repeats=2):
    """`chosen` names the steps of the sweep to run; None runs them all."""
    model = declare(name)
    with model, interpreted():
        steps = [step for step in pmg.Sweep().methods if chosen in (None, step.name)]
        steps += (
            [
                pm.NUTS(
                    [model[f"lag_{x}"] for x in ("mean", "sd", "offset")],
                    max_treedepth=3,
                    early_max_treedepth=3,
                )
            ]
            if name == "lags"
            else []
        )
    for seed, step in enumerate(steps):
        step.rng = np.random.default_rng(seed)
    for returns, point in islice(cases := prior_points(model, TUNING_CASES + count), TUNING_CASES):
        model["data"].set_value(returns)
        for step in steps:
            point, _ = step.step(point)
    for step in steps:
        step.stop_tuning()
    densities, before, after = statistics(model), [], []

    def evaluate(point):
        switches = np.flatnonzero(np.diff(point.get("common_regime", [0])))
        return densities(point) | {"switches": len(switches), "places": switches.sum()}

    for returns, point in cases:
        model["data"].set_value(returns)
        before.append(evaluate(point))
        for step in steps * repeats:
            point, _ = step.step(point)
        after.append(evaluate(point))
    before, after = (
        {key: np.array([row[key] for row in rows]) for key in rows[0]} for rows in (before, after)
    )
    moved = "common_regime" if name == "coupled" else "lag_offset" if name == "lags" else "effect"
    assert (before[moved] != after[moved]).mean() > 0.1
    assert_no_drift(before, after)


@pytest.mark.extended
@pytest.mark.parametrize("name", ["coefficients", "one regime", "coupled"])
def test_shift_step_is_invariant(name):
    check_steps(name, "shifts", 500)


@pytest.mark.parametrize("scale", [0.7, 20.0])
def test_crank_nicolson_proposal_keeps_a_normal_target(scale):
    """The learned law is far from the target, so the proposal's ratio has to correct for it."""
    with declare("coefficients"), interpreted():
        (step,) = (step for step in pmg.Sweep().methods if step.name == "shifts")
    rng = step.rng = np.random.default_rng(0)
    step.carries = False
    step.adaptation.update(
        mean=np.array([1.0, -0.5]),
        covariance=np.array([[0.5, 0.3], [0.3, 0.8]]),
        log_scales=np.log([1.0, scale]),
    )
    before = rng.normal(size=(5000, 2))
    after = before.copy()
    for row in after:
        for _ in range(3):
            proposal, log_ratio = step._walk(dict(zip(step.walking, row, strict=True)), 1)
            new = np.array([proposal[name] for name in step.walking])
            if np.log(rng.random()) < log_ratio + (row @ row - new @ new) / 2:
                row[:] = new
    assert (before != after).mean() > 0.5
    assert_no_drift(
        *({"x": x, "y": y, "xx": x * x, "xy": x * y, "yy": y * y} for x, y in (before.T, after.T))
    )


@pytest.mark.extended
def test_common_regime_is_drawn_from_its_conditional():
    check_steps("coupled", "forward_backward", 500, repeats=1)


@pytest.mark.slow
@pytest.mark.parametrize("name", OPTIONS)
def test_sweep_is_invariant(name):
    check_steps(name, None, 1000)


def planted(n_series, n_periods, rng, logs=0.0, added=0.0):
    """Returns whose second regime is lower and more volatile, written out from the model."""
    moves = np.array([[0.95, 0.05], [0.1, 0.9]]) * np.exp(logs) * np.ones((n_periods, 2, 2))
    chances, added = moves[..., 1] / moves.sum(axis=-1), np.broadcast_to(added, n_periods)
    state, variance, residual, rows = np.zeros(n_series, int), 1.0, 0.0, []
    for t in range(n_periods):
        state = (rng.random(n_series) < chances[t, state]).astype(int)
        variance = 0.2 + 0.6 * state + 0.1 * residual**2 + 0.5 * variance + added[t]
        residual = np.sqrt(variance) * rng.normal(size=n_series)
        rows.append(1.0 - 2.0 * state + residual)
    return np.array(rows)


def assert_covers(draws, truth):
    low, high = draws.quantile([0.0005, 0.9995])
    assert low < truth < high
    assert high - low < 2 * truth


@pytest.mark.slow
def test_planted_coefficients_are_recovered_and_mix():
    rng = np.random.default_rng(0)
    x, ranges = rng.normal(size=400), rng.exponential(size=400)
    shift = x[:, None, None] * INTO_SECOND
    with pm.Model():
        slope, effect = pm.Normal("slope"), pm.HalfNormal("effect")
        returns = planted(10, 400, rng, 0.8 * shift, 0.3 * ranges)
        pmg.panel_model(returns, transition_shift=slope * shift, variance_shift=effect * ranges)
        idata = pmg.sample(500, cores=1, random_seed=1, compute_convergence_checks=False)
    for name, truth in {"slope": 0.8, "effect": 0.3}.items():
        assert_covers(get_group(idata, "posterior")[name], truth)
        assert pmg.diagnose(idata).loc[name, "ess_bulk"] > 400


@pytest.mark.slow
def test_a_planted_common_path_is_recovered():
    common = np.repeat([0, 1, 0, 1, 0], [50, 30, 60, 25, 35])
    returns = planted(12, 200, np.random.default_rng(0), 2.5 * np.eye(2)[common, None])
    with pmg.panel_model(returns, coupled=True):
        idata = pmg.sample(250, cores=1, random_seed=1, compute_convergence_checks=False)
    assert_covers(get_group(idata, "posterior")["coupling"], 2.5)
    found = pmg.regime_probabilities(idata, common=True).sel(regime=1)
    assert ((found > 0.5) == common).mean() > 0.95
