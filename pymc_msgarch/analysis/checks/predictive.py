"""Replicated returns, drawn from the posterior predictive distribution without stored paths."""

import warnings
from typing import Any

import numpy as np
import xarray as xr

from pymc_msgarch.compat.arviz import Trace, from_groups, get_group, group_names, with_draws
from pymc_msgarch.kernels.lookahead.importance_sample import draw_sample, empty_sample
from pymc_msgarch.kernels.model.lags import with_lags
from pymc_msgarch.kernels.model.simulation import draw_paths, draw_returns
from pymc_msgarch.kernels.numerics.jit import Floats, Paths
from pymc_msgarch.kernels.numerics.variates import draw_from_logs, draw_seed
from pymc_msgarch.kernels.posterior.filter import run_filter
from pymc_msgarch.kernels.shocks.density import shock_of
from pymc_msgarch.kernels.state import GAMMA, MU, NO_SHIFTS, TERMS, Parameters, make_panel
from pymc_msgarch.trace.filtering import DEFAULT_DRAWS
from pymc_msgarch.trace.fit import Fit, read_fit
from pymc_msgarch.trace.shifts import panel_of, refuse_hidden_shift, shifts_of

_NODES, _ROUNDS = 32, 2


def with_posterior_predictive(
    idata: Trace,
    paths: str = "fresh",
    *,
    one_step: bool = False,
    panel: str | None = None,
    max_draws: int | None = DEFAULT_DRAWS,
    random_seed: Any = None,
) -> Trace:
    r"""A thinned copy of the trace with a `posterior_predictive` group, for ArviZ's plots.

    Each draw :math:`\theta` gives one replicate of the panel,
    :math:`\tilde y \sim p(y \mid s, \theta)`, with new shocks and so new variances. A multiplier,
    a `mean`, the shifts and a common regime keep their fitted values. So a `mean` built from lagged
    returns follows the observed lags; those of `panel_model(lags=...)` follow the replicate.

    Parameters
    ----------
    idata, panel, max_draws
        As in `regime_probabilities`. The result holds draws by series by time.
    paths
        "fresh" draws :math:`s \sim p(s \mid \theta)`, another history altogether, which tests the
        whole model. "smoothed" draws :math:`s \sim p(s \mid y, \theta)`, so that turbulence comes
        at the dates when it did. It uses the trace's paths if there are any, and otherwise
        resamples them from the look-ahead proposal.
    one_step
        Draw each period from its own forecast given the observed past,
        :math:`\tilde y_t \sim p(y_t \mid y_{1:t-1}, \theta)`. These are the laws that
        `with_log_likelihood` scores, and so the replicates that `az.loo_pit` needs. Call that
        function first. With S draws, each PIT value has a Monte Carlo error of about
        :math:`0.5 / \sqrt{S}` at most. The PIT of `residuals` needs no replicates, but leaves
        nothing out.
    random_seed : int or Generator, optional

    Returns
    -------
    trace
        Its predictive `returns` are over (chain, draw, series, time), NaN where the data are.
        With `one_step`, if missing returns have put the log-likelihood over `observation`, they
        and the observed returns are over that dim too. Such a trace serves ArviZ alone.
    """
    if paths not in ("fresh", "smoothed"):
        raise ValueError(f'paths must be "fresh" or "smoothed", got {paths!r}.')
    if one_step and paths != "fresh":
        raise ValueError("one_step draws each regime from the past alone, so it takes no paths.")
    fit = read_fit(idata, panel=panel, max_draws=max_draws)
    rng = np.random.default_rng(random_seed)
    replicates = np.empty((fit.n_draws, *fit.returns.shape))
    for series in range(len(fit.series)):
        given = _smoothed_paths(fit, series, rng) if paths == "smoothed" else None
        replicates[:, series] = (
            _one_step(fit, series, rng) if one_step else replicate(fit, series, rng, given)
        )
    group = fit.label_draws(replicates, "series", "time").to_dataset(name="returns")
    result = with_draws(idata, "posterior_predictive", fit.with_prefix(group), fit.verdict(idata))
    return _like_log_likelihood(result, fit.prefix) if one_step else result


