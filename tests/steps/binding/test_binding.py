"""The kernels, through the binding, see the same density as PyMC does."""

import numpy as np
import pymc as pm
import pytest

from pymc_msgarch.kernels.model.coordinates import natural_parameters
from pymc_msgarch.kernels.model.likelihood import log_likelihood
from pymc_msgarch.model.panel import panel_model
from pymc_msgarch.steps.assignment import Sweep
from pymc_msgarch.steps.binding.hierarchy import bind
from tests.enumeration import plain_path_log_prior
from tests.panels import initial_point, logp_function, natural_values, small_returns
from tests.steps.binding.state_prior import log_prior

RETURNS = small_returns(ragged=True)
OPTIONS = {
    "paper": {},
    "one regime": {"n_regimes": 1, "truncation": 1},
    "everything": {
        "n_regimes": 3,
        "discount": [0.1, 0.2, 0.3],
        "innovations": "t",
        "leverage": True,
        "order_by": "volatility",
        "scale": True,
        "min_stay": 0.6,
        "stationary": True,
        "mean": np.linspace(0, 1, len(RETURNS)),
    },
}


def kernel_logp(binding, point):
    """The density that all kernels are tested to keep, with means and returns in user's units."""
    panel, state, prior, _ = binding.read(point)
    parameters = natural_parameters(state, prior)
    total = log_prior(state, prior) + log_likelihood(panel, parameters, state.paths).sum()
    total += sum(map(plain_path_log_prior, state.paths, parameters.transition, panel.start))
    units = binding.unit * binding.structure.model["scale"].data
    by_series = np.isfinite(panel.returns).sum(axis=1) + len(state.atoms)
    return total - by_series @ np.log(units) - state.atoms[..., 0].size * np.log(binding.unit)


@pytest.mark.parametrize("options", OPTIONS.values(), ids=OPTIONS)
def test_each_steps_target_is_the_models_logp(options):
    model = panel_model(RETURNS, **{"truncation": 6} | options)
    [binding], logp, point = bind(model), logp_function(model), initial_point(model)
    sweep = Sweep(model=model, sampler="paper")
    for step in sweep.methods * 3:
        step.rng = np.random.default_rng(step.iteration)
        before = {name: value.copy() for name, value in point.items()}
        moved, _ = step.step(point)
        assert logp(moved) == pytest.approx(kernel_logp(binding, moved), rel=1e-10), step.name

        assert list(moved) == list(point)
        own = {value.name for value in step.vars}
        for name, value in moved.items():
            np.testing.assert_array_equal(point[name], before[name])
            assert (value.dtype, value.shape) == (point[name].dtype, point[name].shape)
            assert name in own or value.tobytes() == point[name].tobytes(), (step.name, name)
        point = moved


def test_logits_far_beyond_rounding_keep_their_density():
    model = panel_model(RETURNS, truncation=4, n_regimes=3)
    point = initial_point(model)
    point["alpha_logit__"][0], point["beta_logit__"][1] = -5000.0, 200.0
    point["sticks_logit__"][0, 0], point["cluster"][0, 0] = 200.0, 1
    point["mu_atom"][0, 1] = point["mu_atom"][0, 0]
    point["transition_rowlogit__"][0, 2] = -5000.0, 200.0
    point["common_transition_rowlogit__"][1] = 60.0, -60.0
    found = logp_function(model)(point)
    assert found == pytest.approx(kernel_logp(bind(model)[0], point), rel=1e-10)
    values = natural_values(model, point)
    assert values["alpha"].min() > 0 and values["beta"].max() < 1 and values["transition"].min() > 0


def test_data_and_random_settings_are_followed():
    with pm.Model() as model:
        data = pm.Data("data", small_returns().to_numpy())
        slope, bound = pm.Normal("slope"), pm.LogNormal("bound", 2.0)
        panel_model(data, truncation=3, gamma_max=bound, mean=slope * np.linspace(0, 1, 40))
    [binding], point = bind(model), initial_point(model)
    logp, own = logp_function(model), logp_function(model, [slope, bound])
    assert binding.read(point)[0] is binding.read(dict(point))[0]
    for change in (
        lambda: point["slope"].fill(0.7),  # in place, as in a worker process
        lambda: point["bound_log__"].fill(1.0),
        lambda: model.set_data("precision", 7.0),
        lambda: model.set_data("init_variance", [1.0, 2.0, 3.0]),
        lambda: model.set_data("data", small_returns(seed=1).to_numpy()),
    ):
        before = kernel_logp(binding, point)
        change()
        assert kernel_logp(binding, point) != before
        assert kernel_logp(binding, point) == pytest.approx(logp(point) - own(point), rel=1e-10)
    model.set_data("precision", -1.0)
    with pytest.raises(ValueError, match="precision must be above 0"):
        binding.read(point)


@pytest.mark.parametrize("fix", [pm.observe, pm.do])
def test_fixed_blocks_reach_the_kernels_as_free_ones_did(fix):
    model = panel_model(RETURNS, **OPTIONS["everything"], truncation=3)
    point, sweep = initial_point(model), Sweep(model=model, sampler="paper")
    for _ in range(3):
        point, _ = sweep.step(point)
    names = ["mu", "gamma", "transition", "dof", "sticks", "beta_atom"]
    values = natural_values(model, point)
    [fixed] = bind(fix(model, {name: values[name] for name in names}))
    panel, parameters, paths = fixed.read_paths(point)
    [free] = bind(model)
    expected_panel, expected, _ = free.read_paths(point)

    np.testing.assert_allclose(parameters.transition, expected.transition, atol=1e-12)
    units = np.nanmean(expected_panel.returns / panel.returns, axis=1)
    np.testing.assert_allclose(
        log_likelihood(panel, parameters, paths)
        - np.isfinite(panel.returns).sum(1) * np.log(units),
        log_likelihood(expected_panel, expected, paths),
    )
    assert fixed.free.members.tolist() == [False, False, True, True, True]
    assert fixed.free.linked.tolist() == [fix is pm.observe] * 2 + [True] * 3
    assert fixed.free.atoms.tolist() == [fix is pm.observe] * 2 + [True, False, True]
    assert fixed.free.rows_linked == fixed.free.common_rows == (fix is pm.observe)


@pytest.fixture(scope="module")
def stationary():
    model = panel_model(RETURNS, truncation=4, stationary=True)
    return model, initial_point(model)


@pytest.mark.parametrize(
    ("name", "index", "value", "message"),
    [
        ("mu", (1, 1), 5.0, "series 'B' starts with a mu that does not fall"),
        ("alpha_logit__", (2, 0), np.nan, "series 'C' starts with alpha on or beyond"),
        ("beta_logit__", (0, 0), 9.0, "series 'A' starts with terms that are not stationary"),
        ("cluster", (1, 0), 4, r"series 'B' starts with a cluster outside 0\.\.3"),
        ("states", (2, 9), 2, r"series 'C' starts with states outside 0\.\.1"),
        ("sticks_logit__", (0, 0), np.inf, "'sticks' starts on or beyond"),
    ],
)
def test_an_impossible_start_is_named(stationary, name, index, value, message):
    model, start = stationary
    point = {key: values.copy() for key, values in start.items()}
    point[name][index] = value
    with pytest.raises(ValueError, match=message):
        Sweep(model=model, sampler="paper").step(point)
