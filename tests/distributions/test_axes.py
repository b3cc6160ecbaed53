"""Series and regimes are not taken for each other, even when there are as many of each."""

import numpy as np
import pymc as pm
import pytest
import xarray as xr

import pymc_msgarch as pmg

RETURNS = np.random.default_rng(0).normal(size=(3, 30))
STAY = np.array([[0.95, 0.05], [0.1, 0.9]])
TERMS = {"mu": 0.0, "gamma": [0.1, 0.5], "alpha": 0.05, "beta": 0.8}
pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.fixture(params=["MSGARCH", "MarginalMSGARCH"])
def declare(request):
    def declare(n_series=2, **changes):
        own = {"transition": STAY}
        if request.param == "MSGARCH":
            own = {"states": pmg.MarkovPath("states", STAY, shape=(n_series, 30))}
        given = TERMS | own | {"init_variance": 1.0, "observed": RETURNS[:n_series]} | changes
        getattr(pmg, request.param)("y", **given)

    coords = dict.fromkeys(["regime", "series", "asset", "phase"], range(2))
    with pm.Model(coords=coords | {"time": range(30)}):
        yield declare


def over(dims, name="x"):
    return pm.Uniform(name, 0, 1, dims=dims)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (lambda: {"dof": 2 + pm.math.exp(over("regime"))}, "dof cannot differ by regime"),
        (lambda: {"dof": 5.0, "skew": over("regime")}, "skew cannot differ by regime"),
        (lambda: {"init_variance": over("regime")}, "init_variance has the dim 'regime'"),
        (lambda: {"gamma": over("phase"), "dof": 2 + over("phase", "z")}, "dof has the dim"),
        (lambda: {"gamma": over("series")}, "gamma has the dim 'series' on its regime axis"),
        (lambda: {"gamma": over(("regime", "series"))}, "gamma has the dim 'series'"),
        (lambda: {"beta": over("asset"), "dims": ("asset", "time")}, "beta has the dim 'asset'"),
        (lambda: {"n_series": 3, "dof": [4.0, 9.0]}, "does not fit.*cannot differ by regime"),
        (lambda: {"n_series": 1, "dof": [4.0, 9.0]}, "does not fit.*cannot differ by regime"),
    ],
)
def test_an_axis_that_would_be_misread_is_refused(declare, changes, message):
    with pytest.raises(ValueError, match=message):
        declare(**changes())


@pytest.mark.parametrize(
    "changes",
    [
        lambda: {"dof": 2 + over("series"), "gamma": over("regime", "z")},
        lambda: {"dof": 2 + over("asset"), "dims": ("asset", "time")},
        lambda: {"gamma": over("series")[:, None] * over("regime", "z")},
        lambda: {"gamma": over(("regime", "series")).T},
        lambda: {"dof": 2 + over("regime").sum()},
        lambda: {"n_series": 3, "dof": [4.0, 5.0, 9.0]},
    ],
)
def test_the_right_axes_pass_in_silence(declare, changes):
    declare(**changes())


def test_an_axis_without_dims_that_could_be_either_is_warned_of(declare):
    with pytest.warns(UserWarning, match="read by series"):
        declare(dof=2 + pm.Gamma("nu", 2, 0.1, shape=2))


def test_panel_model_and_make_trace_refuse_it_too():
    with pm.Model(coords={"regime": range(2)}), pytest.raises(ValueError, match="dof"):
        pmg.panel_model(RETURNS[:2].T, innovations="t", dof=2 + over("regime"))
    dof = xr.DataArray([4.0, 9.0], dims="regime")
    with pytest.raises(ValueError, match=r"dof has dims \('regime',\)"):
        pmg.make_trace(RETURNS[:2].T, **TERMS, transition=STAY, dof=dof)
