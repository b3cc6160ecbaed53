"""What the package assumes of PyMC's private parts, and that it leaves PyMC as it found it."""

import multiprocessing.context
import re
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pymc as pm
import pytensor
import pytest

import pymc_msgarch as pmg
from pymc_msgarch.compat import pymc as compat
from pymc_msgarch.compat.arviz import get_group
from pymc_msgarch.sampling.pymc_stages import assemble_trace, make_recorder
from tests.panels import interpreted

GUEST = """
import inspect, sys
import pymc, pymc.stats.log_density, pytensor.link.numba.dispatch

def functions():
    found = {}
    for name, module in list(sys.modules.items()):
        if name.partition(".")[0] in ("pymc", "pytensor"):
            classes = [x for x in vars(module).values() if type(x) is type]
            for owner in (module, *classes):
                for key, value in vars(owner).items():
                    if inspect.isfunction(value):
                        found[owner, key] = value
                        found |= {(value, k): v for k, v in getattr(value, "registry", {}).items()}
    return found

before = functions()
import pymc_msgarch.distributions.markov_path, pymc_msgarch.distributions.marginal
print([name for name in sys.modules if name.startswith("pymc_msgarch.steps")])
pymc_msgarch.panel_model, pymc_msgarch.sample
after = functions()
print([key for key, value in before.items() if after.get(key) is not value])
"""


@pytest.fixture(autouse=True)
def without_compiling():
    with interpreted():
        yield


def test_importing_replaces_no_function_and_the_distributions_need_no_steps():
    result = subprocess.run([sys.executable, "-c", GUEST], capture_output=True, text=True)
    assert result.stdout.split("\n")[:2] == ["[]", "[]"], result.stderr


def test_one_module_holds_all_private_access():
    uses_pymc = re.compile(r"^(from|import) (pymc|pytensor|pymc_msgarch.compat.pymc)\b", re.M)
    private = re.compile(
        r"(?<!self)(?<!cls)(?<!super\(\))(?<!\bos)\._(?!replace|asdict|fields|make\b)[a-z]"
        r"|\.f_locals|__subclasses__"
        r"|^from (pymc|pytensor)\b\S* import (\([^)]*|.*)\b_[a-z]",
        re.M,
    )
    root = Path(pmg.__file__).parent
    sources = {path: path.read_text("utf-8") for path in root.rglob("*.py")}
    found = [p for p, text in sources.items() if uses_pymc.search(text) and private.search(text)]
    assert found == [root / "compat" / "pymc.py"]


def test_the_default_transform_is_the_one_that_a_model_gives():
    with pm.Model() as model:
        rv = pmg.Atoms("atoms", upper=2.0, shape=3)
    assert type(compat.default_transform(rv.owner.op, rv)) is type(model.rvs_to_transforms[rv])


def test_a_logp_finds_the_value_behind_a_transform():
    seen = []

    def logp(value):
        seen.append(compat.unconstrained_value(value, "log"))
        return -value

    with pm.Model() as model:
        rv = pm.CustomDist("x", logp=logp, default_transform=pm.distributions.transforms.log)
    model.logp()
    assert seen[-1].name == model.rvs_to_values[rv].name == "x_log__"


def test_competence_is_read_under_both_signatures():
    class Short(compat.BlockedStep):
        @staticmethod
        def competence(var):
            return compat.Competence.IDEAL

    assert compat.may_be_assigned(Short, pm.Normal.dist())
    assert compat.may_be_assigned(pm.NUTS, pm.Normal.dist())
    assert not compat.may_be_assigned(pm.NUTS, pm.Poisson.dist(1))


def test_the_process_context_is_pymcs():
    assert isinstance(compat.context_for_sample({}), multiprocessing.context.BaseContext)
    assert compat.context_for_sample({"mp_ctx": "spawn"}).get_start_method() == "spawn"


def test_the_flags_are_read():
    with pytensor.config.change_flags(on_unused_input="warn"):
        assert compat.pytensor_flags()["on_unused_input"] == "warn"


@pytest.mark.filterwarnings("ignore:.*return_inferencedata", "ignore:Tuning samples")
def test_joined_chains_give_the_trace_of_pm_sample():
    with pm.Model() as model:
        pm.Normal("x")
        options = {"chains": 2, "cores": 1, "step": pm.Slice(), "progressbar": False}
        options |= {"compute_convergence_checks": False, "discard_tuned_samples": False}
        raw = pm.sample(4, tune=3, return_inferencedata=False, **options)
    chains = {
        chain: (
            {"x": raw.get_values("x", chains=chain)},
            [{name: raw.get_sampler_stats(name, chains=chain) for name in raw.stat_names}],
        )
        for chain in raw.chains
    }
    recorder = make_recorder(model, ["x"], model.initial_point())
    ours = assemble_trace(recorder, chains, tune=3, draws=4, seconds=raw.report.t_sampling)
    theirs = pm.to_inference_data(raw, model=model, save_warmup=True)
    for name in ("posterior", "sample_stats", "warmup_posterior"):
        found, expected = get_group(ours, name), get_group(theirs, name)
        assert found.equals(expected) and found.sizes["draw"]
        for key in ("sampling_time", "tuning_steps"):
            assert found.attrs[key] == expected.attrs[key]


@pytest.mark.parametrize("predictions", [False, True])
def test_a_random_variable_can_tell_that_it_draws_predictions(predictions):
    seen = []

    def random(mu, rng, size):
        seen.append(compat.drawing_predictions())
        return np.zeros(size)

    with pm.Model():
        pm.CustomDist("y", pm.Normal("mu"), random=random, observed=[0.0])
        pm.sample_posterior_predictive(
            [{"mu": np.array(0.0)}],
            var_names=["y"],
            predictions=predictions,
            progressbar=False,
            return_inferencedata=False,
        )
    assert seen[-1] is predictions


def test_a_shape_does_not_draw_its_variable():
    rv = pmg.MarkovPath.dist(np.full((3, 2, 2), 0.5), 5)
    shape = pytensor.tensor.stack(compat.shape_of(rv))
    assert rv not in set(pytensor.graph.traversal.ancestors([shape]))
    assert shape.eval().tolist() == [3, 5]


def test_only_our_variables_draw_in_python_quietly():
    theirs = pm.CustomDist.dist(0.0, random=lambda mu, rng, size: rng.normal(mu, size=size))
    with warnings.catch_warnings(record=True, action="always") as caught:
        pm.compile([], [pmg.MarkovPath.dist(np.eye(2), 3), theirs], mode="NUMBA")
    messages = [str(warning.message) for warning in caught if "object mode" in str(warning.message)]
    assert messages and not any("MarkovPath" in message for message in messages)
