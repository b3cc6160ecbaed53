import psutil
import pymc as pm
import pytest

from pymc_msgarch.compat import system
from pymc_msgarch.compat.arviz import get_group
from pymc_msgarch.sampling import memory
from pymc_msgarch.sampling import sample as sample_module
from tests.sampling.long_runs import fit, small_model


def test_each_draw_is_counted_at_its_stored_size():
    with small_model() as model:
        pm.Deterministic("without_dims", model["mu"][model["cluster"][:, 0] * 0])
    posterior = get_group(fit(1, model=model, tune=0, chains=1, keep_paths=True), "posterior")
    more, fewer = (
        memory.check_memory(model, list(posterior), held=held, kept=0, processes=1)
        for held in (11, 10)
    )
    assert more - fewer == sum(values.nbytes for values in posterior.data_vars.values())


def test_refuses_before_any_work_and_names_the_remedy(monkeypatch):
    monkeypatch.setattr(sample_module, "bind", lambda *_: pytest.fail("Sampling was set up."))
    model = small_model(truncation=5)
    with pytest.raises(MemoryError, match=r"'states' alone takes 720,000.0 GB.*keep_paths"):
        fit(10**12, model=model, keep_paths=True)
    monkeypatch.setattr(memory, "machine_memory", lambda: 300e6)
    with pytest.raises(MemoryError, match=r"the machine has 300 MB.*fewer cores"):
        fit(model=model, cores=2)


def test_a_container_s_limit_counts(tmp_path, monkeypatch):
    for name, text in {"unlimited": "max\n", "limited": "1000000\n"}.items():
        (tmp_path / name).write_text(text)
    paths = [tmp_path / name for name in ("absent", "unlimited", "limited")]
    monkeypatch.setattr(system, "_CONTAINER_LIMITS", paths)
    assert memory.machine_memory() == 1_000_000


@pytest.mark.skipif(not hasattr(psutil, "RLIMIT_AS"), reason="ulimit -v is not enforced here")
def test_a_limit_on_the_process_counts(monkeypatch):
    monkeypatch.setattr(sample_module, "bind", lambda *_: pytest.fail("Sampling was set up."))
    monkeypatch.setattr(memory, "machine_memory", lambda: 10**12)
    model, process = small_model(), psutil.Process()
    soft, hard = process.rlimit(psutil.RLIMIT_AS)
    process.rlimit(psutil.RLIMIT_AS, (process.memory_info().vms + 10**9, hard))
    try:
        with pytest.raises(MemoryError, match=r"limit \(ulimit\) leaves"):
            fit(300_000, model=model)
    finally:
        process.rlimit(psutil.RLIMIT_AS, (soft, hard))


def test_a_vast_truncation_is_refused_by_the_model():
    with pytest.raises(ValueError, match="truncation must be at most 1,000,000"):
        small_model(truncation=1_000_001)
