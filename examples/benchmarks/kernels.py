"""Time the likelihood, Klaassen's filter and the look-ahead table beside plain Numba loops.

    python examples/benchmarks/kernels.py [--series 78] [--periods 1082] [--regimes 2]

Both sides take the same arrays, are compiled with the same options and return the same numbers.
They are timed in turns, in CPU time, and each keeps its best round.
"""

import argparse
import math
import runpy
import time
from pathlib import Path

import numba
import numpy as np

from pymc_msgarch.kernels.lookahead.grid import empty_table
from pymc_msgarch.kernels.lookahead.table import fill_table
from pymc_msgarch.kernels.model.likelihood import log_likelihood
from pymc_msgarch.kernels.model.periods import inputs_of, rounded
from pymc_msgarch.kernels.model.recursion import expected_news, news, next_variance
from pymc_msgarch.kernels.model.simulation import draw_paths, draw_returns
from pymc_msgarch.kernels.shocks.density import GAUSSIAN
from pymc_msgarch.kernels.state import NO_SHIFTS, Parameters, make_panel

# Only the tests and this benchmark run Klaassen's filter over a whole panel.
_WHOLE_FILTER = Path(__file__).parents[2] / "tests" / "kernels" / "gibbs" / "whole_filter.py"
filter_panel = runpy.run_path(str(_WHOLE_FILTER))["filter_panel"]

plain_loop = numba.njit(error_model="numpy", fastmath={"contract"})


@plain_loop
def variance_in(terms, i, k, square, down_square, variance):
    gamma, alpha, beta, leverage = terms[i, k, 1], terms[i, k, 2], terms[i, k, 3], terms[i, k, 4]
    return next_variance(gamma, alpha, beta, leverage, square, down_square, variance)


@plain_loop
def plain_log_likelihood(panel, parameters, paths):
    result = np.empty(len(paths))
    for i in range(len(paths)):
        variance, total = panel.init_variance[i], 0.0
        square, down_square = expected_news(variance)
        for t in range(paths.shape[1]):
            variance = variance_in(parameters.terms, i, paths[i, t], square, down_square, variance)
            square, down_square = news(panel.returns[i, t] - parameters.terms[i, paths[i, t], 0])
            total -= 0.5 * (math.log(2 * math.pi * variance) + square / variance)
        result[i] = total
    return result


@plain_loop
def plain_filter(panel, parameters, paths, filtered):
    n_series, n_periods, n_regimes = filtered.shape
    terms, last, now = parameters.terms, np.empty(n_regimes), np.empty(n_regimes)
    for i in range(n_series):
        for t in range(n_periods):
            total = 0.0
            for k in range(n_regimes):
                chance, variance = 1 / n_regimes, panel.init_variance[i]
                square, down_square = expected_news(variance)
                if t > 0:
                    chance = mean = variance = 0.0
                    for j in range(n_regimes):
                        joint = filtered[i, t - 1, j] * parameters.transition[i, j, k]
                        chance += joint
                        mean += joint * terms[i, j, 0]
                        variance += joint * last[j]
                    variance /= chance
                    square, down_square = news(panel.returns[i, t - 1] - mean / chance)
                now[k] = variance_in(terms, i, k, square, down_square, variance)
                ratio = (panel.returns[i, t] - terms[i, k, 0]) ** 2 / now[k]
                filtered[i, t, k] = chance * math.exp(-0.5 * ratio) / math.sqrt(now[k])
                total += filtered[i, t, k]
            for k in range(n_regimes):
                filtered[i, t, k] /= total
                last[k] = now[k]


