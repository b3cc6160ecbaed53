"""Replicated returns, drawn from the posterior predictive distribution without stored paths."""

import warnings
from typing import Any

import numpy as np

from pymc_msgarch.analysis.trace.filtering import DEFAULT_DRAWS
from pymc_msgarch.analysis.trace.fit import Fit, read_fit
from pymc_msgarch.compat.arviz import Trace, with_draws
from pymc_msgarch.kernels.lookahead.importance_sample import draw_sample, empty_sample
from pymc_msgarch.kernels.model.simulation import draw_paths, draw_returns
from pymc_msgarch.kernels.numerics.jit import Floats, Paths
from pymc_msgarch.kernels.numerics.variates import draw_from_logs, draw_seed
from pymc_msgarch.kernels.shocks.density import shock_of
from pymc_msgarch.kernels.state import make_panel

_NODES, _ROUNDS = 32, 2


def with_posterior_predictive(
    idata: Trace,
    paths: str = "fresh",
    *,
    panel: str | None = None,
    max_draws: int | None = DEFAULT_DRAWS,
    random_seed: Any = None,
) -> Trace:
    r"""A thinned copy of the trace with a `posterior_predictive` group, for ArviZ's plots.

    Each draw :math:`\theta` gives one replicate of the panel,
    :math:`\tilde y \sim p(y \mid s, \theta)`, with new shocks and so new variances. A multiplier
    keeps the values that it had in the data.

    Parameters
    ----------
    idata, panel, max_draws
        As in `regime_probabilities`. The result holds draws by series by time.
    paths
        "fresh" draws :math:`s \sim p(s \mid \theta)`, another history altogether, which tests the
        whole model. "smoothed" draws :math:`s \sim p(s \mid y, \theta)`, so that turbulence comes
        at the dates when it did. It uses the trace's paths if there are any, and otherwise
        resamples them from the look-ahead proposal.
    random_seed : int or Generator, optional

    Returns
    -------
    trace
        Its predictive `returns` are over (chain, draw, series, time), NaN where the data are.
    """
    if paths not in ("fresh", "smoothed"):
        raise ValueError(f'paths must be "fresh" or "smoothed", got {paths!r}.')
    fit = read_fit(idata, panel=panel, max_draws=max_draws)
    rng = np.random.default_rng(random_seed)
    replicates = np.empty((fit.n_draws, *fit.returns.shape))
    for series in range(len(fit.series)):
        given = _smoothed_paths(fit, series, rng) if paths == "smoothed" else None
        replicates[:, series] = replicate(fit, series, rng, given)
    group = fit.label_draws(replicates, "series", "time").to_dataset(name="returns")
    return with_draws(idata, "posterior_predictive", fit.with_prefix(group), fit.verdict(idata))


def replicate(
    fit: Fit, series: int, rng: np.random.Generator, paths: Paths | None = None
) -> Floats:
    """(D, T) replicates of one series, along `paths` or along fresh ones."""
    panel = make_panel(np.tile(fit.returns[series], (fit.n_draws, 1)), fit.init_variance[series])
    terms, transition, shocks = fit.series_parameters(series)
    if paths is None:
        paths = draw_paths(transition, panel.start, len(fit.time), rng)
    observed = ~np.isnan(panel.returns)
    returns, _ = draw_returns(terms, shocks, paths, panel.init_variance, observed, rng)
    if overflowed := np.count_nonzero((np.isfinite(returns) != observed).any(axis=1)):
        warnings.warn(
            f"The variance of series {fit.series[series]!r} overflowed in {overflowed} of "
            f"{fit.n_draws} replicates: those draws are explosive. "
            "Fit with stationary=True to rule them out.",
            stacklevel=3,
        )
    return returns * fit.multiplier[series] + fit.mean[:, series]


def _smoothed_paths(fit: Fit, series: int, rng: np.random.Generator) -> Paths:
    if "states" in fit:
        return fit.draws("states")[:, series].astype(np.int8, order="C")
    panel = fit.panel(series)
    sample = empty_sample(len(fit.time), len(fit.regimes), _NODES)
    paths = np.zeros(panel.returns.shape, np.int8)
    for draw, path in enumerate(paths):
        terms, transition, shock = (values[series] for values in fit.parameters(draw))
        parameters = (terms, transition, shock_of(shock))
        # Each round sets the path against fresh proposals, which shrinks what bias is left.
        for repeat in range(_ROUNDS):
            choices = (_NODES, path, repeat > 0, False, draw_seed(rng))
            draw_sample(panel, draw, *parameters, *choices, sample)
            path[:] = sample.paths[:, draw_from_logs(sample.log_weights, rng)]
    return paths
