"""The likelihood under shifts and lags, against answers found in other ways."""

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from scipy import special, stats
from statsmodels.tsa.regime_switching.markov_regression import MarkovRegression

import pymc_msgarch as pmg
from tests import enumeration
from tests.distributions.test_marginal import evaluated
from tests.kernels.marginal.test_marginal import random_case
from tests.panels import interpreted


def random_shifts(n_regimes, n_periods):
    rng = np.random.default_rng(5)
    return rng.normal(0, 1.5, (n_periods, n_regimes, n_regimes)), rng.exponential(size=n_periods)


def marginal(returns, terms, transition, init_variance, dof, **options):
    options |= {"leverage": terms[:, 4], "dof": None if np.isinf(dof) else dof}
    given = (*(terms[:, p] for p in range(4)), transition, init_variance, len(returns))
    return pm.logp(pmg.MarginalMSGARCH.dist(*given, **options), returns)


@pytest.mark.parametrize(("n_regimes", "n_periods"), [(2, 13), (3, 8)])
@pytest.mark.parametrize(("dof", "gaps"), [(np.inf, False), (4.5, True)])
def test_marginal_likelihood_matches_enumeration(n_regimes, n_periods, dof, gaps):
    returns, terms, transition, *rest = case = random_case(0, n_regimes, n_periods, dof, gaps)
    logs, added = random_shifts(n_regimes, n_periods)
    found = evaluated(marginal(*case, transition_shift=logs, variance_shift=added))
    moves = enumeration.shifted(transition, logs)
    assert found == pytest.approx(
        enumeration.log_marginal(returns, terms, moves, *rest, added), abs=1e-5
    )


def test_zero_shifts_change_nothing():
    case = random_case(1, 2, 60, 5.0, gaps=True)
    zeros = {"transition_shift": np.zeros((60, 2, 2)), "variance_shift": np.zeros(60)}
    assert evaluated(marginal(*case, **zeros)) == pytest.approx(evaluated(marginal(*case)), 1e-12)


def given_a_path(returns, terms, transition, init_variance, dof, transition_shift, **options):
    path = np.random.default_rng(2).integers(2, size=len(returns), dtype=np.int8)
    states = pmg.MarkovPath.dist(transition, len(path), transition_shift=transition_shift)
    given = (*(terms[:, p] for p in range(4)), path, init_variance)
    values = pmg.MSGARCH.dist(*given, leverage=terms[:, 4], dof=dof, **options)
    return pm.logp(states, path) + pm.logp(values, returns)


def test_density_given_a_path():
    returns, terms, transition, *rest = case = random_case(2, 2, 20, 5.0)
    (logs, added), path = (
        random_shifts(2, 20),
        np.random.default_rng(2).integers(2, size=20, dtype=np.int8),
    )
    found = given_a_path(
        *case, logs, variance_shift=added, lag_coefficients=[0.4, -0.2], lag_centre=0.5
    )
    lagged = np.convolve(returns - 0.5, [0, 0.4, -0.2])[:20]
    expected = enumeration.plain_log_likelihood(returns - lagged, terms, path, *rest, added)
    expected += enumeration.plain_path_log_prior(path, enumeration.shifted(transition, logs))
    assert evaluated(found) == pytest.approx(expected)


@pytest.mark.parametrize("density", [marginal, given_a_path])
def test_gradients_match_finite_differences(density):
    returns, terms, transition, variance, dof = random_case(3, 2, 25, 6.0, gaps=True)
    values = [terms, np.log(transition), *random_shifts(2, 25), np.array([0.3, -0.1])]
    inputs = [pt.tensor(shape=value.shape) for value in values]
    options = dict(
        zip(("transition_shift", "variance_shift", "lag_coefficients"), inputs[2:], strict=True)
    )
    logp = density(
        returns, inputs[0], pm.math.softmax(inputs[1], axis=-1), variance, dof, **options
    )
    function = pytensor.function(inputs, [logp, *pt.grad(logp, inputs)], mode="FAST_COMPILE")
    rng, step = np.random.default_rng(0), 1e-7
    for n, score in enumerate(function(*values)[1:]):
        direction = rng.normal(size=score.shape) * values[n]
        up, down = (
            function(*values[:n], values[n] + s * direction, *values[n + 1 :])[0]
            for s in (step, -step)
        )
        assert (score * direction).sum() == pytest.approx((up - down) / (2 * step), 1e-5, 1e-4)


