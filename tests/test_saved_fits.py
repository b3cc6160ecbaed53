"""What earlier releases saved must keep opening. Add files for each format; never remake one.

All hold rates of the European Central Bank. `saved_fits/write_fixtures.py` wrote them, under the
release in their name, except for format_1.nc. That is the fit.nc, under PyMC 5.28, of
`load_currencies().iloc[-40:, :3].to_csv("rates.csv")` and

    msgarch fit rates.csv --out fit --innovations t --leverage --truncation 6 --concentration 1
        --draws 10 --tune 50 --chains 2 --seed 1
"""

import json
import re
import shutil
from hashlib import sha256
from pathlib import Path

import h5py
import numpy as np
import pytest

import pymc_msgarch as pmg
from pymc_msgarch.cli.arguments import SAMPLING_FLAGS, build_parser, given
from pymc_msgarch.cli.messages import in_flags
from pymc_msgarch.cli.provenance import Provenance
from pymc_msgarch.compat.arviz import get_group
from pymc_msgarch.compat.roles import FORMAT_VERSION
from pymc_msgarch.sampling.long_runs.archive import read_archive
from pymc_msgarch.trace.fit import read_fit
from tests.panels import short_fit
from tests.saved_fits.write_fixtures import CASES, DRAWS, RUN, figures

FOLDER = Path(__file__).parent / "saved_fits"
FITS = {"fit_0.1.0": 1, "fit_0.2.0": 2, "fit_0.2.0_risk": 2}
CHECKPOINTS = {
    "checkpoint_0.1.0_pymc5": "plain",
    "checkpoint_0.1.0_pymc6": "plain",
    "checkpoint_0.2.0_risk": "risk",
    "checkpoint_0.2.0_tuning": "exact",
}
# Whether this processor takes logs as the one that wrote the fixtures did.
SAME_RETURNS = sha256(CASES["plain"][0].to_numpy().tobytes()).hexdigest().startswith("a01c5916b93d")
# The preset's estimated multiplier changes in its last bits with the compiled code too.
SAME_BITS = {"plain": SAME_RETURNS, "risk": False, "exact": True}


def test_every_format_has_a_fit():
    assert set(FITS.values()) == set(range(1, FORMAT_VERSION + 1))


@pytest.mark.parametrize(("name", "version"), FITS.items())
def test_every_format_gives_the_draws_risk_and_scores_that_it_gave(name, version):
    path = FOLDER / f"{name}.nc"
    idata = pmg.load_fit(path)
    assert get_group(idata, "constant_data")["msgarch_format"] == version
    with h5py.File(path) as file:
        for name, values in get_group(idata, "posterior").items():
            np.testing.assert_array_equal(values, file["posterior"][name])
    expected = json.loads(path.with_suffix(".json").read_text())
    for name, values in figures(idata).items():
        np.testing.assert_allclose(values, expected[name], rtol=1e-6)


def resume(folder, draws, case, returns=None, model=(), **options):
    own_returns, own_options = CASES[case]
    built = pmg.panel_model(
        own_returns if returns is None else returns, **own_options | dict(model)
    )
    return short_fit(built, draws, **RUN | {"sampler": "default"} | options, checkpoint=folder)


def stored_draws(folder):
    parts = [read_archive(path, typed=False) for path in sorted(folder.glob("part-*"))]
    pieces = [[piece for part in parts for piece in part["pieces"][chain]] for chain in (0, 1)]
    return np.array([[row for piece in own for row in piece["variable/beta"]] for own in pieces])


@pytest.mark.parametrize(("name", "case"), CHECKPOINTS.items())
def test_a_released_checkpoint_keeps_its_draws_and_is_extended(name, case, tmp_path):
    folder = shutil.copytree(FOLDER / name, tmp_path / "run")
    stored = stored_draws(folder)
    assert stored.shape[1] == (0 if name.endswith("tuning") else DRAWS)

    longer = resume(folder, DRAWS + 3, case, check_data=SAME_BITS[case])
    beta = get_group(longer, "posterior")["beta"].values
    assert beta[:, : stored.shape[1]].tolist() == stored.tolist()
    assert beta.shape[1] == DRAWS + 3 and (beta[:, -1] != beta[:, DRAWS - 1]).any()
    np.testing.assert_array_equal(stored_draws(folder), beta)
    last = read_archive(max(folder.glob("part-*")))["positions"][0]
    assert not any(state.tune for state in last.step_state.methods)


def test_a_released_checkpoint_opens_on_the_user_s_word_after_other_rounding(tmp_path):
    folder = shutil.copytree(FOLDER / "checkpoint_0.2.0_risk", tmp_path / "run")
    returns = CASES["risk"][0] * (1 + 4e-16)
    with pytest.raises(ValueError, match=r"differs in: data.*give check_data=False") as refusal:
        resume(folder, DRAWS, "risk", returns)
    flag = re.search(r"give (\S+) to resume", in_flags(refusal.value))[1]
    arguments = build_parser().parse_args(["fit", "rates.csv", "--out", "out", flag])
    found = resume(folder, DRAWS, "risk", returns, **given(arguments, SAMPLING_FLAGS))
    np.testing.assert_array_equal(get_group(found, "posterior")["beta"], stored_draws(folder))


@pytest.mark.extended
@pytest.mark.parametrize(
    ("aspect", "changes"),
    [
        ("data", {"returns": CASES["exact"][0] + 0.1}),
        ("model", {"model": {"precision": 200.0}}),
        (
            "sampler options",
            {"msgarch": {"integrated": {"cycle": ["series"]}}, "check_data": False},
        ),
        ("random_seed", {"random_seed": 2, "check_data": False}),
        ("the variables or their shapes", {"returns": CASES["exact"][0][1:], "check_data": False}),
    ],
)
def test_a_released_checkpoint_refuses_another_run(tmp_path, aspect, changes):
    folder = shutil.copytree(FOLDER / "checkpoint_0.2.0_tuning", tmp_path / "run")
    with pytest.raises(ValueError, match=f"differs in: {aspect}\\."):
        resume(folder, DRAWS, "exact", **changes)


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
