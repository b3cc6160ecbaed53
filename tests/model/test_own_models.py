"""Whatever a user composes either works, or is refused at the start with a remedy."""

import subprocess
import sys
import warnings

import cloudpickle
import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import pytest
import xarray as xr
from scipy import stats

import pymc_msgarch as pmg
from pymc_msgarch.compat.arviz import from_groups, get_group, group_names
from tests.panels import initial_point, interpreted, short_fit, small_returns

RETURNS = small_returns()
SERIES = RETURNS["A"].to_numpy()
FACTOR = np.random.default_rng(1).normal(size=len(RETURNS))
STAY = np.array([[0.95, 0.05], [0.1, 0.9]])


@pytest.fixture(autouse=True)
def without_compiling():
    with interpreted():
        yield


@pytest.fixture(scope="module")
def panel():
    model = pmg.panel_model(RETURNS, truncation=4, innovations="t")
    return model, short_fit(model)


def value_at_risk(trace):
    return pmg.risk(pmg.forecast(trace, 1, random_seed=1))["value_at_risk"].values


def changed(trace, group, change):
    groups = {name: get_group(trace, name) for name in group_names(trace)}
    return from_groups(groups | {group: change(groups[group])})


def by_hand(returns=RETURNS, cluster=None, size=4, own=(), precision=20.0, **atoms):
    shape = (returns.shape[1], 2)
    if cluster is None:
        sticks = pmg.PitmanYorSticks("sticks", 0.0, 1.0, size, size=2)
        cluster = pmg.Allocation("cluster", sticks, shape=shape)
    centres = pmg.Atoms("mu_atom", mean=0.0, sd=1.0, shape=(2, size))
    terms = {"mu": pmg.Clustered("mu", centres, cluster, spread=0.05, shape=shape), **dict(own)}
    for name in {"gamma", "alpha", "beta"} - set(terms):
        if name not in atoms:
            atoms[name] = pmg.Atoms(f"{name}_atom", upper=1.0, shape=(2, size))
    for name in sorted(atoms):
        terms[name] = pmg.Clustered(name, atoms[name], cluster, precision=precision, shape=shape)
    states = pmg.MarkovPath(
        "states", STAY, shape=returns.T.shape, start=returns.isna().sum().values
    )
    pmg.MSGARCH("returns", **terms, states=states, init_variance=1.0, observed=returns.T)


class TestTheRecord:
    def test_a_variable_that_only_has_a_role_s_name_changes_nothing(self):
        with pmg.panel_model(RETURNS) as model:
            pm.Data("leverage", np.full((3, 2), 0.5), dims=("series", "regime"))
            pm.Deterministic("dof", 2.5 + 0 * model["alpha"].sum())
            pm.Deterministic("mean", model["mu"].mean())
        fit = short_fit(model)
        plain = changed(fit, "posterior", lambda draws: draws.drop_vars(["dof", "mean"]))
        plain = changed(plain, "constant_data", lambda data: data.drop_vars("leverage"))
        np.testing.assert_array_equal(value_at_risk(fit), value_at_risk(plain))
        assert "mean" in pmg.diagnose(fit).index
        later = RETURNS.shift(len(RETURNS), "W-FRI")
        xr.testing.assert_equal(pmg.backtest(fit, later), pmg.backtest(plain, later))
        np.testing.assert_array_equal(
            *(value_at_risk(pmg.with_new_returns(trace, later)) for trace in (fit, plain))
        )

    def test_an_input_that_the_trace_lacks_is_not_taken_as_absent(self, panel):
        _, fit = panel
        with pytest.raises(ValueError, match="lacks dof"):
            pmg.forecast(changed(fit, "posterior", lambda draws: draws.drop_vars("dof")), 1)

        def later_release(data):
            return data.assign_coords(msgarch_role=["jumps", *data["msgarch_role"].values[1:]])

        with pytest.raises(ValueError, match=r"uses jumps.*Upgrade"):
            pmg.forecast(changed(fit, "constant_data", later_release), 1)

    def test_a_name_that_the_panel_needs_is_refused_with_a_remedy(self):
        with pm.Model(), pytest.raises(ValueError, match=r"'precision' of its own.*name="):
            pm.Normal("precision")
            pmg.panel_model(RETURNS)