def test_without_garch_terms_it_is_statsmodels_model():
    rng = np.random.default_rng(0)
    returns, x = rng.standard_t(4, 150), rng.normal(size=150)
    # Both first regimes then have even chances, as ours do.
    exog = np.column_stack([np.ones(150), x]) * (np.arange(150) > 0)[:, None]
    odds, mu, gamma = np.array([[1.5, -1.0], [0.8, -0.6]]), [0.3, -0.4], [0.5, 3.0]
    theirs = MarkovRegression(returns, 2, exog_tvtp=exog, switching_variance=True)
    theirs = theirs.smooth(np.r_[odds.ravel(), mu, gamma])

    transition = special.expit(odds[0, :, None] * [1, -1])
    shift = x[:, None, None] * odds[1, :, None] * [1, 0]
    ours = pmg.MarginalMSGARCH.dist(
        mu, gamma, 0.0, 0.0, transition, 1.0, 150, transition_shift=shift
    )
    assert evaluated(pm.logp(ours, returns)) == pytest.approx(theirs.llf, abs=1e-6)
    terms = {"mu": mu, "gamma": gamma, "alpha": 0.0, "beta": 0.0, "transition": transition}
    trace = pmg.make_trace(returns, **terms, transition_shift=shift[:, None])
    for kind in ("smoothed", "filtered"):
        expected = getattr(theirs, f"{kind}_marginal_probabilities")
        np.testing.assert_allclose(
            pmg.regime_probabilities(trace, kind=kind)[0], expected, atol=1e-6
        )


def test_draws_follow_the_shifts_and_the_lags():
    (logs, added), transition = random_shifts(2, 4), np.array([[0.8, 0.2], [0.4, 0.6]])
    states = pmg.MarkovPath.dist(transition, transition_shift=logs, shape=(4000, 4))
    given = {"variance_shift": added, "lag_coefficients": [0.6], "lag_centre": 1.0}
    values = pmg.MSGARCH.dist([1.0, -1.0], [0.2, 1.0], 0.0, 0.0, states, 1.0, **given)
    paths, returns = pm.draw([states, values], random_seed=1, mode="FAST_COMPILE")
    listed = np.array(list(np.ndindex(2, 2, 2, 2)))
    chances = np.exp(
        enumeration.plain_path_log_prior(listed, enumeration.shifted(transition, logs))
    )
    counts = np.bincount(enumeration.path_index(paths, 2), minlength=16)
    assert stats.chisquare(counts, 4000 * chances).pvalue > 1e-4
    residuals = returns - (1 - 2 * paths) - 0.6 * np.pad(returns[:, :-1] - 1, ((0, 0), (1, 0)))
    shocks = residuals / np.sqrt(0.2 + 0.8 * paths + added)
    assert stats.kstest(shocks.ravel(), "norm").pvalue > 1e-4


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"transition_shift": np.zeros((9, 2, 2))}, r"must have the shape .*\(10, 2, 2\)"),
        ({"transition_shift": np.zeros((10, 3, 3))}, "must have the shape"),
        ({"transition_shift": np.full((10, 2, 2), np.nan)}, "transition_shift .*finite"),
        ({"variance_shift": np.zeros((3, 10))}, "must have the shape"),
        ({"variance_shift": np.arange(10) - 1.0}, "variance_shift .*negative"),
        ({"coupled": True, "n_regimes": 1}, "at least two regimes"),
        ({"lags": 10}, "from 0 to 9"),
        ({"lags": True}, "whole number"),
    ],
)
def test_bad_inputs_are_refused_when_the_model_is_declared(options, message):
    with pytest.raises(ValueError, match=message):
        pmg.panel_model(np.random.default_rng(0).normal(size=(10, 3)), **options)


def test_the_papers_sampler_refuses_a_shift():
    returns = np.random.default_rng(0).normal(size=(10, 3))
    model = pmg.panel_model(returns, variance_shift=np.ones(10))
    with model, interpreted(), pytest.raises(ValueError, match="paper's sampler takes no variance"):
        pmg.Sweep(sampler="paper")