@plain_loop
def plain_table(returns, terms, transition, low, density, table):
    """Float64, on evenly spaced nodes over the given spans, with cubics between them."""
    n_periods, n_regimes, nodes = table.shape
    log_transition, branches = np.log(transition), np.empty(n_regimes)
    for t in range(n_periods - 1, -1, -1):
        for node in range(nodes):
            log_variance = low[t] + node / ((nodes - 1) * density[t])
            variance = math.exp(log_variance)
            for k in range(n_regimes):
                square, down_square = news(returns[t] - terms[0, k, 0])
                table[t, k, node] = -0.5 * (log_variance + square / variance)
                if t == n_periods - 1:
                    continue
                top, total = -np.inf, 0.0
                for m in range(n_regimes):
                    reached = math.log(variance_in(terms, 0, m, square, down_square, variance))
                    place = min(max((reached - low[t + 1]) * density[t + 1], 0.0), 1.0) * (
                        nodes - 1
                    )
                    n = int(min(max(place, 1.0), nodes - 3.0))
                    a, b = table[t + 1, m, n - 1], table[t + 1, m, n]
                    c, d, u = table[t + 1, m, n + 1], table[t + 1, m, n + 2], place - n
                    bend = (a - 2 * b + c) / 2 + (u + 1) * (d - a - 3 * (c - b)) / 6
                    branches[m] = log_transition[k, m] + b + u * (c - b + (u - 1) * bend)
                    top = max(top, branches[m])
                for m in range(n_regimes):
                    total += math.exp(branches[m] - top)
                table[t, k, node] += top + math.log(total) - table[t + 1, 0, nodes // 2]


@numba.njit
def fast_table(panel, terms, transition, nodes, table):
    exact = inputs_of(panel, 0, terms, transition)
    fill_table(exact, rounded(exact, table.parameters), GAUSSIAN, nodes, table)


def table_functions(panel, parameters, nodes):
    """Two ways to fill the first series' table. The plain one is handed the spans for free."""
    returns, terms, transition = panel.returns[0], parameters.terms, parameters.transition[0]
    plain = np.empty((len(returns), len(transition), nodes))
    table = empty_table(*plain.shape)

    def fast():
        fast_table(panel, terms[0], transition, nodes, table)

    fast()
    spans = table.low.astype(float), table.density.astype(float)

    def slow():
        plain_table(returns, terms, transition, *spans, plain)

    slow()
    np.testing.assert_allclose(table.values[: plain.size], plain.ravel(), rtol=1e-2, atol=1e-2)
    return slow, fast


def simulated_case(n_series, n_periods, n_regimes):
    rng = np.random.default_rng(0)
    low, high = [-1, 0.2, 0.02, 0.6, 0], [1, 3, 0.15, 0.8, 0]
    terms = rng.uniform(low, high, (n_series, n_regimes, 5))
    transition = np.tile(0.9 * np.eye(n_regimes) + 0.1 / n_regimes, (n_series, 1, 1))
    dof, init_variance = np.full((n_series, 1), np.inf), np.full(n_series, 8.0)
    paths = draw_paths(transition, np.zeros(n_series, np.int64), n_periods, NO_SHIFTS, rng)
    returns, _ = draw_returns(
        terms, dof, paths, init_variance, np.ones(paths.shape, bool), NO_SHIFTS, rng
    )
    return make_panel(returns, init_variance), Parameters(terms, transition, dof), paths


def best_seconds(functions, arguments, rounds, calls=10):
    seconds = np.empty((rounds, len(functions)))
    for turn, index in np.ndindex(seconds.shape):
        begun = time.process_time()
        for _ in range(calls):
            functions[index](*arguments)
        seconds[turn, index] = (time.process_time() - begun) / calls
    return seconds.min(axis=0)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    for name, default in {"series": 78, "periods": 1082, "regimes": 2, "rounds": 30}.items():
        parser.add_argument(f"--{name}", type=int, default=default)
    options = parser.parse_args()
    case = simulated_case(options.series, options.periods, options.regimes)

    np.testing.assert_allclose(log_likelihood(*case), plain_log_likelihood(*case), rtol=1e-12)
    filtered, expected = np.empty((2, options.series, options.periods, options.regimes))
    filter_panel(*case, filtered)
    plain_filter(*case, expected)
    np.testing.assert_allclose(filtered, expected, atol=1e-3)

    print(f"{'ns an observation':20}{'plain':>8}{'vectorised':>12}{'ratio':>8}")
    for name, functions, arguments, n_series in [
        ("likelihood", (plain_log_likelihood, log_likelihood), case, options.series),
        ("Klaassen filter", (plain_filter, filter_panel), (*case, filtered), options.series),
        *((f"table, {n} nodes", table_functions(*case[:2], n), (), 1) for n in (16, 32)),
    ]:
        seconds = best_seconds(functions, arguments, options.rounds)
        plain, fast = seconds * 1e9 / (n_series * options.periods)
        print(f"{name:20}{plain:8.2f}{fast:12.2f}{plain / fast:8.1f}")


if __name__ == "__main__":
    main()