class TestMakeTrace:
    @pytest.fixture
    def fitted(self):
        with pm.Model() as model:
            slope, nu, omega = pm.Normal("slope"), pm.Uniform("nu", 3, 30), pm.Beta("omega", 2, 2)
            pm.Uniform("leverage", 0, 1)
            gamma = omega * np.array([0.2, 1.0])
            options = {"mean": slope * FACTOR, "dof": nu, "observed": SERIES}
            pmg.MarginalMSGARCH("y", 0.0, gamma, 0.1, 0.8, STAY, 2.5, **options)
        draws = {"slope": [0.5, -1.0], "nu": [4.0, 9.0], "omega": [0.3, 0.6], "leverage": [1, 1]}
        posterior = xr.Dataset({name: (("chain", "draw"), [v]) for name, v in draws.items()})
        return model, from_groups({"posterior": posterior.assign_coords(chain=[0], draw=[0, 1])})

    def test_it_reads_the_model_given_or_enclosing(self, fitted):
        model, fit = fitted
        with model:
            enclosed = pmg.make_trace(SERIES, fit)
        logp = model.compile_fn(
            model.logp(model["y"]), inputs=model.value_vars, on_unused_input="ignore"
        )
        expected = [
            logp({**initial_point(model), "slope": np.array(slope)} | others)
            for slope, nu, omega in [(0.5, 4.0, 0.3), (-1.0, 9.0, 0.6)]
            for others in [
                {
                    "nu_interval__": np.array(np.log((nu - 3) / (30 - nu))),
                    "omega_logodds__": np.array(np.log(omega / (1 - omega))),
                }
            ]
        ]
        for trace in (enclosed, pmg.make_trace(SERIES, fit, model=model)):
            terms = get_group(pmg.with_log_likelihood(trace, "series"), "log_likelihood")
            np.testing.assert_allclose(terms["returns"].values.ravel(), expected, atol=0.01)

    def test_without_a_model_it_says_what_it_assumed(self, fitted):
        terms = {"mu": 0.0, "gamma": 0.2, "alpha": 0.1, "beta": 0.8}
        with pytest.warns(UserWarning, match="normal shocks, that 'leverage' is the likelihood's"):
            pmg.make_trace(SERIES, fitted[1], **terms)
        with warnings.catch_warnings(action="error"):
            pmg.make_trace(SERIES, fitted[1], **terms, dof=None, leverage=None, mean=None)

    def test_a_parent_that_the_trace_lacks_is_named(self, fitted):
        model, fit = fitted
        with pytest.raises(ValueError, match=r"dof depends on \['nu'\]"):
            pmg.make_trace(
                SERIES, changed(fit, "posterior", lambda d: d.drop_vars("nu")), model=model
            )


