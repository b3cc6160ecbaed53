"""Score one-step forecasts on later data, with or without refits."""

import re
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pymc_msgarch.analysis.backtesting.coverage import coverage_tests
from pymc_msgarch.analysis.backtesting.joint import joint_scores
from pymc_msgarch.analysis.backtesting.scoring import score_rows
from pymc_msgarch.analysis.forecasting.portfolios import as_weights, check_compound
from pymc_msgarch.analysis.forecasting.risk import Level, as_levels
from pymc_msgarch.analysis.trace.copula import NO_COMOVEMENT, read_copula
from pymc_msgarch.analysis.trace.filtering import FORECAST_DRAWS
from pymc_msgarch.analysis.trace.fit import Fit, read_fit
from pymc_msgarch.analysis.trace.future_dates import typed
from pymc_msgarch.analysis.trace.later_inputs import align_mean, given_multiplier, mean_by_draw
from pymc_msgarch.analysis.trace.new_rows import align_returns
from pymc_msgarch.analysis.trace.troubles import find_troubles
from pymc_msgarch.compat.arviz import Trace
from pymc_msgarch.inputs.dates import is_dated
from pymc_msgarch.kernels.posterior.filter import DEFAULT_BINS


def backtest(
    idata: Trace,
    new_returns: Any,
    level: Level = 0.05,
    *,
    weights: Any = None,
    compound: str | None = None,
    refit_every: int | None = None,
    window: int | None = None,
    build_model: Callable[[pd.DataFrame], Any] | None = None,
    warm_start: str = "previous",
    sample_kwargs: Mapping[str, Any] | None = None,
    executor: Any = None,
    progressbar: bool = True,
    mean: Any = None,
    multiplier: Any = None,
    panel: str | None = None,
    max_draws: int | None = FORECAST_DRAWS,
    n_bins: int = DEFAULT_BINS,
    random_seed: int | np.random.Generator | None = None,
) -> xr.Dataset:
    r"""Forecast each of the new rows from the earlier ones alone, and score the forecasts.

    With :math:`\theta_d` the draws of the last fit that ended before period :math:`t`, the forecast
    is the mixture

    .. math:: p_t(y) = \frac{1}{D} \sum_d p(y \mid y_{1:t-1}, \theta_d)

    Parameters
    ----------
    idata
        From `sample`, `pm.sample`, `make_trace`, `with_new_returns` or `assign_series`.
    new_returns : DataFrame, Series or array
        The rows after the fit's, as in `with_new_returns`.
    level
        The tail probability of the value at risk, or several.
    weights, compound
        Score these portfolios too, as in `risk`. The trace must come from `with_comovement`, and
        the weights are the same in every period.
    refit_every
        Fit again after each block of this many new rows. By default the parameters never change.
        Any co-movement keeps its groups and weights, and its correlations run on through refits.
    window
        Refit on only this many of the latest rows. By default on all of them.
    build_model
        A function from a DataFrame of returns to the `pm.Model` to refit. By default `panel_model`
        with the settings in the trace, which records no hyperprior and no term of your own.
        A hand-written model always needs it.
    warm_start : {"previous", "first"}
        Start each refit's chains where the previous fit's ended, or where `idata`'s did.
    sample_kwargs
        For `sample`, such as `draws` and `tune`.
    executor
        A Dask client. It runs each refit's chains or, with `warm_start="first"`, all the refits at
        once. The results are the same without it.
    progressbar
        Show the refits' progress.
    mean, multiplier, panel, max_draws, n_bins
        As in `forecast`.
    random_seed
        Seeds the refits. Portfolios are simulated, but with the same draws on every call.

    Returns
    -------
    Dataset
        - Over (series, time): `returns`; `log_score`, :math:`\log p_t(y_t)`; `pit`, the
          distribution function there; `value_at_risk` and `expected_shortfall`, as positive losses;
          `exceeded`. At a missing return the scores are NaN and `exceeded` is False.
        - Over series: `n_scored`, `exceedance_rate`, and the `_statistic` and `_p_value` of
          `kupiec` (the right rate), `independence` (no clustering) and `christoffersen` (both).
        - With co-movement, over time: `joint_log_score`, the log density of the whole row.
        - With `weights`: `portfolio_return`, `portfolio_value_at_risk`, `portfolio_exceeded`, and
          so on as for a series. A period in which a holding has no return is not scored.
        - `fit_end`, a coordinate: the last period of the fit behind each forecast.

        With several levels, what depends on the level has a leading `level` dim.
    """
    levels = as_levels(level)
    fit = read_fit(idata, panel=panel, max_draws=max_draws)
    frame = align_returns(fit, new_returns)
    copula, table = read_copula(idata, fit), None
    check_compound(compound, weights, fit.frame)
    if weights is not None and copula is None:
        raise ValueError(NO_COMOVEMENT)
    held = None if weights is None else _constant_weights(weights, fit, frame)
    later = given_multiplier(fit, multiplier, frame.index, frame.notna().to_numpy().T)
    if multiplier is not None:
        time = typed(fit.time).append(frame.index)
        table = pd.DataFrame(np.hstack([fit.multiplier, later]).T, time, fit.series)
    score = partial(
        score_rows, levels=levels, n_bins=n_bins, multiplier=table, quantiles=held is not None
    )
    if refit_every is None:
        options = {"window": window, "build_model": build_model, "executor": executor}
        options |= {"sample_kwargs": sample_kwargs, "warm_start": warm_start != "previous" or None}
        if idle := [name for name, value in options.items() if value is not None]:
            raise ValueError(f"{', '.join(idle)} would have no effect without refit_every.")
        regression = mean_by_draw(fit, align_mean(fit, mean, frame.index))
        scores = score(fit, frame, regression=regression)
    else:
        # Only refits need PyMC, which is slow to import.
        from pymc_msgarch.analysis.backtesting.refit_schedule import Job, plan_refits, run_refits
        from pymc_msgarch.analysis.backtesting.refitting import chain_ends, same_model

        if "mean" in fit or mean is not None:
            raise ValueError(
                "Refits are not available with regressors, whose future mean changes with each "
                "fit. Fit each window yourself, and call backtest with its mean=."
            )
        refits = plan_refits(fit, frame, refit_every, window, random_seed)
        job = Job(
            build_model or same_model(fit, table), sample_kwargs or {}, score, panel, max_draws
        )
        others = run_refits(job, refits, chain_ends(idata, fit), warm_start, executor, progressbar)
        scores = xr.concat([score(fit, frame.iloc[:refit_every]), *others], "time")

    scores["exceeded"] = -scores["value_at_risk"] > scores["returns"]
    scores = scores.merge(coverage_tests(scores["exceeded"], scores["returns"].notnull()))
    scores = joint_scores(scores, copula, held, compound) if copula else scores
    scores = scores.transpose("level", ..., "series", "time")
    return scores if np.ndim(level) else scores.squeeze("level")


def _constant_weights(weights: Any, fit: Fit, later: pd.DataFrame) -> xr.DataArray:
    whole = pd.concat([fit.frame.set_axis(typed(fit.time)), later])
    held = as_weights(weights, fit.series, find_troubles(whole, len(fit.time)))
    names = held.get_index("portfolio") if held.ndim == 2 else pd.Index([])
    dated = is_dated(names) or all(re.match(r"\d{4}-\d\d", str(name)) for name in names)
    if len(names) > 1 and (dated or names.equals(later.index)):
        raise ValueError(
            "weights is a table by period, but a backtest holds the same weights throughout. "
            "Pass one period's, or give the portfolios names that are not dates."
        )
    return held
