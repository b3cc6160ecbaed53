"""Paths of the whole panel, period by period, for series that depend on each other."""

from collections.abc import Iterator

import numpy as np

from pymc_msgarch.analysis.trace.copula import Copula
from pymc_msgarch.analysis.trace.fit import Fit
from pymc_msgarch.kernels.comovement.copula import draw_t_scores, linear_correlation, log_odds
from pymc_msgarch.kernels.numerics.jit import Floats
from pymc_msgarch.kernels.posterior.joint_paths import PathEnds, advance_paths
from pymc_msgarch.kernels.shocks.density import shock_of, tail_table
from pymc_msgarch.kernels.state import MU


def continue_paths(
    fit: Fit,
    copula: Copula | None,
    ends: PathEnds,
    regression: Floats,
    multiplier: Floats,
    result: dict[str, np.ndarray],
    rng: np.random.Generator,
) -> None:
    """Fill the paths in `result`, from independent draws of each series' first period.

    Those are put in the order of the copula's ranks (Iman and Conover, 1982), which leaves each
    series' sample as it was. With the market multiplier, later moments come from the paths.
    """
    (n_series, horizon), market = multiplier.shape, fit.market
    rows = np.arange(n_series)[:, None]
    for t, odds in enumerate(_copula_odds(copula, horizon, ends.draw.shape, result, rng)):
        g = market.multiplier().T if market and t else multiplier[:, t, None]
        if t == 0:
            for i in range(n_series):
                returns = regression[ends.draw[i], i, 0] + multiplier[i, 0] * ends.value[i]
                order = returns.argsort()[odds[i].argsort().argsort()]
                for values in ends:
                    values[i] = values[i, order]
        else:
            sd = g * _advance(fit, ends, odds, rng)
            if copula:
                # Volatilities that differ from path to path, and not in step, weaken correlations.
                sd /= np.linalg.norm(sd, axis=1, keepdims=True)
                result["correlation"][t] *= sd @ sd.T
        shift = regression[ends.draw, rows, t]
        returns = shift + g * ends.value
        result["returns"][..., t], result["states"][..., t] = returns.T, ends.regime.T
        result["volatility"][..., t] = (g * np.sqrt(ends.variance)).T
        if market and t:
            centre = shift + g * fit.terms[ends.draw, rows, ends.regime, MU]
            result["mean"][:, t] = centre.mean(axis=1)
            result["variance"][:, t] = centre.var(axis=1) + (g * g * ends.variance).mean(axis=1)
        market = market.after(returns.T) if market else None


def _copula_odds(
    copula: Copula | None,
    horizon: int,
    shape: tuple[int, ...],
    result: dict[str, np.ndarray],
    rng: np.random.Generator,
) -> Iterator[Floats]:
    """Each period's (N, paths) log odds. The correlations follow their expected course."""
    if copula is None:
        yield from (rng.logistic(size=shape) for _ in range(horizon))
        return
    dynamics = copula.at_end()
    result["correlation"] = np.empty((horizon, *copula.static.shape))
    for t in range(horizon):
        correlation = dynamics.correlation(copula.weights)
        result["correlation"][t] = linear_correlation(correlation, copula.linearity)
        dynamics.expect(correlation)
        yield log_odds(draw_t_scores(correlation, copula.dof, shape[1], rng), copula.dof)


def _advance(fit: Fit, ends: PathEnds, odds: Floats, rng: np.random.Generator) -> Floats:
    sd = np.empty(odds.shape)
    for series in range(len(odds)):
        parameters = fit.series_parameters(series)
        if series == 0 or (parameters.shocks != fit.shocks[:, series - 1]).any():
            tables = np.array([tail_table(shock_of(values)) for values in parameters.shocks])
        sd[series] = advance_paths(
            parameters, tables, PathEnds._make(x[series] for x in ends), odds[series], rng
        )
    return sd
