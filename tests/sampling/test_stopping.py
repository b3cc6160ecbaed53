"""Runs without `draws`, which go on until they converge, and threads."""

import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta
from functools import partial

import numpy as np
import pandas as pd
import pymc as pm
import pytest

import pymc_msgarch as pmg
from pymc_msgarch.sampling import memory, processors, stopping
from pymc_msgarch.sampling.lengths import can_extend
from pymc_msgarch.steps.default import integrated
from tests.sampling.long_runs import assert_same_draws, fit, toy_fit

QUICK = {"random_seed": 1, "progressbar": False, "cores": 1, "tune": 30, "chains": 2}
THREADED = QUICK | {"compute_convergence_checks": False, "tune": 32}


def run(draws=None, **changes):
    return toy_fit(draws, **{"compute_convergence_checks": True, **changes})


@pytest.fixture(scope="module")
def converged():
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        return run()


def length(idata):
    return idata["posterior"].sizes["draw"]


def test_it_stops_soon_after_the_targets_are_met(converged):
    table = pmg.diagnose(converged)
    assert table["r_hat"].max() <= 1.02
    assert 400 <= table["ess_bulk"].min() < 1000


def test_the_draws_are_those_of_a_run_of_that_length(converged):
    assert_same_draws(run(length(converged)), converged)


def test_an_executor_and_a_checkpoint_change_nothing(converged, tmp_path):
    with pytest.warns(UserWarning, match="not converged"):
        run(max_draws=30, checkpoint=tmp_path)
    with ThreadPoolExecutor(2) as pool:
        assert_same_draws(run(checkpoint=tmp_path, executor=pool), converged)


def test_no_stored_draw_is_dropped(tmp_path, monkeypatch):
    monkeypatch.setattr(stopping, "_FIRST_LOOK", 20)
    monkeypatch.setattr(stopping, "TARGET_ESS", 1)
    monkeypatch.setattr(stopping, "TARGET_R_HAT", 9.0)
    assert length(toy_fit(None)) == 20
    longer = toy_fit(35, checkpoint=tmp_path)
    assert_same_draws(toy_fit(None, checkpoint=tmp_path), longer)


def test_a_cap_ends_the_run_and_names_the_series(capsys):
    returns = np.random.default_rng(0).standard_t(5, size=(60, 3))
    model = pmg.panel_model(pd.DataFrame(returns, columns=["A", "A, B", "C"]), n_regimes=1)
    with pytest.warns(UserWarning, match="in 10 draws each, which max_draws=10 allows") as caught:
        idata = pmg.sample(model=model, max_draws=10, **QUICK | {"progressbar": True, "tune": 0})
    assert length(idata) == 10
    assert "A, B" in str(caught[0].message).partition("At fault")[2]
    assert f"ESS {pmg.diagnose(idata)['ess_bulk'].min():.0f}" in capsys.readouterr().err


def test_a_cap_in_time_leaves_the_chains_level(monkeypatch):
    monkeypatch.setattr("pymc_msgarch.sampling.long_runs.workers.LOCAL_STRETCH", 0.0)
    with pytest.warns(UserWarning, match="max_time=0.001 allows"):
        idata = run(max_time=timedelta(milliseconds=1))
    assert (idata["posterior"].sizes["chain"], length(idata)) == (2, 20)


def test_the_default_cap_shrinks_to_fit_the_memory(monkeypatch):
    def check(model, names, *, kept, **sizes):
        if kept > 600:
            raise MemoryError

    monkeypatch.setattr(stopping, "TARGET_ESS", 10**6)
    monkeypatch.setattr(f"{memory.__package__}.sample.check_memory", check)
    with pytest.raises(MemoryError):
        run(max_draws=1000)
    with pytest.warns(UserWarning, match="max_draws=250 allows"):
        run()


@pytest.mark.parametrize(
    "fixed",
    [{"chains": 1}, {"sampler": "paper"}, {"callback": lambda **_: None}, {"var_names": ["twice"]}],
)
def test_some_calls_keep_a_fixed_length(fixed, monkeypatch):
    monkeypatch.setattr("pymc_msgarch.sampling.lengths.default_draws", lambda model: 7)
    sample = partial(fit, tune=0) if "sampler" in fixed else toy_fit
    assert length(sample(None, **fixed)) == 7
    with pytest.raises(ValueError, match="fixed length"):
        sample(None, max_draws=100, **fixed)


@pytest.mark.parametrize(
    "bad", [{"max_draws": 0}, {"max_time": -1}, {"max_time": "1h"}, {"threads": 0}]
)
def test_bad_limits_are_refused(bad):
    with pytest.raises(ValueError, match=next(iter(bad))):
        run(**bad)


@pytest.fixture(scope="module")
def panel():
    return pmg.panel_model(pmg.load_currencies().iloc[-100:, :9])


@pytest.fixture(scope="module")
def single_threaded(panel):
    return pmg.sample(5, model=panel, threads=1, **THREADED)


@pytest.mark.extended
@pytest.mark.parametrize(
    "how",
    [
        {},
        {"cores": 2, "mp_ctx": "fork"},
        pytest.param({"cores": 2, "mp_ctx": "spawn"}, marks=pytest.mark.slow),
    ],
)
def test_threads_change_no_draw(panel, single_threaded, how):
    before = threading.active_count()
    assert_same_draws(pmg.sample(5, model=panel, threads=3, **THREADED | how), single_threaded)
    assert threading.active_count() == before


@pytest.mark.extended
@pytest.mark.parametrize(
    ("options", "threads"), [({}, 3), ({"cores": 1}, 1), ({"cores": 2}, 2), ({"threads": 2}, 2)]
)
def test_spare_processors_become_threads(panel, options, threads, monkeypatch):
    used, sharing = set(), integrated.sharing_samples
    monkeypatch.setattr("pymc_msgarch.sampling.sample.available_processors", lambda: 3)
    monkeypatch.setattr(processors, "_CELLS_A_THREAD", 1)
    monkeypatch.setattr(integrated, "sharing_samples", lambda w, n: used.add(n) or sharing(w, n))
    quick = {"tune": 0, "chains": 1, "progressbar": False, "compute_convergence_checks": False}
    pmg.sample(1, model=panel, **quick, **options)
    assert max(used) == threads


def test_a_step_that_may_hide_its_state_keeps_a_fixed_length():
    class Own(pm.Slice):
        pass

    with pm.Model() as model:
        x = pm.Normal("x")
        assert can_extend(model, {}, [pm.Slice([x])])
        assert not can_extend(model, {}, [Own([x])])
        assert not can_extend(model, {}, [pm.DEMetropolis([x])])


def test_threads_that_would_do_nothing_are_refused():
    with pm.Model(), pytest.raises(ValueError, match="threads= needs the default sampler"):
        pmg.sample(5, threads=2)
