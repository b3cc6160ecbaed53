import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from statsmodels.tsa.regime_switching.markov_regression import MarkovRegression

from pymc_msgarch.data.currencies import load_currencies
from pymc_msgarch.kernels.marginal.gradient import log_marginal_gradient
from pymc_msgarch.kernels.marginal.likelihood import DEFAULT_NODES, log_marginal
from pymc_msgarch.kernels.model.simulation import draw_paths, draw_returns
from pymc_msgarch.kernels.state import NO_SHIFTS, Parameters, make_panel
from tests import enumeration

# A brief, violent second regime: the hardest kind of case that real returns give.
CRASH_TERMS = np.array([[0.46, 0.36, 0.002, 0.9, 0.0], [-3.55, 4.8, 0.65, 0.99, 0.0]])
CRASH_MOVES = np.array([[0.93, 0.07], [0.78, 0.22]])


def random_case(seed, n_regimes, n_periods, dof=np.inf, gaps=False):
    rng = np.random.default_rng(seed)
    terms = rng.uniform([-1, 0.05, 0, 0.2, 0], [1, 1.5, 0.5, 0.99, 0.3], (n_regimes, 5))
    transition = rng.dirichlet(np.ones(n_regimes), n_regimes)
    returns = 2 * rng.standard_t(5, n_periods)
    if gaps:
        returns[[0, 3, 4, -1]] = np.nan
    return [returns, terms, transition, rng.uniform(1, 5), dof]


def packed(returns, terms, transition, init_variance, dof):
    parameters = Parameters(terms[None].copy(), transition[None].copy(), np.array([[float(dof)]]))
    return make_panel(returns[None], init_variance), parameters


def value(case, nodes=DEFAULT_NODES):
    return log_marginal(*packed(*case), nodes)[0]


def gradient(case, nodes=DEFAULT_NODES):
    _, terms, transition, dof, variance, returns, *_ = log_marginal_gradient(*packed(*case), nodes)
    return [returns[0], terms[0], transition[0], variance[0], dof[0, 0]]


def assert_gradient_matches_differences(case, nodes, step=1e-7, tolerance=1e-4):
    rng = np.random.default_rng(0)
    for index, score in enumerate(gradient(case, nodes)):
        assert np.isfinite(score).all()
        if index == 4 and np.isinf(case[4]):
            continue
        direction = rng.normal(size=np.shape(score)) * np.nan_to_num(case[index])
        ends = [
            value([*case[:index], case[index] + s * direction, *case[index + 1 :]], nodes)
            for s in (step, -step)
        ]
        expected = (ends[0] - ends[1]) / (2 * step)
        assert (score * direction).sum() == pytest.approx(expected, rel=1e-5, abs=tolerance)


def simulated(terms, transition, n_periods, seed=0):
    rng = np.random.default_rng(seed)
    paths = draw_paths(transition[None].copy(), np.zeros(1, np.int64), n_periods, NO_SHIFTS, rng)
    observed = np.ones(paths.shape, bool)
    return draw_returns(
        terms[None].copy(), np.full((1, 1), np.inf), paths, np.ones(1), observed, NO_SHIFTS, rng
    )[0][0]


@pytest.mark.parametrize(("n_regimes", "n_periods"), [(1, 40), (2, 14), (3, 9), (4, 8)])
@pytest.mark.parametrize(("dof", "gaps"), [(np.inf, False), (np.inf, True), (4.5, True)])
def test_matches_enumeration(n_regimes, n_periods, dof, gaps):
    for seed in range(3):
        case = random_case(seed, n_regimes, n_periods, dof, gaps)
        assert value(case) == pytest.approx(enumeration.log_marginal(*case), abs=1e-5)


@pytest.mark.parametrize("n_regimes", [2, 3])
def test_matches_statsmodels_without_garch_terms(n_regimes):
    returns, terms, transition, *rest = random_case(1, n_regimes, 500)
    terms[:, 2:] = 0.0
    # statsmodels moves the regime before the first period; these moves keep it uniform.
    transition = 0.7 * np.eye(n_regimes) + 0.3 * np.roll(np.eye(n_regimes), 1, axis=1)
    model = MarkovRegression(returns, n_regimes, switching_variance=True)
    expected = model.loglike(np.r_[transition.T[:-1].ravel(), terms[:, 0], terms[:, 1]])
    assert value([returns, terms, transition, *rest]) == pytest.approx(expected, abs=1e-8)


def test_default_grid_is_accurate_on_real_returns_with_a_crash_regime():
    for _, column in load_currencies().iloc[:, :4].items():
        returns = column.to_numpy() * 4.5 / column.std()
        case = [returns, CRASH_TERMS, CRASH_MOVES, np.nanvar(returns), np.inf]
        coarse, default, fine = (value(case, nodes) for nodes in (16, DEFAULT_NODES, 512))
        assert abs(default - fine) < min(0.01, abs(coarse - fine))


