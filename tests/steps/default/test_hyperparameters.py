from itertools import islice

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest

from pymc_msgarch.model.panel import panel_model
from pymc_msgarch.steps.binding.graph import Expressions
from pymc_msgarch.steps.binding.hierarchy import bind
from pymc_msgarch.steps.default.hyperparameters import hyperparameter_steps
from pymc_msgarch.steps.default.integrated import IntegratedStep
from pymc_msgarch.steps.default.panel_density import log_panel_density
from tests.joint_checks import assert_no_drift
from tests.panels import initial_point, logp_function, short_fit, small_returns

TUNING_CASES = 20  # they set the step widths, and are then thrown away
PRIORS = {
    "discount": lambda name: pm.Beta(name, 2, 5),
    "concentration": lambda name: pm.Gamma(name, 3, 1.5),
    "mean_spread": lambda name: pm.LogNormal(name, -1, 0.6),
    "precision": lambda name: pm.LogNormal(name, 5, 0.6),
    "gamma_max": lambda name: pm.LogNormal(name, 1, 0.6),
    "base_mean": lambda name: pm.Normal(name, 0, 1),
    "base_sd": lambda name: pm.LogNormal(name, 0, 0.6),
    "transition_precision": lambda name: pm.LogNormal(name, 4, 0.6),
    "min_stay": lambda name: pm.Beta(name, 2, 3),
}


def random_panel(names):
    with pm.Model() as model:
        data = pm.Data("data", small_returns(6, 3).to_numpy())
        settings = {name: PRIORS[name](name) for name in names}
        panel_model(data, truncation=12, order_by=None, init_variance=1.0, **settings)
    return model


def test_the_target_is_the_models_logp():
    model = random_panel(PRIORS)
    # With nothing free but the terms, nothing is integrated out.
    [binding] = bind(model, [model.rvs_to_values[model[name]] for name in ("mu", "gamma")])
    logp, rng, gaps = logp_function(model), np.random.default_rng(0), []
    own = logp_function(model, [model[name] for name in PRIORS])
    point = initial_point(model) | {"cluster": rng.integers(4, size=(3, 2))}
    keys = [model.rvs_to_values[model[name]].name for name in PRIORS]
    for _ in range(4):
        point |= {key: np.array(point[key] + rng.normal(0, 0.3)) for key in keys}
        found = log_panel_density(binding, *binding.read(point)[:3])
        gaps.append(logp(point) - own(point) - found)
    assert np.ptp(gaps) < 1e-9


def prior_points(model, count):
    """Joint draws of the point and of the returns."""
    values = [
        transform.forward(rv, *rv.owner.inputs)
        if (transform := model.rvs_to_transforms[rv])
        else rv
        for rv in model.free_RVs
    ]
    draws = pm.draw([model["returns"], *values], count, random_seed=0, mode="FAST_COMPILE")
    names = [value.name for value in model.value_vars]
    for returns, *point in zip(*draws, strict=True):
        yield returns.T, dict(zip(names, map(np.array, point), strict=True))


def statistics(model):
    """Each variable's log density given its parents, and each hyperparameter's value."""
    terms = zip(model.basic_RVs, model.logp(model.basic_RVs, sum=False), strict=True)
    values = {f"{rv.name} value": model.rvs_to_values[rv] for rv in model.free_RVs if not rv.ndim}
    # Squashed, so that no heavy tail spoils the z-scores.
    return Expressions(model, values | {rv.name: pt.arcsinh(term).mean() for rv, term in terms})


def tuned_guide(model):
    """Tuned on the model's first data, which are independent of all that it is then used on."""
    guide, point = IntegratedStep(model=model, rng=0), initial_point(model)
    for _ in range(20):
        point, _ = guide.step(point)
    return guide


