import importlib.util
import logging
import sys
from pathlib import Path

import numba
import pytest

import pymc_msgarch
from pymc_msgarch.disk import kernel_cache
from tests.disk.limits import largest_file

SOURCE = """
from pymc_msgarch.kernels.numerics.jit import kernel

@kernel
def one_more_than_a_number_by_a_kernel_with_a_long_name(x):
    return x + 1
"""
# The Microsoft Store's Python, for a user name of 20 letters.
SITE_PACKAGES = (
    rf"C:\Users\{'n' * 20}\AppData\Local\Packages\PythonSoftwareFoundation.Python.3.12_"
    r"qbz5n2kfra8p0\LocalCache\local-packages\Python312\site-packages"
)


@pytest.fixture
def load_kernel(tmp_path, monkeypatch):
    """Each call gives the kernel as a new process would find it."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    (tmp_path / "module.py").write_text(SOURCE)

    def load():
        spec = importlib.util.spec_from_file_location("module", tmp_path / "module.py")
        monkeypatch.setitem(sys.modules, "module", module := importlib.util.module_from_spec(spec))
        spec.loader.exec_module(module)
        return module.one_more_than_a_number_by_a_kernel_with_a_long_name

    return load


def test_a_kernel_is_cached_within_windows_limit_on_paths(load_kernel, tmp_path):
    assert load_kernel()(1) == (again := load_kernel())(1) == 2
    assert again.stats.cache_hits
    package = Path(pymc_msgarch.__file__).parent
    folders = [str(path.parent.relative_to(package.parent)) for path in package.rglob("*.py")]
    [data] = tmp_path.rglob("*.nbc")
    being_written = f"{data.name}.tmp.{'0' * 16}"
    assert len("/".join([SITE_PACKAGES, max(folders, key=len), "__pycache__", being_written])) < 260


def test_a_kernel_that_cannot_be_saved_runs_and_says_so_once(load_kernel, tmp_path, caplog):
    kernel_cache._warn_once.cache_clear()
    kernel = load_kernel()
    with caplog.at_level(logging.WARNING, "pymc"), largest_file(2000):
        assert (kernel(1), kernel(1.5)) == (2, 2.5)
    assert caplog.text.count("NUMBA_CACHE_DIR") == 1
    assert not list(tmp_path.rglob("*.nbc*"))
    assert load_kernel()(1) == 2
