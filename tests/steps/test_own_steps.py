"""Steps that users write: on `CustomStep`, and on the released `PanelStep` and `PathStep`."""

import numpy as np
import pytest

import pymc_msgarch as pmg
from pymc_msgarch.compat.arviz import get_group
from tests.panels import interpreted, short_fit, small_returns


class ScaleAlpha(pmg.CustomStep):
    name, jacobian = "scale", 1.0

    def update(self, values):
        logs = self.rng.normal(0, 0.3, values["alpha"].shape)
        proposal = {"alpha": values["alpha"] * np.exp(logs)}
        log_ratio = self.log_density(proposal) - self.log_density() + self.jacobian * logs.sum()
        return proposal if self.accept(log_ratio) else {}


@pytest.fixture(autouse=True)
def model():
    with interpreted(), pmg.panel_model(small_returns(6, 1), truncation=2, precision=6.0) as model:
        yield model


@pytest.mark.slow
def test_the_check_passes_a_right_step_and_fails_a_wrong_or_idle_one(model):
    step, data = ScaleAlpha([model["alpha"]]), model.rvs_to_values[model["returns"]]
    before, options = data.get_value(), {"replicates": 150, "repeats": 4, "random_seed": 0}
    assert "alpha" in pmg.check_invariance(step, **options)
    step.jacobian = -3.0
    with pytest.raises(AssertionError, match=r"Not invariant.*alpha"):
        pmg.check_invariance(step, **options)
    step.jacobian = np.nan
    with pytest.raises(AssertionError, match="never moved"):
        pmg.check_invariance(step, replicates=3)
    np.testing.assert_array_equal(data.get_value(), before)


def test_an_extra_step_runs_beside_the_whole_sweep(model):
    stats = get_group(
        short_fit(model, 20, extra_steps=[ScaleAlpha([model["alpha"]])]), "sample_stats"
    )
    assert 0 < stats["scale_acceptance"].mean() < 1 and "garch_acceptance" in stats
    with pytest.raises(ValueError, match=r"changes \['alpha'\]"):
        short_fit(model, extra_steps=[ScaleAlpha([model["beta"]])])


def test_subclasses_get_the_released_fields_and_may_call_their_parents(model):
    seen = []

    class Means(pmg.MeanStep):
        def update(self, panel, state, prior, free):
            seen.append((state.log_excess_dof[0], free.dof, state.members.shape, state.rows.shape))
            return super().update(panel, state, prior, free)

    class Paths(pmg.KlaassenPathStep):
        def update(self, panel, parameters, paths):
            terms, transition, dof = parameters
            seen.append((terms.shape, transition.shape, dof.tolist()))
            return super().update(panel, parameters._replace(dof=dof), paths)

    fit = short_fit(model, step=[Means(), Paths()])
    assert seen[:2] == [(np.inf, False, (1, 2, 4), (1, 2, 1)), ((1, 2, 5), (1, 2, 2), [np.inf])]
    assert get_group(fit, "posterior")["mu"].std("draw").max() > 0


def test_the_released_names_of_the_moves_still_work(model):
    def run(*cycle):
        return short_fit(model, sampler="default", msgarch={"integrated": {"cycle": cycle}})

    old, new = run("series", "centres"), run("series_hmc", "joint_hmc")
    assert get_group(old, "posterior").equals(get_group(new, "posterior"))
    stats = get_group(new, "sample_stats")
    np.testing.assert_array_equal(stats["series_acceptance"], stats["series_hmc_acceptance"])
