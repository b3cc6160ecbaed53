"""A checkpoint knows its own run on any processor, and no other run."""

import logging
from types import SimpleNamespace

import numpy as np
import pymc as pm
import pytest

import pymc_msgarch as pmg
from pymc_msgarch.sampling.long_runs.chains import Sampler
from pymc_msgarch.sampling.long_runs.fingerprint import Fingerprint
from tests.panels import interpreted
from tests.sampling.long_runs import Autoregression, assert_same_draws, fit, toy_fit, toy_model

RETURNS = pmg.load_currencies().iloc[-60:, :4]


def rounded_otherwise(returns, seed=0):
    """As if the logs of the prices differed in their last bit."""
    return returns + 1e-13 * np.random.default_rng(seed).integers(-1, 2, returns.shape)


def contents(folder):
    return {path: path.read_bytes() for path in folder.glob("[!.]*")}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """A checkpoint that no test extends."""
    toy_fit(3, checkpoint=(folder := tmp_path_factory.mktemp("run")))
    return folder


@pytest.mark.parametrize(
    ("aspect", "changes", "only_in_values"),
    [
        ("data", {"model": toy_model(observed=(0.3, -1.2000001))}, True),
        ("data", {"model": toy_model(series=("A", "C", "A, B"))}, False),
        ("model", {"model": toy_model(sigma=1.0001)}, True),
        ("tune", {"tune": 3}, False),
        ("chains", {"chains": 3}, False),
        ("random_seed", {"random_seed": 4}, False),
        ("stored variables", {"var_names": ["x"]}, False),
        ("sampler options", {"initvals": {"x": np.ones(3)}}, False),
    ],
)
def test_another_run_is_refused(folder, caplog, aspect, changes, only_in_values):
    before = contents(folder)
    with pytest.raises(ValueError, match=f"differs in: {aspect}\\.") as refusal:
        toy_fit(4, checkpoint=folder, **changes)
    assert "check_data" not in str(refusal.value)
    if only_in_values:
        with caplog.at_level(logging.WARNING, "pymc"):
            toy_fit(3, checkpoint=folder, check_data=False, **changes)
        assert f"on your word, although it differs in: {aspect}." in caplog.text
    else:
        with pytest.raises(ValueError, match=f"differs in: {aspect}\\."):
            toy_fit(4, checkpoint=folder, check_data=False, **changes)
    assert contents(folder) == before


def test_a_step_s_own_settings_count(tmp_path):
    with interpreted(), toy_model() as model:
        fit(2, model=model, step=pm.Metropolis(scaling=1.0), checkpoint=tmp_path, tune=0)
        with pytest.raises(ValueError, match=r"differs in: sampler options\."):
            fit(2, model=model, step=pm.Metropolis(scaling=2.0), checkpoint=tmp_path, tune=0)


def test_a_preset_s_run_is_extended_with_returns_that_were_rounded_otherwise(tmp_path):
    def run(draws, returns):
        model = pmg.panel_model(returns, preset="risk")
        return fit(draws, model=model, checkpoint=tmp_path, tune=0, chains=1)["posterior"]["beta"]

    first, longer = run(2, RETURNS), run(3, rounded_otherwise(RETURNS))
    assert longer.sizes["draw"] == 3
    np.testing.assert_array_equal(longer[:, :2], first)


def differences(first, second, **options):
    def of(returns):
        recorder = SimpleNamespace(varnames=[])
        with pmg.panel_model(returns, **options) as model:
            step = Autoregression(model.value_vars)
        return Fingerprint(model, Sampler(step, recorder, 0, 0, 0), 1, 0, {})

    first, second = of(first), of(second)
    return first.other_structure(second.digests) or first.other_values(second.floats)


@pytest.mark.parametrize("unit", [1e-4, 1.0, 1e3])
@pytest.mark.parametrize("options", [{}, {"scale": True}, {"preset": "risk"}])
def test_rounding_is_told_from_a_change_in_any_unit(options, unit):
    # Centred and standardised, so that some constants are 0 or 1 but for rounding.
    returns = (RETURNS - RETURNS.mean()) / RETURNS.std(ddof=0)
    returns.iloc[:, 0] *= 1e-2 if options else 1.0
    changed = returns.copy()
    changed.iloc[7, 0] *= 1.0001
    assert not differences(unit * returns, unit * rounded_otherwise(returns), **options)
    assert "data" in differences(unit * returns, unit * changed, **options)


def test_a_return_that_goes_missing_is_a_change():
    assert "data" in differences(RETURNS, RETURNS.mask(RETURNS.iloc[7, 0] == RETURNS))


def test_lost_floats_are_named_and_can_be_done_without(tmp_path):
    toy_fit(3, checkpoint=tmp_path)
    (tmp_path / "floats.npz").unlink()
    with pytest.raises(ValueError, match=r"floats\.npz is missing or damaged.*check_data=False"):
        toy_fit(checkpoint=tmp_path)
    assert_same_draws(toy_fit(checkpoint=tmp_path, check_data=False), toy_fit())


def test_a_run_killed_just_after_its_header_starts_again(folder, tmp_path):
    (tmp_path / "run.json").write_bytes((folder / "run.json").read_bytes())
    (tmp_path / ".floats.npz.1234.partial").touch()
    assert_same_draws(toy_fit(checkpoint=tmp_path), toy_fit())
    assert not list(tmp_path.glob(".*.partial"))


def test_check_data_needs_a_checkpoint():
    with pytest.raises(ValueError, match="no effect without checkpoint"):
        toy_fit(check_data=False)