class TestPlainErrors:
    def test_predictions_name_forecast(self, panel):
        model, fit = panel
        options = {"var_names": ["returns"], "progressbar": False, "model": model}
        with pytest.warns(UserWarning, match=r"init_variance.*pymc_msgarch\.forecast"):
            pm.sample_posterior_predictive(fit, predictions=True, **options)
        with warnings.catch_warnings(action="error", category=UserWarning):
            pm.sample_posterior_predictive(fit, **options)

    def test_time_on_the_wrong_axis(self):
        parameters = (0.0, [0.1, 0.3], 0.05, 0.8, STAY, 1.0)
        with pm.Model():
            with pytest.raises(ValueError, match=r"observed=returns\.T"):
                pmg.MarginalMSGARCH("dated", *parameters, observed=RETURNS)
            with pytest.warns(UserWarning, match="40 series of 3 periods"):
                pmg.MarginalMSGARCH("bare", *parameters, observed=RETURNS.to_numpy())

    def test_parameters_that_change_with_time(self):
        with pm.Model():
            slope = pm.Normal("slope") * pm.Data("factor", FACTOR)
            gamma, moves = pt.exp(slope[:, None] + [0, 1]), STAY + 0 * slope[:, None, None]
            for given in ((gamma, 0.05, 0.8, STAY), ([0.1, 0.3], 0.05, 0.8, moves)):
                with pytest.raises(ValueError, match="change with time are not supported"):
                    pmg.MarginalMSGARCH("returns", 0.0, *given, 1.0, observed=SERIES)
            with pytest.raises(ValueError, match="change with time are not supported"):
                pmg.MarkovPath("states", moves, steps=len(SERIES))

    @pytest.mark.parametrize(
        "declare",
        [
            lambda: pmg.MSGARCH.dist(0.0, 0.1, 0.1, 0.8, np.zeros(5, int), 1.0, levrage=0.3),
            lambda: pmg.MarginalMSGARCH.dist(0.0, 0.1, 0.1, 0.8, STAY, 1.0, 5, nu=4),
            lambda: pmg.MarkovPath.dist(STAY, 5, init=0),
            lambda: pmg.Atoms.dist(upper=1.0, lower=0.5),
            lambda: pmg.PitmanYorSticks.dist(0.0, 1.0, 5, alpha=2.0),
            lambda: pmg.TransitionMatrix.dist(n_regimes=2, a=1.0),
        ],
    )
    def test_unknown_keywords(self, declare):
        with pytest.raises(TypeError, match="unknown keyword"):
            declare()

    @pytest.mark.extended
    @pytest.mark.parametrize("name", ["cluster", "states"])
    def test_the_step_named_for_a_potential_on_a_discrete_variable_takes_it(self, name):
        with pmg.panel_model(RETURNS[:4], truncation=3, precision=2.0, mean_spread=9.0) as model:
            pm.Potential("penalty", -0.1 * model[name].sum())
            with pytest.raises(ValueError, match=r"step=") as refusal:
                short_fit(model)
            step = eval(str(refusal.value).rpartition("step=")[2].rstrip("."))
            fit = short_fit(model, 8, step=step, keep_paths=True)
        assert get_group(fit, "posterior")[name].std("draw").max() > 0
        assert len(pmg.partition(fit)) == 3
        if name == "states":
            with pytest.raises(ValueError, match="something else depends on it"):
                pmg.regime_probabilities(fit)


def assert_frequencies(cluster, expected):
    """Against batch means' errors; `cluster` is (draw, series, regime)."""
    hits = cluster[..., None] == np.arange(expected.shape[-1])
    batches = hits.reshape(20, -1, *hits.shape[1:]).mean(axis=1)
    error = batches.std(axis=0, ddof=1) / np.sqrt(20)
    limit = stats.t.isf(1e-4 / expected.size / 2, 19)
    assert (abs(batches.mean(axis=0) - expected) <= limit * error).all()
    assert error.max() < 0.04, "the labels hardly mix"