@pytest.mark.parametrize("n_regimes", [1, 2, 3])
@pytest.mark.parametrize(("dof", "gaps"), [(np.inf, False), (5.0, True)])
@pytest.mark.parametrize("nodes", [16, DEFAULT_NODES])
def test_gradient_is_that_of_the_computed_value(n_regimes, dof, gaps, nodes):
    assert_gradient_matches_differences(random_case(2, n_regimes, 150, dof, gaps), nodes)


def test_gradient_follows_the_grid_where_it_is_too_coarse_and_capped():
    terms = np.array([[0.4, 1e-5, 1e-6, 0.9, 0.0], [-3.0, 4.8, 0.6, 1.6, 0.1]])
    case = [simulated(CRASH_TERMS, CRASH_MOVES, 300), terms, CRASH_MOVES, 20.0, np.inf]
    assert abs(value(case, 16) - value(case, 256)) > 0.1
    assert_gradient_matches_differences(case, 16)


@pytest.mark.parametrize("transition", [CRASH_MOVES, np.array([[0.93, 0.07], [1.0, 0.0]])])
def test_ten_thousand_periods(transition):
    case = [simulated(CRASH_TERMS, transition, 10_000), CRASH_TERMS, transition, 20.0, np.inf]
    assert value(case) == pytest.approx(value(case, 256), abs=0.01)
    assert_gradient_matches_differences(case, DEFAULT_NODES, step=1e-6, tolerance=2e-3)


def test_derivatives_in_zero_transition_entries_match_enumeration():
    case = random_case(3, 3, 8)
    case[2] = np.array([[0.6, 0.4, 0.0], [0.0, 0.0, 1.0], [0.0, 0.0, 1.0]])
    at_zero = enumeration.log_marginal(*case)
    assert value(case) == pytest.approx(at_zero, abs=1e-5)
    for entry, score in np.ndenumerate(gradient(case)[2]):
        moved = case[2].copy()
        moved[entry] += 1e-9
        rise = enumeration.log_marginal(*case[:2], moved, *case[3:]) - at_zero
        assert score == pytest.approx(np.expm1(rise) / 1e-9, rel=1e-3, abs=1e-4)


def test_regimes_that_never_change_stay_finite_over_a_long_series():
    terms = np.array([[0.0, 0.1, 0.05, 0.85, 0.0], [0.0, 9.0, 0.05, 0.85, 0.0]])
    returns = np.random.default_rng(0).normal(size=10_000) * np.repeat([1.0, 10.0], 5000)
    case = [returns, terms, np.eye(2), 1.0, np.inf]
    alone = [value([returns, terms[[k]], np.eye(1), 1.0, np.inf]) for k in range(2)]
    assert value(case) == pytest.approx(np.logaddexp(*alone) - np.log(2), abs=0.01)
    assert all(np.isfinite(score).all() for score in gradient(case))


def test_overflow_and_empty_series():
    returns, terms, transition, *rest = random_case(0, 2, 2000)
    assert value([np.full(5, np.nan), terms, transition, *rest]) == 0.0
    terms[:, 3] = 3.0
    case = [returns, terms, transition, *rest]
    assert value(case) == -np.inf
    assert all(np.all(score == 0) for score in gradient(case))


@settings(derandomize=True, max_examples=25, deadline=None)
@given(st.integers(0, 10**6), st.integers(1, 3), st.floats(1e-3, 1e3), st.integers(0, 3))
def test_units_labels_and_padding_do_not_matter(seed, n_regimes, unit, padding):
    returns, terms, transition, variance, dof = case = random_case(seed, n_regimes, 60, 6.0)
    padded = np.pad(unit * returns, padding, constant_values=np.nan)
    rescaled = (terms * [unit, unit**2, 1, 1, 1])[::-1]
    other = value([padded, rescaled, transition[::-1, ::-1], variance * unit**2, dof])
    assert other + 60 * np.log(unit) == pytest.approx(value(case), abs=1e-8)


def test_absurd_parameters_give_no_spurious_peak():
    returns, terms, *_ = case = random_case(0, 2, 200)
    # No path can beat giving each period its nearest mean and its own square as the variance.
    nearest = abs(returns[:, None] - terms[:, 0]).min(axis=1)
    bound = enumeration.shock_log_density(nearest, nearest**2).sum()
    rng = np.random.default_rng(0)
    for _ in range(500):
        terms[:, 1] = np.exp(rng.normal(-15, 25, 2))
        terms[:, 2:] = 1 / (1 + np.exp(rng.normal(15, 20, (2, 3))))
        assert value(case, 16) < bound
        assert all(np.isfinite(score).all() for score in gradient(case, 16))
