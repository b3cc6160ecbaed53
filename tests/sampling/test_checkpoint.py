import json
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import filelock
import numpy as np
import psutil
import pymc as pm
import pytensor
import pytest

import pymc_msgarch as pmg
from pymc_msgarch.compat.arviz import get_group
from pymc_msgarch.sampling.long_runs import checkpoint, stretches, workers
from pymc_msgarch.sampling.long_runs.archive import read_archive
from pymc_msgarch.sampling.long_runs.chains import Sampler
from tests.disk.limits import largest_file
from tests.sampling.long_runs import assert_same_draws, fit, small_model, toy_fit


@pytest.fixture(autouse=True)
def one_iteration_a_stretch(monkeypatch):
    """Whatever a step kept outside its saved state would then show at once."""
    monkeypatch.setattr(workers, "LOCAL_STRETCH", 0.0)


@pytest.fixture(scope="module")
def model():
    return small_model()


def after_stretches(monkeypatch, count, action):
    """Do `action` in the middle of a run, once."""
    advance, calls = Sampler.advance, iter(range(10**6))

    def advance_and_act(*arguments):
        if next(calls) == count:
            action()
        return advance(*arguments)

    monkeypatch.setattr(Sampler, "advance", advance_and_act)


@pytest.fixture(autouse=True)
def ctrl_c_is_heard():
    """A shell starts background jobs with Ctrl-C ignored."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


def press_ctrl_c():
    signal.raise_signal(signal.SIGINT)


@pytest.mark.extended
def test_jumps_are_the_same_after_a_resume_and_with_threads(tmp_path, monkeypatch):
    """The interruption comes between the two explorations of the series."""
    model = pmg.panel_model(pmg.load_employment().iloc[:, :3], concentration=3.0)
    options = {"model": model, "tune": 82, "chains": 1}
    uninterrupted = fit(**options)
    assert get_group(uninterrupted, "sample_stats")["jump_acceptance"].mean() > 0
    after_stretches(monkeypatch, 50, press_ctrl_c)
    with pytest.raises(KeyboardInterrupt, match="while tuning"):
        fit(checkpoint=tmp_path, **options)
    assert_same_draws(fit(checkpoint=tmp_path, threads=2, **options), uninterrupted)


@pytest.mark.extended
def test_interrupted_twice_and_extended_it_gives_the_draws_of_pm_sample(
    model, tmp_path, monkeypatch
):
    uninterrupted = fit(model=model)
    after_stretches(monkeypatch, 8, press_ctrl_c)
    with pytest.raises(KeyboardInterrupt, match="while tuning"):
        fit(10, model=model, checkpoint=tmp_path)
    after_stretches(monkeypatch, 24, press_ctrl_c)
    with pytest.warns(UserWarning, match="Interrupted: the trace has 5 draws in each of 2"):
        partial = fit(10, model=model, checkpoint=tmp_path)
    first_five = get_group(uninterrupted, "posterior").isel(draw=slice(5))
    assert get_group(partial, "posterior").equals(first_five)
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler

    fit(10, model=model, checkpoint=tmp_path)
    assert_same_draws(fit(checkpoint=tmp_path, cores=2), uninterrupted)  # on a rebuilt model
    after_stretches(monkeypatch, 0, lambda: pytest.fail("A finished run was sampled again."))
    assert get_group(fit(5, model=model, checkpoint=tmp_path), "posterior").equals(first_five)


def test_ctrl_c_without_a_checkpoint_stops_every_chain_and_keeps_the_draws(model):
    seen = {}

    def at_the_fourth_draw(trace, draw):
        seen[draw.chain, draw.draw_idx] = draw.point["mu"]
        if draw.draw_idx == 3:
            press_ctrl_c()

    options = {"model": model, "sampler": "paper", "callback": at_the_fourth_draw}
    with pytest.raises(KeyboardInterrupt, match="while tuning"):
        fit(tune=6, **options)
    with pytest.warns(UserWarning, match="3 draws in each of 1"):
        found = get_group(fit(tune=1, **options), "posterior")
    np.testing.assert_array_equal(found["mu"], [[seen[0, index] for index in (1, 2, 3)]])
    assert (1, 1) not in seen


def test_under_other_code_the_draws_stay_and_the_chains_tune_afresh(tmp_path, monkeypatch):
    stored = 6
    first = toy_fit(stored, checkpoint=tmp_path / "whole")["posterior"]["x"]
    shutil.copytree(tmp_path / "whole", tmp_path / "in two")
    monkeypatch.setattr(checkpoint, "_code", lambda: "another version")
    whole = toy_fit(checkpoint=tmp_path / "whole")
    np.testing.assert_array_equal(whole["posterior"]["x"][:, :stored], first)
    memory = whole["sample_stats"]["memory"].values
    assert (memory[:, stored:] == memory[:, -1:]).all() and (memory[:, 0] != memory[:, -1]).all()
    toy_fit(stored + 2, checkpoint=tmp_path / "in two")
    assert_same_draws(toy_fit(checkpoint=tmp_path / "in two"), whole)


def regression():
    with pm.Model() as model:
        slope = pm.Normal("slope", 0, pm.Data("sigma", 1.0), shape=2)
        pm.Normal("y", slope.sum(), pm.HalfNormal("noise"), observed=np.array([0.3, -1.2, 2.0]))
    return model


@pytest.fixture
def interpreted():
    with pytensor.config.change_flags(mode="FAST_COMPILE", cxx=""):
        yield


@pytest.mark.usefixtures("interpreted")
def test_nuts_resumes_its_tuning_after_a_crash(tmp_path, monkeypatch):
    options = {"tune": 8, "discard_tuned_samples": False, "nuts": {"max_treedepth": 3}}
    options |= {"nuts_sampler": "pymc"}
    expected = fit(4, model=regression(), **options)
    after_stretches(monkeypatch, 9, lambda: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        fit(4, model=regression(), checkpoint=tmp_path, **options)
    found = fit(4, model=regression(), checkpoint=tmp_path, **options)
    assert_same_draws(found, expected)
    assert get_group(found, "warmup_posterior").equals(get_group(expected, "warmup_posterior"))


@pytest.mark.usefixtures("interpreted")
def test_a_step_object_can_be_passed_again(tmp_path):
    model = regression()
    step = pm.Metropolis(model=model, tune_interval=2)
    fit(3, model=model, step=step, checkpoint=tmp_path)
    extended = fit(6, model=model, step=step, checkpoint=tmp_path)
    assert_same_draws(
        extended, fit(6, model=model, step=pm.Metropolis(model=model, tune_interval=2))
    )


@pytest.mark.slow
def test_a_panel_with_a_regressor_and_a_random_hyperparameter_resumes(tmp_path):
    def build():
        with pm.Model():
            trend = pm.Normal("trend") * np.linspace(-1, 1, 60)[:, None]
            return small_model(mean=trend, concentration=pm.Gamma("psi", 2, 2), innovations="t")

    fit(3, model=build(), checkpoint=tmp_path)
    assert_same_draws(fit(8, model=build(), checkpoint=tmp_path, cores=2), fit(8, model=build()))


def quick_fit(folder, **changes):
    return toy_fit(3, checkpoint=folder, **{"tune": 2, **changes})


def test_the_last_two_parts_alone_keep_the_steps_states(tmp_path, monkeypatch):
    monkeypatch.setattr(stretches, "SECONDS_BETWEEN_SAVES", 0.0)
    expected = quick_fit(tmp_path)
    parts = sorted(tmp_path.glob("part-*"))
    states = [read_archive(part, typed=False)["positions"][0]["step_state"] for part in parts]
    assert [state is not None for state in states] == [False] * 8 + [True] * 2
    parts[-1].unlink()
    assert_same_draws(quick_fit(tmp_path), expected)


def test_a_failed_save_names_the_part_and_the_run_resumes(tmp_path):
    toy_fit(3, checkpoint=tmp_path)
    before = set(tmp_path.iterdir())
    with largest_file(500), pytest.raises(OSError, match=r"(?s)part-\d+\.npz'.*can resume"):
        toy_fit(checkpoint=tmp_path)
    assert set(tmp_path.iterdir()) == before
    assert_same_draws(toy_fit(checkpoint=tmp_path), toy_fit())


class TestRefusals:
    def test_of_a_damaged_part_until_it_is_deleted(self, tmp_path, monkeypatch):
        monkeypatch.setattr(stretches, "SECONDS_BETWEEN_SAVES", 0.0)
        expected = quick_fit(tmp_path, random_seed=None)
        parts = sorted(tmp_path.glob("part-*"))
        content = parts[6].read_bytes()
        flipped = content.replace(b'"seconds"', b'"secondz"')
        for damaged in (b"", content[:-30], flipped, parts[5].read_bytes()):
            parts[6].write_bytes(damaged)
            with pytest.raises(ValueError, match=r"part-000006\.npz is missing or damaged"):
                quick_fit(tmp_path, random_seed=None)
        for part in parts[6:]:
            part.unlink()
        resumed = quick_fit(tmp_path, random_seed=None)
        assert resumed["posterior"].sizes["draw"] == 3
        assert resumed["posterior"]["x"][:, 0].equals(expected["posterior"]["x"][:, 0])

    def test_of_what_is_not_a_checkpoint(self, tmp_path):
        (tmp_path / "notes.txt").write_text("mine")
        for path in (tmp_path, tmp_path / "notes.txt"):
            with pytest.raises(ValueError, match="is not a checkpoint"):
                quick_fit(path)
        assert os.listdir(tmp_path) == ["notes.txt"]
        for header, message in [("[]", "damaged"), ('{"checkpoint_format": 3}', "another version")]:
            (tmp_path / "run.json").write_text(header)
            with pytest.raises(ValueError, match=message):
                quick_fit(tmp_path)

    def test_of_a_checkpoint_in_use(self, tmp_path, monkeypatch):
        monkeypatch.setattr(checkpoint, "_LOCK_PATIENCE", 0.01)
        with filelock.FileLock(tmp_path / ".lock"), pytest.raises(ValueError, match="Another run"):
            quick_fit(tmp_path)

    def test_of_arguments_that_would_be_ignored(self, tmp_path):
        with pytest.raises(ValueError, match="callback= works with neither"):
            quick_fit(tmp_path, callback=print)
        with pytest.raises(ValueError, match="nonsense"):
            quick_fit(tmp_path, nonsense=1)


@pytest.mark.slow
def test_a_panel_s_checkpoint_knows_its_data_prior_and_sampler(model, tmp_path):
    fit(2, model=model, checkpoint=tmp_path, tune=0)
    for aspect, changes in [
        ("data", {"model": small_model(data_seed=1)}),
        ("model", {"model": small_model(min_stay=0.5)}),
        ("sampler options", {"model": model, "sampler": "paper"}),
    ]:
        with pytest.raises(ValueError, match=f"differs in: {aspect}"):
            fit(2, checkpoint=tmp_path, tune=0, **changes)
    assert json.loads((tmp_path / "run.json").read_text())["seed"] == 3


@pytest.mark.extended
def test_a_checkpoint_knows_a_step_s_cycle_of_moves(model, tmp_path):
    def run(cycle):
        step = pmg.IntegratedStep(model=model, cycle=cycle)
        return fit(2, model=model, step=step, checkpoint=tmp_path, tune=0)

    assert_same_draws(run(["series"]), run(["series"]))
    with pytest.raises(ValueError, match="differs in: sampler options"):
        run(["series", "ridges"])


def test_a_deleted_move_is_skipped_with_a_notice_and_keeps_its_column(model):
    with pytest.warns(UserWarning, match="'leaps' is skipped"):
        step = pmg.IntegratedStep(model=model, cycle=["series", "leaps"])
    statistics = step.step(model.initial_point())[1][0]
    assert np.isnan(statistics["leaps_acceptance"])
    assert statistics["series_acceptance"] == statistics["series_hmc_acceptance"]


@pytest.mark.skipif(not hasattr(signal, "SIGKILL"), reason="needs SIGKILL")
@pytest.mark.parametrize(("cores", "n_parts"), [(2, 5), pytest.param(1, 2, marks=pytest.mark.slow)])
def test_a_killed_run_resumes_with_the_same_draws(tmp_path, cores, n_parts):
    command = [sys.executable, "-m", "tests.sampling.long_runs", tmp_path, str(cores)]
    with subprocess.Popen(command, cwd=Path(__file__).parents[2]) as child:
        try:
            while not (tmp_path / f"part-{n_parts:06d}.npz").exists():
                assert child.poll() is None
                time.sleep(0.02)
            orphans = psutil.Process(child.pid).children()
        finally:
            child.kill()
    assert child.returncode == -signal.SIGKILL

    last = read_archive(max(tmp_path.glob("part-*")))
    draws = max(position.iteration for position in last["positions"]) + 10
    assert_same_draws(toy_fit(draws, checkpoint=tmp_path), toy_fit(draws))
    assert len(orphans) >= (cores if cores > 1 else 0)
    assert not [p for p in orphans if p.is_running() and p.status() != psutil.STATUS_ZOMBIE]