def replicate(
    fit: Fit, series: int, rng: np.random.Generator, paths: Paths | None = None
) -> Floats:
    """(D, T) replicates of one series, along `paths` or along fresh ones."""
    returns, shifts = (
        np.tile(fit.returns[series], (fit.n_draws, 1)),
        shifts_of(fit, series, hindsight=True),
    )
    panel = make_panel(returns, fit.init_variance[series])
    terms, transition, shocks = fit.series_parameters(series)
    if paths is None:
        paths = draw_paths(transition, panel.start, len(fit.time), shifts, rng)
    observed = ~np.isnan(panel.returns)
    returns, _ = draw_returns(terms, shocks, paths, panel.init_variance, observed, shifts, rng)
    if overflowed := np.count_nonzero((np.isfinite(returns) != observed).any(axis=1)):
        warnings.warn(
            f"The variance of series {fit.series[series]!r} overflowed in {overflowed} of "
            f"{fit.n_draws} replicates: those draws are explosive. "
            "Fit with stationary=True to rule them out.",
            stacklevel=3,
        )
    returns = returns * fit.multiplier[series] + (
        fit.by_period("mean")[:, series] if "mean" in fit else 0.0
    )
    return with_lags(returns, fit.lags[0][:, series], fit.lags[1][series]) if fit.lags else returns


def _one_step(fit: Fit, series: int, rng: np.random.Generator) -> Floats:
    """(D, T) returns, each from a regime and a variance that the filter predicts for its period."""
    refuse_hidden_shift(fit)
    parameters, periods = fit.series_parameters(series), np.arange(len(fit.time))
    means, variances = np.empty((2, fit.n_draws, len(periods)))
    for draw in range(fit.n_draws):  # one at a time, since every period's mixture is kept
        row = slice(draw, draw + 1)
        own = Parameters(*(values[row] for values in parameters))
        weights, points = run_filter(panel_of(fit, series, row), own, keep=periods).mixtures
        cumulative = weights.reshape(len(periods), -1).cumsum(axis=1)
        chosen = (cumulative > cumulative[:, -1:] * rng.random((len(periods), 1))).argmax(axis=1)
        regime, point = np.divmod(chosen, points.shape[-1])
        means[draw], variances[draw] = own.terms[0, regime, MU], points[0, periods, regime, point]

    # The shocks are returns of no mean and a constant variance of one.
    unit = np.zeros((fit.n_draws, 1, len(TERMS)))
    unit[..., GAMMA] = 1.0
    paths, observed = np.zeros(means.shape, np.int8), ~np.isnan(fit.centred(series))
    shocks, _ = draw_returns(
        unit, parameters.shocks, paths, np.ones(fit.n_draws), observed, NO_SHIFTS, rng
    )
    return (means + np.sqrt(variances) * shocks) * fit.multiplier[series] + fit.mean[:, series]


def _like_log_likelihood(idata: Trace, prefix: str) -> Trace:
    """ArviZ pairs the terms with the replicates and the data by their dims."""
    groups = {name: get_group(idata, name) for name in group_names(idata)}
    terms = groups.get("log_likelihood", xr.Dataset())
    if prefix + "observation" not in terms.dims:
        return idata
    cells = {prefix + dim: terms[prefix + dim] for dim in ("series", "time")}
    for name in ("observed_data", "posterior_predictive"):
        groups[name] = groups[name].sel(cells)
    return from_groups(groups)


def _smoothed_paths(fit: Fit, series: int, rng: np.random.Generator) -> Paths:
    if "states" in fit:
        return fit.draws("states")[:, series].astype(np.int8, order="C")
    panel = panel_of(fit, series, hindsight=True)
    sample = empty_sample(len(fit.time), len(fit.regimes), _NODES)
    paths = np.zeros(panel.returns.shape, np.int8)
    for draw, path in enumerate(paths):
        terms, transition, shock = (values[series].copy() for values in fit.parameters(draw))
        parameters = (terms, transition, shock_of(shock))
        # Each round sets the path against fresh proposals, which shrinks what bias is left.
        for repeat in range(_ROUNDS):
            choices = (_NODES, path, repeat > 0, False, draw_seed(rng))
            draw_sample(panel, draw, *parameters, *choices, sample)
            path[:] = sample.paths[:, draw_from_logs(sample.log_weights, rng)]
    return paths
