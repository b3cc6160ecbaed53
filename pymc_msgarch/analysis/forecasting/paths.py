"""Paths of the whole panel, for series that depend on each other or on the period.

They follow the law that `backtest` scores. In each period the copula gives normal scores, and each
becomes a quantile of its series' whole forecast. The row is then taken in as an observed one would
be, by the filters, the lags, the market multiplier and the correlations.
"""

import copy
from typing import NamedTuple

import numpy as np

from pymc_msgarch.kernels.comovement.copula import GREATEST_SCORE, linear_correlation, normal_scores
from pymc_msgarch.kernels.comovement.simulation import PathCopula
from pymc_msgarch.kernels.numerics.jit import Flags, Floats
from pymc_msgarch.kernels.posterior.filter import FilterState
from pymc_msgarch.kernels.posterior.forecast_paths import in_period
from pymc_msgarch.kernels.posterior.joint_paths import (
    Margins,
    Period,
    Points,
    advance_paths,
    fewer_points,
)
from pymc_msgarch.kernels.posterior.quantiles import mixture_quantiles, shock_tables
from pymc_msgarch.kernels.state import MU, Shifts
from pymc_msgarch.trace.copula import Copula
from pymc_msgarch.trace.fit import Fit

NODES = np.linspace(-GREATEST_SCORE, GREATEST_SCORE, 401)  # of the first period's quantiles
_VALUES_AT_ONCE = 4_000_000


class Future(NamedTuple):
    """What is known of the H periods to simulate."""

    regression: Floats  # (D, N, H); in the first period it includes any lags
    multiplier: Floats  # (N, H); of the market's, only the first period is read
    shifts: list[Shifts]  # each series', with a row a draw
    trading: Flags  # (N, H); elsewhere a return is NaN
    silent: Flags  # (N,) series that are simulated, but hidden from the market multiplier
    given: Floats  # (N, H) the returns of a scenario, and NaN for the rest


