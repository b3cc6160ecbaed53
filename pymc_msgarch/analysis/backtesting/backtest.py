"""Score forecasts on later data, with or without refits."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pymc_msgarch.analysis.backtesting.blocks import score_blocks, whole_blocks
from pymc_msgarch.analysis.backtesting.joint import joint_scores
from pymc_msgarch.analysis.backtesting.losses import given_benchmark, historical, judged
from pymc_msgarch.analysis.backtesting.scoring import score_rows
from pymc_msgarch.analysis.forecasting.portfolios import as_portfolio
from pymc_msgarch.analysis.forecasting.risk import Level, as_levels
from pymc_msgarch.compat.arviz import Trace
from pymc_msgarch.inputs.arguments import check_counts
from pymc_msgarch.kernels.posterior.filter import DEFAULT_BINS
from pymc_msgarch.trace.copula import NO_COMOVEMENT, read_copula
from pymc_msgarch.trace.filtering import FORECAST_DRAWS
from pymc_msgarch.trace.fit import read_fit
from pymc_msgarch.trace.future_dates import typed
from pymc_msgarch.trace.later_inputs import (
    align_mean,
    align_shifts,
    given_multiplier,
    mean_by_draw,
)
from pymc_msgarch.trace.new_rows import align_returns
from pymc_msgarch.trace.troubles import find_troubles


def backtest(
    idata: Trace,
    new_returns: Any,
    level: Level = 0.05,
    *,
    weights: Any = None,
    holdings: Any = None,
    compound: str | None = None,
    horizon: int = 1,
    benchmark: Any = None,
    n_paths: int = 4000,
    refit_every: int | None = None,
    window: int | None = None,
    build_model: Callable[[pd.DataFrame], Any] | None = None,
    warm_start: str = "previous",
    sample_kwargs: Mapping[str, Any] | None = None,
    executor: Any = None,
    progressbar: bool = True,
    mean: Any = None,
    multiplier: Any = None,
    transition_shift: Any = None,
    variance_shift: Any = None,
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
    weights, holdings, compound
        Score these portfolios too, as in `risk`. The trace must come from `with_comovement`. A
        table by date gives one portfolio that changes: a row is held from its own period until the
        next row's, so it must be known before that period. Shift end-of-day positions on by a day.
    horizon
        Score the sums of blocks of so many periods, which do not overlap. A block is labelled by
        its last period, and has no log score. Each takes a `forecast`, and there are no refits.
    benchmark : "historical", DataFrame, Dataset or dict, optional
        Another model's `value_at_risk` and `expected_shortfall` by period, as positive losses; or
        historical simulation over 250 periods. They are the portfolio's, or without one the
        series'.
    n_paths
        The draws for each period of a portfolio, and for each block.
    refit_every
        Fit again after each block of this many new rows. By default the parameters never change.
        Any co-movement keeps its groups and weights, and its correlations run on through refits.
    window
        Refit on only this many of the latest rows. By default on all of them.
    build_model
        A function from a DataFrame of returns to the `pm.Model` to refit. By default `panel_model`
        with the settings in the trace, which records no hyperprior and no term of your own.
        A hand-written model always needs it. The default keeps the first fit's starting variances
        and scales. Refits refuse regressors and shifts.
    warm_start : {"previous", "first"}
        Start each refit's chains where the previous fit's ended, or where `idata`'s did. So R-hat
        is a weaker check than on a first fit.
    sample_kwargs
        For `sample`, such as `draws` and `tune`.
    executor
        A Dask client. It runs each refit's chains or, with `warm_start="first"`, all the refits at
        once. The results are the same without it.
    progressbar
        Show the refits' progress.
    mean, multiplier, transition_shift, variance_shift, panel, max_draws, n_bins
        As in `forecast`.
    random_seed
        Seeds the refits. Portfolios are simulated, but with the same draws on every call.

    Returns
    -------
    Dataset
        - Over (series, time): `returns`; `log_score`, :math:`\log p_t(y_t)`; `pit`, the
          distribution function there; `value_at_risk` and `expected_shortfall`, as positive losses;
          `exceeded`; and `fz_loss`, Fissler and Ziegel's joint loss. At a missing return the scores
          are NaN and `exceeded` is False. Simulated figures have errors, named with `_se`.
        - Over series: `n_scored`, `exceedance_rate`, and the `_statistic` and `_p_value` of
          `kupiec` (the right rate), `independence` (no clustering),
          `christoffersen` (both) and `shortfall` (losses no deeper than forecast). `traffic_light`
          is "green", "amber" or "red", by the Basel rule for the number of exceedances.
        - With a benchmark: its figures, the mean `loss_difference`, which is negative if ours are
          better, and `loss_difference_se`.
        - With co-movement, over time: `joint_log_score`, the log density of the whole row.
        - With a portfolio: `portfolio_return`, `portfolio_value_at_risk`, `portfolio_exceeded`, and
          so on as for a series. A period in which a holding has no return is not scored.
        - `fit_end`, a coordinate: the last period of the fit behind each forecast.

        With several levels, what depends on the level has a leading `level` dim.
    """
    levels = as_levels(level)
    check_counts(horizon=horizon, n_paths=n_paths)
    fit = read_fit(idata, panel=panel, max_draws=max_draws, forecasting=True)
    frame, copula = whole_blocks(align_returns(fit, new_returns), horizon), read_copula(idata, fit)
    if (weights is not None or holdings is not None) and copula is None:
        raise ValueError(NO_COMOVEMENT)
    whole, time = (
        pd.concat([fit.frame.set_axis(typed(fit.time)), frame]),
        frame.index[horizon - 1 :: horizon],
    )
    troubles = find_troubles(whole, len(fit.time))
    held = as_portfolio(weights, holdings, compound, fit.unit, fit.frame, troubles, frame.index)
    if held and "time" in held.amounts.dims:  # a block holds what it starts with
        held = held._replace(
            amounts=held.amounts[::horizon].assign_coords(time=time.rename("time"))
        )
    rival = None
    if benchmark is not None:
        coords = {"level": levels, "time": time.rename("time")}
        owners = (
            held.amounts.drop_vars(["series", "time"], errors="ignore").coords
            if held
            else {"series": fit.series}
        )
        like = xr.Dataset(coords={**coords, **owners})
        own = isinstance(benchmark, str) and benchmark == "historical"
        rival = (
            historical(whole, len(fit.time), horizon, like, held)
            if own
            else given_benchmark(benchmark, like, frame.index)
        )

    later = given_multiplier(fit, multiplier, frame.index, frame.notna().to_numpy().T)
    table = (
        None
        if multiplier is None
        else pd.DataFrame(np.hstack([fit.multiplier, later]).T, whole.index, fit.series)
    )
    score = partial(
        score_rows, levels=levels, n_bins=n_bins, multiplier=table, quantiles=bool(held)
    )
    given = {"transition_shift": transition_shift, "variance_shift": variance_shift}
    options = {"window": window, "build_model": build_model, "executor": executor}
    options |= {"sample_kwargs": sample_kwargs, "warm_start": warm_start != "previous" or None}
    if refit_every is None and (idle := [name for name, x in options.items() if x is not None]):
        raise ValueError(f"{', '.join(idle)} would have no effect without refit_every.")

    portfolios = None
    if horizon > 1:
        if refit_every is not None:
            raise ValueError("horizon takes no refit_every. Backtest each fit's own span instead.")
        every = read_fit(idata, panel=panel, warn=False)
        inputs = {"mean": align_mean(every, mean, frame.index)} | align_shifts(
            every, frame.index, **given
        )
        inputs["multiplier"] = xr.DataArray(later, dims=("series", "time"))
        inputs = {
            n: x for n, x in inputs.items() if n in fit and not (n == "multiplier" and fit.market)
        }
        sizes = {"n_paths": n_paths, "max_draws": max_draws, "n_bins": n_bins}
        scores, portfolios = score_blocks(
            idata, panel, frame, horizon, levels, held, inputs, **sizes
        )
    elif refit_every is None:
        regression = mean_by_draw(fit, align_mean(fit, mean, frame.index))
        scores = score(
            fit, frame, regression=regression, shifts=align_shifts(fit, frame.index, **given)
        )
    else:
        # Only refits need PyMC, which is slow to import.
        from pymc_msgarch.analysis.backtesting.refit_schedule import Job, plan_refits, run_refits
        from pymc_msgarch.analysis.backtesting.refitting import chain_ends, same_model

        if any(
            name in fit or value is not None for name, value in (given | {"mean": mean}).items()
        ):
            raise ValueError(
                "Refits are not available with regressors or shifts, whose future values change "
                "with each fit. Fit each window yourself, and call backtest with its mean= or "
                "shifts."
            )
        refits = plan_refits(fit, frame, refit_every, window, random_seed)
        job = Job(
            build_model or same_model(fit, table), sample_kwargs or {}, score, panel, max_draws
        )
        others = run_refits(job, refits, chain_ends(idata, fit), warm_start, executor, progressbar)
        scores = xr.concat([score(fit, frame.iloc[:refit_every]), *others], "time")

    if copula and horizon == 1:
        scores["joint_log_score"], portfolios = joint_scores(scores, copula, held, n_paths)
    scores = judged(
        scores.drop_vars("quantiles", errors="ignore"), "returns", None if held else rival
    )
    if portfolios is not None:
        portfolios = judged(portfolios, "return", rival)
        scores = scores.assign({f"portfolio_{name}": values for name, values in portfolios.items()})
    scores = scores.transpose("level", ..., "series", "time")
    return scores if np.ndim(level) else scores.squeeze("level")
