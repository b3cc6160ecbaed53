"""Paths of the whole panel, for series that depend on each other.

They follow the law that `backtest` scores. In each period the copula gives normal scores, and each
becomes a quantile of its series' whole forecast. The row is then taken in as an observed one would
be, by the filters, the market multiplier and the correlations.
"""

import copy

import numpy as np

from pymc_msgarch.analysis.trace.copula import Copula
from pymc_msgarch.analysis.trace.fit import Fit
from pymc_msgarch.kernels.comovement.copula import GREATEST_SCORE, linear_correlation
from pymc_msgarch.kernels.comovement.simulation import PathCopula
from pymc_msgarch.kernels.numerics.jit import Flags, Floats
from pymc_msgarch.kernels.posterior.filter import FilterState
from pymc_msgarch.kernels.posterior.joint_paths import (
    Margins,
    Period,
    Points,
    advance_paths,
    fewer_points,
)
from pymc_msgarch.kernels.posterior.quantiles import mixture_quantiles, shock_tables
from pymc_msgarch.kernels.state import MU

_NODES = np.linspace(-GREATEST_SCORE, GREATEST_SCORE, 401)  # of the first period's quantiles
_VALUES_AT_ONCE = 4_000_000


class Simulator:
    """The state at the end of the data, from which any number of paths can start.

    `regression` is the (D, N, H) mean. `multiplier` is (N, H); of the market's, only the first
    period is read. A return is NaN where its series is not `trading` (N, H). The returns of
    `silent` (N,) series are simulated, but hidden from the market multiplier.
    """

    def __init__(
        self,
        fit: Fit,
        copula: Copula | None,
        ends: list[FilterState],
        regression: Floats,
        multiplier: Floats,
        trading: Flags,
        silent: Flags,
    ) -> None:
        self._market, self._multiplier, self._silent = fit.market, multiplier, silent
        self._trading = np.array(trading.T, order="C")
        self._shift = np.array(regression.T, order="C")
        self._copula = copula
        if copula:
            self._dynamics = copula.at_end()
            self._path_copula = PathCopula(self._dynamics, copula.weights, copula.dof)
        terms, transition, shocks = (
            np.array(x.swapaxes(0, 1), order="C") for x in (fit.terms, fit.transition, fit.shocks)
        )
        laws, law = np.unique(shocks, axis=0, return_inverse=True)
        tables = np.array([shock_tables(values) for values in laws])
        self._margins = Margins(terms, transition, tables, law.ravel())
        self._points = Points._make(
            map(np.array, zip(*(fewer_points(*end[:2]) for end in ends), strict=True))
        )
        # The first period is the same on every path, so it can afford all of the filter's points.
        self._first, self._shapes = np.empty((2, len(ends), len(_NODES)))
        for i, (weights, variances, _) in enumerate(ends):
            g = multiplier[i, 0]
            means = terms[i, ..., MU] + regression[:, i, :1] / g
            mixture = (weights[:, None], variances[:, None], means[:, None])
            found = mixture_quantiles(*mixture, tables[self._margins.law[i]], _NODES)[0]
            centre = (weights.sum(axis=2) * means).sum() / fit.n_draws
            self._first[i] = g * found
            self._shapes[i] = (found - centre) * (weights / np.sqrt(variances)).sum() / fit.n_draws

    def fill(self, result: dict[str, np.ndarray], rng: np.random.Generator) -> None:
        """Fill the paths in `result`, with any correlations and the market's later moments."""
        n_paths, n_series, horizon = result["returns"].shape
        held = self._points.weights.size + n_series * horizon * self._margins.terms.shape[2]
        step = max(1, _VALUES_AT_ONCE // held)
        sums = np.zeros((3, horizon, n_series))
        products = np.zeros((horizon, n_series, n_series) if self._copula else 0)
        for first in range(0, n_paths, step):
            block = {
                x: result[x][first : first + step] for x in ("returns", "volatility", "states")
            }
            for t, period in enumerate(self._fill_block(block, rng)):
                mean = period.mean - result["mean"][:, t, None]
                sums[:, t] += [x.sum(axis=1) / n_paths for x in (mean, mean**2, period.variance)]
                if self._copula:
                    sd = np.sqrt(period.variance)
                    products[t] += sd @ sd.T
        if self._market:
            result["mean"][:, 1:] += sums[0, 1:].T
            result["variance"][:, 1:] = (sums[1] - sums[0] ** 2 + sums[2])[1:].T
        if self._copula:
            result["correlation"] = self._correlations(self._copula, products)

    def _fill_block(self, block: dict[str, np.ndarray], rng: np.random.Generator) -> list[Period]:
        n_paths, n_series, horizon = block["returns"].shape
        cells, n_regimes = (n_series, n_paths), self._margins.terms.shape[2]
        points = Points._make(np.repeat(x[:, None], n_paths, axis=1) for x in self._points)
        market, periods = self._market, []
        if copula := self._copula and self._path_copula:
            copula.restart(n_paths)
        for t in range(horizon):
            scores = copula.draw(rng) if copula else rng.standard_normal((n_paths, n_series))
            by_series = np.ascontiguousarray(scores.T)
            g = market.multiplier().T if market and t else self._multiplier[:, t, None]
            g = np.array(np.broadcast_to(g, cells), order="C")
            period = Period(
                np.full(cells, np.nan) if t else _at_scores(self._first, by_series),
                np.empty(cells),
                np.empty(cells),
                np.empty(cells, np.int8),
                np.empty((*cells, n_regimes), np.int8),
                np.empty((*cells, n_regimes)),
            )
            guesses = _at_scores(self._shapes, by_series)
            inputs = (self._shift[t], g, self._trading[t], by_series, guesses)
            advance_paths(self._margins, points, *inputs, period, rng)
            period.volatility[:] *= g[..., None]
            periods.append(period)
            if market:
                market = market.after(np.where(self._silent, np.nan, period.returns.T))
            if copula and t + 1 < horizon:
                copula.observe(scores)

        # Regimes are sampled backwards, so that each agrees with the next as well as the returns.
        regime = periods[-1].regime[..., None]
        for t in reversed(range(horizon)):
            block["returns"][..., t], block["states"][..., t] = periods[t].returns.T, regime.T[0]
            block["volatility"][..., t] = np.take_along_axis(periods[t].volatility, regime, 2).T[0]
            regime = np.take_along_axis(periods[t - 1].regime_before, regime, 2)
        return periods

    def _correlations(self, copula: Copula, products: Floats) -> Floats:
        """The returns' own, in place of the sums of products of the paths' sds.

        The copula's follow their expected course. Volatilities that differ from path to path, and
        not in step, weaken them.
        """
        dynamics = copy.deepcopy(self._dynamics)
        for matrix in products:
            correlation, size = dynamics.correlation(copula.weights), np.sqrt(np.diag(matrix))
            matrix *= linear_correlation(correlation, copula.linearity) / np.outer(size, size)
            dynamics.expect(correlation)
        return products


def _at_scores(tables: Floats, scores: Floats) -> Floats:
    """Each series' row of values at `_NODES`, interpolated at its (N, P) scores."""
    place = (scores - _NODES[0]) / (_NODES[1] - _NODES[0])
    below = np.clip(place.astype(int), 0, len(_NODES) - 2)
    low, high = (np.take_along_axis(tables, below + side, axis=1) for side in (0, 1))
    return low + (high - low) * (place - below)