class Simulator:
    """The state at the end of the data, from which any number of paths can start.

    Attributes
    ----------
    first
        (N, nodes) the first period's quantiles, at the normal scores `NODES`.
    """

    def __init__(
        self, fit: Fit, copula: Copula | None, ends: list[FilterState], future: Future
    ) -> None:
        self._fit, self._copula, self._future = fit, copula, future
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
        self.beyond_reach = np.zeros(len(ends), bool)  # whose given return was too far in its tail
        # The first period is the same on every path, so it can afford all of the filter's points.
        self.first, self._shapes = np.empty((2, len(ends), len(NODES)))
        for i, (weights, variances, _) in enumerate(ends):
            g = future.multiplier[i, 0]
            means = terms[i, ..., MU] + future.regression[:, i, :1] / g
            mixture = (weights[:, None], variances[:, None], means[:, None])
            found = mixture_quantiles(*mixture, tables[self._margins.law[i]], NODES)[0]
            centre = (weights.sum(axis=2) * means).sum() / fit.n_draws
            self.first[i] = g * found
            self._shapes[i] = (found - centre) * (weights / np.sqrt(variances)).sum() / fit.n_draws

    def fill(self, result: dict[str, np.ndarray], rng: np.random.Generator) -> None:
        """Fill the paths in `result`, with any correlations and simulated moments."""
        n_paths, n_series, horizon = result["returns"].shape
        held = self._points.weights.size + n_series * horizon * self._margins.terms.shape[2]
        step = max(1, _VALUES_AT_ONCE // held)
        sums = np.zeros((4, n_series, horizon))
        products = np.zeros((horizon, n_series, n_series) if self._copula else 0)
        lagged = np.zeros(products.shape if self._fit.lags else 0)  # products of the paths' means
        for first in range(0, n_paths, step):
            block = {
                x: result[x][first : first + step] for x in ("returns", "volatility", "states")
            }
            for t, period in enumerate(self._fill_block(block, rng)):
                mean = period.mean - result["mean"][:, t, None]
                square = mean**2 + period.variance
                sums[..., t] += [
                    x.sum(axis=1) / n_paths for x in (mean, mean**2, square, square**2)
                ]
                if self._copula:
                    sd = np.sqrt(period.variance)
                    products[t] += sd @ sd.T
                if lagged.size:
                    lagged[t] += mean @ mean.T
        if self._fit.market or self._fit.lags:
            result["mean"][:, 1:] += sums[0, :, 1:]
            result["variance"][:, 1:] = (sums[2] - sums[0] ** 2)[:, 1:]
            errors = np.sqrt(np.maximum(sums[1::2] - sums[::2] ** 2, 0.0) / n_paths)
            result["mean_se"][:, 1:], result["variance_se"][:, 1:] = errors[..., 1:]
        if self._copula:
            if lagged.size:
                lagged -= n_paths * sums[0].T[:, None] * sums[0].T[..., None]
            result["correlation"] = self._correlations(self._copula, products, lagged)

    def _fill_block(self, block: dict[str, np.ndarray], rng: np.random.Generator) -> list[Period]:
        n_paths, _, horizon = block["returns"].shape
        points = Points._make(np.repeat(x[:, None], n_paths, axis=1) for x in self._points)
        future, market, periods = self._future, self._fit.market, list[Period]()
        if self._copula:
            self._path_copula.restart(n_paths)
        for t in range(horizon):
            g = market.multiplier().T if market and t else future.multiplier[:, t, None]
            shift = future.regression[..., t].T[:, None] + self._lagged(periods)
            periods.append(self._advance(t, points, shift, g, rng))
            if market:
                market = market.after(np.where(future.silent, np.nan, periods[-1].returns.T))
        # Regimes are sampled backwards, so that each agrees with the next as well as the returns.
        regime = periods[-1].regime[..., None]
        for t in reversed(range(horizon)):
            block["returns"][..., t], block["states"][..., t] = periods[t].returns.T, regime.T[0]
            block["volatility"][..., t] = np.take_along_axis(periods[t].volatility, regime, 2).T[0]
            regime = np.take_along_axis(periods[t - 1].regime_before, regime, 2)
        return periods

    def _advance(
        self, t: int, points: Points, shift: Floats, g: Floats, rng: np.random.Generator
    ) -> Period:
        """One period. The series that a scenario fixes go first, since the others follow them."""
        cells, n_regimes = points.weights.shape[:2], self._margins.terms.shape[2]
        given, margins = self._future.given[:, t], self._margins_after(t)
        fixed, free = np.flatnonzero(~np.isnan(given)), np.flatnonzero(np.isnan(given))
        g, trading = (
            np.array(np.broadcast_to(g, cells), order="C"),
            self._future.trading[:, t].copy(),
        )
        period = Period._make(
            [
                np.repeat(given[:, None], cells[1], axis=1),
                *np.empty((3, *cells)),
                np.empty(cells, np.int8),
                np.empty((*cells, n_regimes), np.int8),
                np.empty((*cells, n_regimes)),
            ]
        )
        inputs = (np.ascontiguousarray(shift), g, trading)
        advance_paths(margins, points, fixed, *inputs, g, g, period, rng)  # they need no scores
        if self._copula:
            known = normal_scores(period.pit[fixed].T)
            self.beyond_reach[fixed] |= (abs(known) > GREATEST_SCORE - 1e-6).any(axis=0)
            scores = self._path_copula.draw(rng, fixed, known)
            self._path_copula.observe(scores)
        else:
            scores = rng.standard_normal(cells[::-1])
        by_series = np.ascontiguousarray(scores.T)
        if t == 0:
            period.returns[free] = _at_scores(self.first, by_series)[free]
        guesses = _at_scores(self._shapes, by_series)
        advance_paths(margins, points, free, *inputs, by_series, guesses, period, rng)
        period.volatility[:] *= g[..., None]
        return period

    def _margins_after(self, t: int) -> Margins:
        fit, shifts = self._fit, self._future.shifts
        if not fit.shifted:
            return self._margins
        following = min(t + 1, self._future.given.shape[1] - 1)
        found = [
            in_period(fit.series_parameters(i), own, following) for i, own in enumerate(shifts)
        ]
        terms, transition, _ = map(np.array, zip(*found, strict=True))
        return self._margins._replace(terms=terms, transition=transition)

    def _lagged(self, periods: list[Period]) -> Floats | float:
        """(N, P, D) what any lags add to the mean after these periods."""
        if not (periods and self._fit.lags):
            return 0.0
        coefficients, centre = self._fit.lags
        past = [
            *self._fit.returns.T[-coefficients.shape[2] :, :, None],
            *(x.returns for x in periods),
        ]
        return sum(
            np.nan_to_num(returns - centre[:, None])[..., None] * own[:, None]
            for returns, own in zip(reversed(past), coefficients.T, strict=False)
        )

    def _correlations(self, copula: Copula, products: Floats, lagged: Floats) -> Floats:
        """The returns' own, in place of the sums of products of the paths' sds.

        The copula's follow their expected course. Volatilities that differ from path to path, and
        not in step, weaken them. `lagged` has the sums of squares that any lags add.
        """
        dynamics = copy.deepcopy(self._dynamics)
        for t, matrix in enumerate(products):
            correlation = dynamics.correlation(copula.weights)
            matrix *= linear_correlation(correlation, copula.linearity)
            matrix += lagged[t] if lagged.size else 0.0
            matrix /= np.sqrt(np.outer(np.diag(matrix), np.diag(matrix)))
            dynamics.expect(correlation)
        return products


def _at_scores(tables: Floats, scores: Floats) -> Floats:
    """Each series' row of values at `NODES`, interpolated at its (N, P) scores."""
    place = (scores - NODES[0]) / (NODES[1] - NODES[0])
    below = np.clip(place.astype(int), 0, len(NODES) - 2)
    low, high = (np.take_along_axis(tables, below + side, axis=1) for side in (0, 1))
    return low + (high - low) * (place - below)
