"""What `sample` leaves behind in its process and outside it, and how it meets other libraries."""

import multiprocessing
import os
import platform
import signal
import subprocess
import sys
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import psutil
import pymc as pm
import pytensor
import pytest

from pymc_msgarch.analysis.backtesting.backtest import backtest
from pymc_msgarch.compat.arviz import get_group
from pymc_msgarch.sampling import pymc_stages
from pymc_msgarch.sampling.long_runs import workers
from tests.sampling.long_runs import assert_same_draws, fit, small_model, toy_fit

ENDLESS = """
import pymc as pm
from tests.sampling.long_runs import fit, small_model

def announce(draw, **_):
    if draw.chain == draw.draw_idx == 0:
        print("sampling", flush=True)

if "{kind}" == "population":
    with pm.Model() as model:
        pm.Normal("x")
        start = pm.DEMetropolis.astep
        def astep(self, q):
            print("sampling", flush=True)
            pm.DEMetropolis.astep = start
            return start(self, q)
        pm.DEMetropolis.astep = astep
        fit(10**6, model=model, chains=3, cores=2, step=pm.DEMetropolis())
else:
    fit(10**5, chains=3, cores=2, mp_ctx="{kind}", callback=announce)
"""


def flags():
    config = pytensor.config
    return config.mode, config.cxx, config.traceback__limit


def test_overlapping_threads_leave_pytensor_s_flags_alone():
    first_in, second_in, first_out = (threading.Event() for _ in range(3))
    before, model = flags(), small_model()

    def meet(arrived, awaited):
        def callback(**_):
            arrived.set()
            assert awaited.wait(600)

        return fit(1, model=model, tune=0, chains=1, sampler="paper", callback=callback)

    with warnings.catch_warnings(), ThreadPoolExecutor(2) as threads:
        first = threads.submit(meet, first_in, second_in)
        first.add_done_callback(lambda _: (first_in.set(), first_out.set()))
        first_in.wait()
        second = threads.submit(meet, second_in, first_out)
        first.result(), second.result()
    assert flags() == before


@pytest.mark.extended
def test_refits_in_threads_leave_flags_and_warnings_alone():
    idata, later = fit(4, tune=0), np.random.default_rng(1).normal(size=(4, 3))
    before = flags()
    options = {"refit_every": 1, "warm_start": "first", "progressbar": False}
    options["sample_kwargs"] = {"draws": 8, "tune": 0, "chains": 2}
    with pytest.warns(UserWarning) as caught, ThreadPoolExecutor(2) as threads:
        backtest(idata, later, executor=threads, **options)
        warnings.warn("still heard", stacklevel=1)
    assert flags() == before
    assert str(caught[-1].message) == "still heard"


@pytest.mark.parametrize("method", ["set_rng", "setup_chain"])
def test_a_chain_is_seeded_by_whichever_method_its_step_has(method):
    seeds = []
    step = SimpleNamespace(**{method: lambda rng, *lengths: seeds.append(rng)})
    pymc_stages.begin_chain(step, rng := np.random.default_rng(0), 5, 5)
    assert seeds == [rng]


def test_nutpie_s_presence_does_not_change_the_draws(tmp_path, monkeypatch):
    pymc_sample = pm.sample

    def with_nutpie(nuts_sampler=None, **arguments):
        assert nuts_sampler == "pymc", "PyMC 6 would choose nutpie."
        return pymc_sample(**arguments)

    monkeypatch.setattr(pm, "sample", with_nutpie)
    with pytensor.config.change_flags(mode="FAST_COMPILE", cxx=""), pm.Model() as model:
        pm.Normal("x")
        plain, saved = fit(5, model=model), fit(5, model=model, checkpoint=tmp_path)
    assert get_group(plain, "posterior")["x"].equals(get_group(saved, "posterior")["x"])


class Started(Exception):
    """Carries the start method of the processes that a run was about to start."""


@pytest.mark.parametrize("loop", ["PyMC's", "stretches"])
@pytest.mark.parametrize(
    ("system", "mode", "asked", "method"),
    [
        ("Darwin", None, None, "spawn"),
        ("Linux", "JAX", None, "spawn"),
        ("Darwin", None, "fork", "fork"),
        ("Linux", None, None, multiprocessing.get_context().get_start_method()),
    ],
)
def test_no_fork_on_macos_or_under_jax_unless_asked(
    monkeypatch, tmp_path, loop, system, mode, asked, method
):
    def start(context):
        raise Started(context.get_start_method())

    monkeypatch.setattr(platform, "system", lambda: system)
    monkeypatch.setattr(platform, "processor", lambda: "arm")
    monkeypatch.setattr(pm, "sample", lambda mp_ctx, **_: start(mp_ctx))
    monkeypatch.setattr(workers, "ProcessPoolExecutor", lambda _, context, *__: start(context))
    options = {"mp_ctx": asked, "compile_kwargs": {"mode": mode} if mode else None}
    with pytest.raises(Started, match=f"^{method}$"):
        toy_fit(cores=2, checkpoint=tmp_path if loop == "stretches" else None, **options)


def test_forked_workers_leave_the_blas_library_alone(monkeypatch, tmp_path):
    monkeypatch.setattr(workers, "threadpool_limits", lambda *_: os._exit(1))  # as it can crash
    assert_same_draws(toy_fit(cores=2, mp_ctx="fork", checkpoint=tmp_path), toy_fit())


@pytest.mark.slow
def test_spawned_chains_give_the_same_draws():
    assert_same_draws(fit(cores=2, mp_ctx="spawn"), fit())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "stop"),
    [("fork", "SIGTERM"), ("fork", "SIGKILL"), ("spawn", "SIGKILL"), ("population", "SIGKILL")],
)
def test_no_worker_outlives_its_parent(kind, stop):
    command = [sys.executable, "-c", ENDLESS.format(kind=kind)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, cwd=Path(__file__).parents[2]) as parent:
        assert parent.stdout.readline() == b"sampling\n"
        children = psutil.Process(parent.pid).children(recursive=True)
        os.kill(parent.pid, getattr(signal, stop))
        for _ in range(120):
            _, alive = psutil.wait_procs(children, timeout=0.5)
            if not (alive := [w for w in alive if w.status() != psutil.STATUS_ZOMBIE]):
                break
        for worker in alive:
            worker.kill()
    assert len(children) >= 3
    assert not alive