@pytest.mark.extended
class TestLabelsWithPriorsOfTheirOwn:
    """With no returns observed the posterior is the prior, whose label frequencies are known."""

    UNSEEN = pd.DataFrame(np.full((4, 3), np.nan))
    WEIGHTS = np.array([[0.5, 0.3, 0.2, 0.0], [0.05, 0.15, 0.2, 0.6]])[[[0, 1], [0, 0], [1, 0]]]

    def labels(self, model, **options):
        fit = short_fit(model, 1800, tune=20, sampler="default", var_names=["cluster"], **options)
        return get_group(fit, "posterior")["cluster"].values[0]

    @pytest.mark.parametrize(
        "kind", ["categorical", pytest.param("sticks", marks=pytest.mark.slow)]
    )
    def test_weights_by_series(self, kind):
        left = 1 - np.cumsum(self.WEIGHTS, axis=-1) + self.WEIGHTS
        with pm.Model() as model:
            if kind == "categorical":
                cluster = pm.Categorical("cluster", self.WEIGHTS)
            else:
                cluster = pmg.Allocation("cluster", np.minimum(self.WEIGHTS / left, 1)[..., :-1])
            by_hand(self.UNSEEN, cluster)
        assert_frequencies(self.labels(model), self.WEIGHTS)

    def test_no_series_joins_an_atom_out_of_range(self):
        gamma = np.array([[0.2, 1.5, 0.4, 0.5], [0.3, 0.6, -0.1, 0.5]])
        sticks = np.full((2, 3), 0.4)
        with pm.Model() as model:
            by_hand(self.UNSEEN, pmg.Allocation("cluster", sticks, shape=(3, 2)), gamma=gamma)
        weights = np.array([0.4, 0.24, 0.144, 0.216]) * ((gamma > 0) & (gamma < 1))
        expected = np.broadcast_to(weights / weights.sum(axis=1, keepdims=True), (3, 2, 4))
        assert_frequencies(self.labels(model), expected)

    def test_a_run_outlives_an_empty_atom_or_a_term_that_leaves_its_range(self):
        with pm.Model() as model:
            gamma = pm.LogNormal("level", -0.7, 0.7, shape=(2, 4), initval=np.full((2, 4), 0.5))
            alpha = pm.Uniform("alpha", 0, 1.3, shape=(3, 2), initval=np.full((3, 2), 0.5))
            by_hand(self.UNSEEN, own={"alpha": alpha}, gamma=gamma)
            step = pm.Metropolis([gamma, alpha], scaling=0.3)
        draws = get_group(short_fit(model, 40, sampler="default", step=step), "posterior")
        assert draws["level"].max() > 1 and draws["alpha"].max() > 1


def test_the_cluster_tools_serve_any_allocation(tmp_path):
    data = np.repeat([-10.0, 10.0], [7, 3]) + np.random.default_rng(0).normal(0, 0.3, 10)
    with pm.Model(coords={"galaxy": list("abcdefghij")}) as model:
        labels = pmg.Allocation("z", pmg.PitmanYorSticks("v", 0.0, 0.5, 6), dims="galaxy")
        spread = pm.HalfNormal("spread", 10)
        place = pm.Normal("place", 0, spread, shape=6)
        pm.Normal("speed", place[labels], 1.0, observed=data)
        start = {"z": (data > 0).astype(int), "place": np.array([-10.0, 10, 0, 0, 0, 0])}
        options = {"chains": 1, "progressbar": False, "compute_convergence_checks": False}
        step = pm.Metropolis([place, spread])
        fit = pm.sample(30, tune=5, initvals=start, step=step, random_seed=1, **options)
    pmg.save_fit(fit, tmp_path / "fit.nc")
    fit = pmg.load_fit(tmp_path / "fit.nc")
    assert pmg.partition(fit)[0].to_dict() == dict(zip("abcdefghij", 1 * (data > 0), strict=True))
    assert pmg.coclustering(fit).sel(regime=0, series="a", other_series="j") == 0
    counts = pmg.cluster_counts(fit).sel(regime=0)
    np.testing.assert_allclose(counts["prior"], pmg.cluster_count_prior(10, 0.5))
    assert counts["posterior"].idxmax() == 2
    assert pmg.cluster_profile(fit)["n_series"].tolist() == [7, 3]
    assert list(pmg.diagnose(fit).index) == ["spread", "n_clusters(z)"]
    assert "z_msgarch_allocation" in model.named_vars


@pytest.mark.slow
def test_a_model_unpickled_in_a_new_process_gets_our_steps(tmp_path):
    (tmp_path / "model").write_bytes(cloudpickle.dumps(pmg.panel_model(RETURNS, truncation=3)))
    script = (
        "import pickle, sys; pickle.loads(open(sys.argv[1], 'rb').read())\n"
        "from pymc.step_methods import STEP_METHODS; print(STEP_METHODS[0].__name__)"
    )
    command = [sys.executable, "-c", script, tmp_path / "model"]
    assert subprocess.run(command, capture_output=True, text=True).stdout.split() == ["Sweep"]
