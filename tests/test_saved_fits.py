"""What earlier releases saved must keep opening. Add files for each format; never remake one.

All hold rates of the European Central Bank. `saved_fits/write_fixtures.py` wrote them, under the
release in their name, except for format_1.nc. That is the fit.nc, under PyMC 5.28, of
`load_currencies().iloc[-40:, :3].to_csv("rates.csv")` and

    msgarch fit rates.csv --out fit --innovations t --leverage --truncation 6 --concentration 1
        --draws 10 --tune 50 --chains 2 --seed 1
"""

import json
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest

import pymc_msgarch as pmg
from pymc_msgarch.analysis.trace.fit import read_fit
from pymc_msgarch.cli.provenance import Provenance
from pymc_msgarch.compat.arviz import get_group
from pymc_msgarch.compat.roles import FORMAT_VERSION
from pymc_msgarch.sampling.long_runs import workers
from pymc_msgarch.sampling.long_runs.archive import read_archive
from tests.panels import short_fit
from tests.sampling.long_runs import assert_same_draws
from tests.saved_fits.write_fixtures import DRAWS, FITTED, MODEL, RUN, figures

FOLDER = Path(__file__).parent / "saved_fits"
FITS = {1: "fit_0.1.0", 2: "fit_0.2.0"}


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_every_format_gives_the_draws_risk_and_scores_that_it_gave(version):
    path = FOLDER / f"{FITS[version]}.nc"
    idata = pmg.load_fit(path)
    assert get_group(idata, "constant_data")["msgarch_format"] == version
    with h5py.File(path) as file:
        for name, values in get_group(idata, "posterior").items():
            np.testing.assert_array_equal(values, file["posterior"][name])
    expected = json.loads((FOLDER / f"{FITS[version]}.json").read_text())
    for name, values in figures(idata).items():
        np.testing.assert_allclose(values, expected[name], rtol=1e-6)


def resume(folder, draws, returns=FITTED, run=(), **options):
    model = pmg.panel_model(returns, **MODEL | options)
    return short_fit(model, draws, **{**RUN, "sampler": "default", **dict(run)}, checkpoint=folder)


@pytest.fixture(params=["checkpoint_0.1.0_pymc5", "checkpoint_0.1.0_pymc6"])
def checkpoint(request, tmp_path):
    return shutil.copytree(FOLDER / request.param, tmp_path / "run")


def test_a_released_checkpoint_keeps_its_draws_and_is_extended(checkpoint, tmp_path, monkeypatch):
    parts = [read_archive(path, typed=False) for path in sorted(checkpoint.glob("part-*"))]
    pieces = [[piece for part in parts for piece in part["pieces"][chain]] for chain in (0, 1)]
    stored = np.array([np.concatenate([p["variable/beta"] for p in own]) for own in pieces])
    assert stored.shape[1] == DRAWS
    other = shutil.copytree(checkpoint, tmp_path / "other")

    longer = resume(checkpoint, DRAWS + 6)
    beta = get_group(longer, "posterior")["beta"].values
    np.testing.assert_array_equal(beta[:, :DRAWS], stored)
    assert beta.shape[1] == DRAWS + 6 and (beta[:, -1] != beta[:, DRAWS - 1]).any()
    last = read_archive(max(checkpoint.glob("part-*")))["positions"][0]
    assert not any(state.tune for state in last.step_state.methods)

    monkeypatch.setattr(workers, "LOCAL_STRETCH", 0.0)
    resume(other, DRAWS + 2)
    assert_same_draws(resume(other, DRAWS + 6), longer)


@pytest.mark.extended
@pytest.mark.parametrize(
    ("aspect", "changes"),
    [
        ("data", {"returns": FITTED.mask(FITTED.iloc[5, 0] == FITTED, 0.3)}),
        ("model", {"precision": 200.0}),
        ("sampler options", {"run": {"msgarch": {"integrated": {"cycle": ["series"]}}}}),
        ("random_seed", {"run": {"random_seed": 2}}),
    ],
)
def test_a_released_checkpoint_refuses_another_run(checkpoint, aspect, changes):
    with pytest.raises(ValueError, match=f"differs in: {aspect}"):
        resume(checkpoint, DRAWS + 1, **changes)


def test_a_fit_of_the_command_line_opens_and_can_be_analysed():
    path = FOLDER / "format_1.nc"
    idata = pmg.load_fit(path)
    fit = read_fit(idata)
    returns = pmg.load_currencies().loc["2024-03-29":"2024-12-27"].iloc[:, :3]
    assert list(fit.series) == list(returns.columns)
    assert list(fit.time) == list(returns.index)
    np.testing.assert_allclose(fit.returns.T, returns, atol=1e-12)
    with h5py.File(path) as file:
        for name in ("mu", "gamma", "alpha", "beta", "leverage", "transition", "dof", "cluster"):
            np.testing.assert_array_equal(fit.variable(name), file["posterior"][name])
    assert Provenance.of(idata).source == "rates.csv"

    assert f"beta[{returns.columns[0]}, 0]" in pmg.diagnose(idata).index
    assert pmg.partition(idata).shape == (3, 2)
    np.testing.assert_allclose(pmg.regime_probabilities(idata).sum("regime"), 1)
    risk = pmg.risk(pmg.forecast(idata, 1, random_seed=0))
    assert (risk["expected_shortfall"] > risk["value_at_risk"]).all()
