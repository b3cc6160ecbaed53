import warnings

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from pymc.logprob.utils import ParameterValueError
from pytensor.graph.replace import vectorize_graph
from scipy import optimize, special, stats

from pymc_msgarch.analysis.forecasting.forecast import forecast
from pymc_msgarch.analysis.regimes import regime_probabilities
from pymc_msgarch.compat.arviz import get_group
from pymc_msgarch.distributions.marginal import MarginalMSGARCH
from pymc_msgarch.distributions.marginal_error import marginal_error
from pymc_msgarch.distributions.marginal_op import MarginalLikelihood, MarginalLikelihoodGradient
from pymc_msgarch.trace.handwritten import make_trace
from tests import enumeration
from tests.kernels.marginal.test_marginal import (
    CRASH_MOVES,
    CRASH_TERMS,
    gradient,
    packed,
    random_case,
    simulated,
    value,
)

CRASH = dict(zip(("mu", "gamma", "alpha", "beta"), CRASH_TERMS.T, strict=False))
CRASH |= {"transition": CRASH_MOVES, "init_variance": 20.0}


def evaluated(tensor):
    return pytensor.function([], tensor, mode="FAST_COMPILE")()


def test_batches_broadcast_and_match_enumeration():
    returns, terms, transition, _, _ = random_case(0, 2, 9, gaps=True)
    values = returns * np.arange(1, 7).reshape(2, 3, 1) / 3
    variances, dofs, mean = np.array([1.0, 2.0, 3.0]), np.array([[4.0], [9.0]]), np.arange(9) / 9
    dist = MarginalMSGARCH.dist(
        *terms.T[:4], transition, variances, 9, leverage=terms[:, 4], dof=dofs, mean=mean
    )
    found = evaluated(pm.logp(dist, values))
    assert found.shape == (2, 3)
    for i, j in np.ndindex(2, 3):
        case = (values[i, j] - mean, terms, transition, variances[j], dofs[i, 0])
        assert found[i, j] == pytest.approx(enumeration.log_marginal(*case), abs=1e-5)


@pytest.mark.parametrize("mode", ["FAST_COMPILE", pytest.param("NUMBA", marks=pytest.mark.slow)])
def test_op_gives_the_kernels_value_and_gradient(mode):
    case = random_case(1, 2, 30, 5.0, gaps=True)
    panel, parameters = packed(*case)
    arrays = [panel.returns, *parameters, panel.init_variance, *panel.shifts]
    inputs = [pt.tensor(shape=(None,) * array.ndim) for array in arrays]
    output = 2 * MarginalLikelihood(32)(*inputs).sum()
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*object mode")
        alone = pytensor.function(inputs, output, mode=mode)
        both = pytensor.function(inputs, [output, *pt.grad(output, inputs[:5])], mode=mode)
    found, *scores = both(*arrays)
    assert [found, alone(*arrays)] == pytest.approx([2 * value(case, 32)] * 2)
    expected = gradient(case, 32)
    for score, index in zip(scores, (0, 1, 2, 4, 3), strict=True):
        np.testing.assert_allclose(score[0], 2 * expected[index])


def test_op_vectorizes():
    case = random_case(1, 2, 30)
    panel, parameters = packed(*case)
    variance = pt.vector()
    output = MarginalLikelihood(32)(panel.returns, *parameters, variance, *panel.shifts)
    found = evaluated(vectorize_graph(output, {variance: pt.as_tensor(np.array([[1.0], [2.0]]))}))
    assert found[:, 0] == pytest.approx([value([*case[:3], v, np.inf], 32) for v in (1.0, 2.0)])


def test_draws_follow_the_density():
    dist = MarginalMSGARCH.dist(**CRASH, dof=6.0, leverage=0.2, steps=2, shape=(4000, 2))
    draws = pm.draw(dist, random_seed=1, mode="FAST_COMPILE")
    axis = 4 * np.sinh(np.linspace(-4.5, 4.5, 91))
    grid = np.stack(np.meshgrid(axis, axis, indexing="ij"), axis=-1)
    single = MarginalMSGARCH.dist(**CRASH, dof=6.0, leverage=0.2, steps=2, nodes=16)
    cells = np.exp(evaluated(pm.logp(single, grid))) * np.outer(*[0.1 * np.hypot(4, axis)] * 2)
    assert cells.sum() == pytest.approx(1, abs=1e-4)
    for statistic in (
        lambda y: np.tanh(y[..., 1] / 5),
        lambda y: np.tanh(y / 5).prod(axis=-1) ** 2,
    ):
        error = statistic(draws).mean() - (statistic(grid) * cells).sum()
        assert abs(error) < 4 * stats.sem(statistic(draws))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"nodes": 20}, "multiple of 16"),
        ({"transition": [0.5, 0.5]}, "regime, next_regime"),
        ({"gamma": [1.0, 2.0, 3.0]}, "gamma has 3 regimes"),
        ({"steps": None}, "needs steps"),
    ],
)
def test_bad_arguments(change, message):
    with pytest.raises((TypeError, ValueError), match=message):
        MarginalMSGARCH.dist(**{**CRASH, "steps": 5, **change})