def check_invariance(names, count, only_integrated=False):
    model = random_panel(names)
    guide = tuned_guide(model)
    steps = hyperparameter_steps(model, [guide.binding], initial_point(model), [guide])
    assert len(steps) == len(names)
    for seed, step in enumerate(steps):
        step.rng = np.random.default_rng(seed)
        step.moves = () if only_integrated else step.moves
    cases = prior_points(model, TUNING_CASES + count)
    for returns, point in islice(cases, TUNING_CASES):
        model["data"].set_value(returns)
        for step in steps:
            step.step(point)
    for step in steps:
        step.tune = False
    evaluate, before, after, acceptance = statistics(model), [], [], []
    for returns, point in cases:
        model["data"].set_value(returns)
        before.append(evaluate(point))
        for step in steps:
            point, [stats] = step.step(point)
            acceptance += stats.values()
        after.append(evaluate(point))
    assert np.mean(acceptance) > 0.3
    assert_no_drift(
        *(
            {key: np.array([row[key] for row in rows]) for key in rows[0]}
            for rows in (before, after)
        )
    )


@pytest.mark.extended
def test_moves_that_integrate_out_keep_the_joint_distribution():
    check_invariance(["concentration", "base_sd"], 200)


@pytest.mark.extended
def test_the_move_without_paths_keeps_the_joint_distribution():
    check_invariance(["mean_spread"], 300, only_integrated=True)


@pytest.mark.slow
@pytest.mark.parametrize("name", PRIORS)
def test_every_move_keeps_the_joint_distribution(name):
    check_invariance([name], 1000)


@pytest.mark.parametrize("carried", [False, True])
def test_a_move_undoes_itself_and_its_ratio_counts_the_jacobian(carried):
    with pm.Model() as model:
        size = pm.LogNormal("size")
        tied = {"precision": 30, "transition_precision": 20, "mean_spread": 0.3, "gamma_max": 4}
        settings = {name: size * value for name, value in tied.items()}
        panel_model(small_returns(6, 2), truncation=1, order_by=None, **settings)
    rng = np.random.default_rng(0)
    point = initial_point(model)
    [step] = hyperparameter_steps(model, bind(model), point)
    keys = [name for name, value in point.items() if value.dtype == float and value.ndim]
    point |= {key: point[key] + rng.normal(0, 0.3, point[key].shape) for key in keys}

    def propose(point, value):
        position, log_ratio = step.propose(step.position(point), value, carried)
        return position.point, log_ratio

    def flat(point):
        return np.concatenate([point[key].ravel() for key in keys])

    def moved(key, entry, by):
        value = point[key].copy()
        value.flat[entry] += by
        return flat(propose(point | {key: value}, np.array(0.9))[0])

    proposal, log_ratio = propose(point, np.array(0.9))
    back, log_ratio_back = propose(proposal, point["size_log__"])
    np.testing.assert_allclose(flat(back), flat(point), atol=1e-9)
    assert log_ratio_back == pytest.approx(-log_ratio)
    entries = [(key, entry) for key in keys for entry in range(point[key].size)]
    jacobian = [(moved(*entry, 1e-5) - moved(*entry, -1e-5)) / 2e-5 for entry in entries]
    logp = logp_function(model)
    expected = logp(proposal) - logp(point) + np.linalg.slogdet(jacobian)[1]
    assert log_ratio == pytest.approx(expected, abs=1e-5)


@pytest.mark.slow
def test_two_panels_share_one_move_and_a_prior_may_overreach():
    with pm.Model() as model:
        concentration = pm.Normal("concentration", 0.5, 3.0)
        for name in "ab":
            panel_model(small_returns(), concentration=concentration, truncation=20, name=name)
    trace = short_fit(model, 20, sampler="default")
    draws = trace.posterior["concentration"].values
    assert draws.min() > 0 and len(np.unique(draws)) > 5
    np.testing.assert_array_equal(trace.posterior["a::concentration"], draws)
    assert trace.sample_stats["concentration_acceptance"].dims == ("chain", "draw")
