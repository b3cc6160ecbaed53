"""The package as it is installed: upgraded in place, or with nowhere to write."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import pymc_msgarch

VARIANCE = """
import numpy as np
from pymc_msgarch.kernels.model.simulation import draw_returns
from pymc_msgarch.kernels.state import NO_SHIFTS
one, rng = np.ones((1, 1)), np.random.default_rng(0)
arguments = np.full((1, 1, 5), 0.25), one * np.inf, np.zeros((1, 1), np.int8), one[0], one > 0
print(draw_returns(*arguments, NO_SHIFTS, rng)[1].item())
"""


@pytest.fixture
def installed(tmp_path):
    source, ignored = Path(pymc_msgarch.__file__).parent, shutil.ignore_patterns("__pycache__")
    return shutil.copytree(source, tmp_path / "site" / "pymc_msgarch", ignore=ignored)


def run(installed, script, **changes):
    cleared = ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME", "MPLCONFIGDIR", "PYTENSOR_FLAGS")
    env = {name: value for name, value in os.environ.items() if name not in cleared} | changes
    command = [sys.executable, "-c", script]
    done = subprocess.run(command, cwd=installed.parent, env=env, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


@pytest.mark.extended
def test_an_upgrade_of_a_file_that_a_kernel_uses_takes_effect(installed):
    assert run(installed, VARIANCE) == "0.875"
    assert list(installed.rglob("*.nbi"))
    [recursion] = installed.rglob("recursion.py")
    recursion.write_text(recursion.read_text().replace("return gamma +", "return 2 * gamma +"))
    assert run(installed, VARIANCE) == "1.125"


@pytest.mark.extended
def test_it_runs_with_the_package_and_the_home_folder_unwritable(installed, tmp_path):
    # A file in a folder's place stops even root from writing there.
    for folder in [installed, *(path for path in installed.rglob("*") if path.is_dir())]:
        (folder / "__pycache__").touch()
    (tmp_path / "home").touch()
    script = "import pymc_msgarch as pmg; pmg.panel_model(pmg.load_currencies())" + VARIANCE
    assert run(installed, script, HOME=str(tmp_path / "home"), TMPDIR=str(tmp_path)) == "0.875"
    assert list(tmp_path.glob("pymc_msgarch-*/**/*.nbi"))