@pytest.mark.parametrize("change", [{"transition": CRASH_MOVES.T}, {"alpha": -0.01}, {"dof": 2.0}])
def test_impossible_parameters(change):
    with pytest.raises(ParameterValueError):
        evaluated(pm.logp(MarginalMSGARCH.dist(**{**CRASH, **change}, steps=3), np.ones(3)))


RETURNS = simulated(CRASH_TERMS, CRASH_MOVES, 150)
RETURNS[[0, 70]] = np.nan


def one_unknown(nodes=32):
    """Only the calm regime's stay probability is free, so quadrature gives the posterior."""
    with pm.Model(coords={"series": ["A"], "time": range(len(RETURNS))}) as model:
        stay = pm.Beta("stay", 4, 2)
        moves = pm.Deterministic(
            "transition", pt.stack([pt.stack([stay, 1 - stay]), CRASH_MOVES[1]])
        )
        parameters = {**CRASH, "transition": moves, "nodes": nodes}
        MarginalMSGARCH("returns", **parameters, observed=RETURNS[None], dims=("series", "time"))
    return model


def log_posterior(stay, nodes=32):
    moves = np.array([[stay, 1 - stay], CRASH_MOVES[1]])
    return value([RETURNS, CRASH_TERMS, moves, 20.0, np.inf], nodes) + stats.beta.logpdf(stay, 4, 2)


def test_marginal_error_finds_the_nodes_needed():
    table = marginal_error({"stay": 0.9}, model=one_unknown(16), tolerance=1e-5)
    nodes, error, needed = table.loc["returns", "A"]
    assert (nodes, error) == (
        16,
        pytest.approx(abs(log_posterior(0.9, 16) - log_posterior(0.9, 64))),
    )
    assert abs(log_posterior(0.9, int(needed)) - log_posterior(0.9, 1024)) < 1e-5 < error
    with pytest.raises(ValueError, match=r"lack.*stay"):
        marginal_error({}, model=one_unknown())
    with pytest.raises(ValueError, match="no observed"):
        marginal_error({}, model=pm.Model())


@pytest.mark.slow
def test_value_and_gradient_share_one_table():
    model = one_unknown()
    function = model.compile_fn([model.logp(), model.dlogp()], point_fn=False)
    kinds = [type(node.op) for node in function.maker.fgraph.apply_nodes]
    assert (kinds.count(MarginalLikelihoodGradient), kinds.count(MarginalLikelihood)) == (1, 0)


@pytest.mark.slow
def test_find_map():
    found = pm.find_MAP(model=one_unknown(), progressbar=False)
    best = optimize.minimize_scalar(lambda stay: -log_posterior(stay), bounds=(0.5, 0.999))
    assert found["stay"] == pytest.approx(best.x, abs=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("sampler", ["pymc", "nutpie"])
def test_nuts_matches_quadrature_and_the_trace_can_be_analysed(sampler):
    import arviz as az

    pytest.importorskip(sampler)
    with one_unknown() as model:
        options = {"chains": 2, "cores": 1, "progressbar": False, "random_seed": 1}
        idata = pm.sample(600, tune=300, nuts_sampler=sampler, **options)
    draws = get_group(idata, "posterior")["stay"].values
    grid = np.linspace(0.5, 0.9995, 400)
    expected = grid @ special.softmax([log_posterior(stay) for stay in grid])
    assert abs(draws.mean() - expected) < 4 * draws.std() / np.sqrt(az.ess(draws))

    assert (marginal_error(idata, model=model)["error"] < 0.01).all()
    fixed = {name: CRASH[name] for name in CRASH if name != "transition"}
    trace = make_trace(RETURNS, idata, **fixed)
    assert regime_probabilities(trace).shape == (1, len(RETURNS), 2)
    assert np.isfinite(forecast(trace, 2, n_paths=10)["returns"]).all()
