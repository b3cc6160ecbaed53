import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from arch import arch_model
from pymc.logprob.utils import ParameterValueError
from scipy import stats

from pymc_msgarch.distributions.msgarch import MSGARCH
from pymc_msgarch.steps.binding.graph import INTERPRETED
from tests.enumeration import plain_log_likelihood, plain_variances


def case(batch=(3,), n_regimes=2, n_periods=30):
    rng = np.random.default_rng(1)
    terms = rng.uniform(0.05, 0.4, (*batch, n_regimes, 5))
    returns = rng.normal(size=(*batch, n_periods))
    returns[..., [0, 7, 8]] = np.nan
    return (
        {
            "terms": terms,
            "init_variance": rng.uniform(1, 2, batch),
            "dof": rng.uniform(4, 9, batch),
            "mean": rng.normal(size=n_periods) / 5,
        },
        rng.integers(n_regimes, size=returns.shape),
        returns,
    )


def distribution(states, terms, init_variance, **options):
    mu, gamma, alpha, beta, leverage = (terms[..., term] for term in range(5))
    return MSGARCH.dist(mu, gamma, alpha, beta, states, init_variance, leverage=leverage, **options)


def logp(dist, value):
    return pm.logp(dist, value).eval(mode=INTERPRETED)


def plain(states, returns, terms, init_variance, dof, mean):
    expected = np.empty(returns.shape[:-1])
    for i in np.ndindex(expected.shape):
        given = terms[i], states[i], init_variance[i], dof[i]
        expected[i] = plain_log_likelihood(returns[i] - mean, *given)
    return expected


@pytest.mark.parametrize(("batch", "n_regimes"), [((), 2), ((1,), 1), ((3,), 3), ((2, 3), 2)])
def test_logp_matches_a_plain_loop(batch, n_regimes):
    given, states, returns = case(batch, n_regimes)
    found = logp(distribution(states, **given), returns)
    assert found.shape == batch
    np.testing.assert_allclose(found, plain(states, returns, **given), rtol=1e-12)


def test_parameters_and_values_broadcast():
    given, states, _ = case(())
    returns = case((4,))[2]
    expected = [
        plain(states, row, **{k: np.asarray(v) for k, v in given.items()}) for row in returns
    ]
    np.testing.assert_allclose(logp(distribution(states, **given), returns), expected, rtol=1e-12)


@pytest.mark.parametrize("dof", [None, 6.0])
def test_one_regime_matches_arch(dof):
    returns = np.random.default_rng(2).standard_t(5, 300)
    reference = arch_model(returns, o=1, dist="t" if dof else "normal", rescale=False)
    fixed = reference.fix([0.1, 0.2, 0.05, 0.1, 0.8] + [dof] * bool(dof))
    # arch starts from a backcast of its own; its first variance tells which.
    start = (fixed.conditional_volatility[0] ** 2 - 0.2) / (0.05 + 0.1 / 2 + 0.8)
    dist = MSGARCH.dist(0.1, 0.2, 0.05, 0.8, np.zeros(300, int), start, leverage=0.1, dof=dof)
    assert logp(dist, returns) == pytest.approx(fixed.loglikelihood, rel=1e-12)


@pytest.mark.parametrize("mode", [INTERPRETED, pytest.param("NUMBA", marks=pytest.mark.slow)])
def test_gradient_matches_finite_differences(mode):
    given, states, returns = case()
    inputs = {name: pt.tensor(name, shape=value.shape) for name, value in given.items()}
    weights = np.array([1.0, -2.0, 0.5])
    total = pm.logp(distribution(states, **inputs), returns) @ weights
    gradient = pytensor.function([*inputs.values()], pt.grad(total, [*inputs.values()]), mode=mode)
    for (name, value), found in zip(given.items(), gradient(**given), strict=True):
        step = 1e-6 * np.random.default_rng(3).normal(size=value.shape)
        up, down = (plain(states, returns, **given | {name: value + s}) for s in (step, -step))
        assert (found * step).sum() == pytest.approx((up - down) @ weights / 2, rel=1e-6), name


@pytest.mark.filterwarnings("error:Numba will use object mode")
def test_the_ops_run_natively_under_numba():
    from pymc_msgarch.distributions.likelihood_op import PathLikelihood, PathLikelihoodGradient

    given, states, returns = case()
    values = (
        returns,
        given["terms"],
        given["dof"][:, None],
        given["init_variance"],
        states.astype("int8"),
        np.abs(np.nan_to_num(returns)),
    )
    inputs = [pt.as_tensor(value).type() for value in values]
    outputs = [PathLikelihood()(*inputs), *PathLikelihoodGradient()(*inputs)]
    native, python = (pytensor.function(inputs, outputs, mode=m) for m in ("NUMBA", INTERPRETED))
    for found, expected in zip(native(*values), python(*values), strict=True):
        np.testing.assert_array_equal(found, expected)


def test_impossible_states_orders_and_persistence_have_no_density():
    given, states, returns = case()
    given["terms"][..., :4] = [[0.1, 0.1, 0.1, 0.5], [0.0, 0.2, 0.1, 0.5]]
    given["terms"][0, :, 0] *= -1
    given["terms"][1, 1, 1] = 0.05
    given["terms"][2, 0, 3:] = 0.85, 0.2

    def ruled_out(states=states, **options):
        return np.isneginf(logp(distribution(states, **given, **options), returns)).tolist()

    assert ruled_out() == [False, False, False]
    assert ruled_out(order_by="mean") == [True, False, False]
    assert ruled_out(order_by="volatility") == [False, True, False]
    assert ruled_out(stationary=True) == [False, False, True]
    assert ruled_out(states + np.array([[-1], [0], [256]])) == [True, False, True]


def test_bad_arguments_are_refused():
    given, states, returns = case()
    with pytest.raises(ParameterValueError, match="dof > 2"):
        logp(distribution(states, **given | {"dof": 2.0}), returns)
    with pytest.raises(ValueError, match="differ in shape"):
        logp(distribution(states[:, 1:], **given), returns)
    with pytest.raises(TypeError, match="states must hold integers"):
        distribution(states + 0.5, **given)
    with pytest.raises(ValueError, match="states must lie between 0 and 1"):
        pm.draw(distribution(states + 1, **given), mode="FAST_COMPILE")


def test_draws_standardise_to_their_shocks():
    given, states, _ = case((), n_periods=4000)
    returns = pm.draw(distribution(states, **given), random_seed=0, mode="FAST_COMPILE")
    returns = returns - given["mean"]
    variances = plain_variances(returns, given["terms"], states, given["init_variance"])
    shocks, dof = (returns - given["terms"][states, 0]) / np.sqrt(variances), given["dof"]
    assert stats.kstest(shocks, stats.t(dof, scale=np.sqrt(1 - 2 / dof)).cdf).pvalue > 1e-3


@pytest.mark.filterwarnings("error")
def test_observed_gaps_are_not_imputed():
    given, states, returns = case(())
    with pm.Model() as model:
        MSGARCH("returns", *given["terms"].T[:4], states, 1.0, observed=returns)
    assert not model.free_RVs
    given["terms"][:, 4] = 0
    expected = plain_log_likelihood(returns, given["terms"], states, 1.0)
    assert model.logp().eval(mode=INTERPRETED) == pytest.approx(expected)
