from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest

from pymc_msgarch.sampling.long_runs import workers
from tests.sampling.long_runs import assert_same_draws, fit, small_model, toy_fit


@pytest.fixture(scope="module")
def model():
    return small_model()


@pytest.fixture(autouse=True)
def short_stretches(monkeypatch):
    monkeypatch.setattr(workers, "REMOTE_STRETCH", 0.0)


def test_threads_share_no_steps(model):
    with ThreadPoolExecutor(2) as threads:
        found = fit(3, model=model, executor=threads, progressbar=True)
    assert_same_draws(found, fit(3, model=model))


def test_refuses_what_is_not_an_executor():
    with pytest.raises(TypeError, match="executor must be"):
        toy_fit(executor="dask")


@pytest.mark.slow
def test_spawned_workers(model, tmp_path):
    expected = fit(model=model)
    assert_same_draws(fit(model=model, checkpoint=tmp_path, cores=2, mp_ctx="spawn"), expected)


@pytest.mark.slow
def test_dask_gives_the_same_draws_though_a_worker_dies_in_a_stretch(model, tmp_path):
    distributed = pytest.importorskip("distributed")

    class KillOneBusyWorker(distributed.SchedulerPlugin):
        """The scheduler runs in this process, and the workers are its children."""

        def __init__(self):
            self.started, self.killed = 0, None

        def transition(self, key, start, finish, *args, **kwargs):
            self.started += finish == "processing"
            if finish == "processing" and self.started == 30:
                self.killed = cluster.scheduler.tasks[key].processing_on.address
                processes[self.killed].kill()

    with (
        distributed.LocalCluster(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        nannies = cluster.workers.values()
        processes = {nanny.worker_address: psutil.Process(nanny.pid) for nanny in nannies}
        for nanny in nannies:
            nanny.auto_restart = False
        cluster.scheduler.add_plugin(plugin := KillOneBusyWorker())
        found = fit(model=model, executor=client, checkpoint=tmp_path, tune=32)
        assert plugin.killed in processes and plugin.killed not in cluster.scheduler.workers
    assert_same_draws(found, fit(model=model, tune=32))
