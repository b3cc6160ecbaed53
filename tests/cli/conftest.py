import numpy as np
import pytest

# The commands import this late, and it would keep any stand-in for `sample` that a test has set.
import pymc_msgarch.analysis.comovement.fitting  # noqa: F401
from pymc_msgarch.cli.main import main
from tests.traces import weekly_frame


@pytest.fixture(scope="package", autouse=True)
def two_pilots():
    """The co-movement sampler's 16 pilot chains would take ten times as long as a test's draws."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("pymc_msgarch.kernels.comovement.pilots._MOST_PILOTS", 2)
        yield


@pytest.fixture
def run(capsys):
    """Run the command in this process: its exit status, standard output and standard error."""

    def run(*arguments):
        try:
            status = main([str(argument) for argument in arguments])
        except SystemExit as stop:
            status = stop.code
        return status, *capsys.readouterr()

    return run


@pytest.fixture(scope="session")
def prices():
    steps = np.random.default_rng(0).normal(0, 0.02, (71, 3))
    return weekly_frame(100 * np.exp(steps.cumsum(axis=0))).rename_axis("Date")
