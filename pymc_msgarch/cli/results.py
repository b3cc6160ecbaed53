"""Everything that the tables and the report show, computed once by the analysis functions."""

import warnings
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from pymc_msgarch.analysis.backtesting.backtest import backtest
from pymc_msgarch.analysis.backtesting.joint import joint_scores
from pymc_msgarch.analysis.backtesting.losses import judged
from pymc_msgarch.analysis.backtesting.scoring import score_last_rows
from pymc_msgarch.analysis.checks.statistics import predictive_checks
from pymc_msgarch.analysis.clusters.point_partition import partition, partition_uncertainty
from pymc_msgarch.analysis.clusters.summaries import coclustering
from pymc_msgarch.analysis.comovement.covariance import covariance
from pymc_msgarch.analysis.forecasting.forecast import forecast
from pymc_msgarch.analysis.forecasting.portfolios import Portfolio, holdable
from pymc_msgarch.analysis.forecasting.risk import risk
from pymc_msgarch.analysis.regimes import expected_durations, regime_probabilities, volatility
from pymc_msgarch.analysis.spells import jump_note
from pymc_msgarch.cli.portfolios import Portfolios
from pymc_msgarch.cli.verdict import Verdict, judge, with_settled_forecasts
from pymc_msgarch.compat.arviz import Trace, get_group
from pymc_msgarch.compat.roles import COMOVEMENT, group_of
from pymc_msgarch.trace.convergence import forecasts_settled
from pymc_msgarch.trace.copula import copula_group, read_copula
from pymc_msgarch.trace.diagnose import diagnose
from pymc_msgarch.trace.filtering import FORECAST_DRAWS
from pymc_msgarch.trace.fit import Fit, read_fit
from pymc_msgarch.trace.forecast_errors import future_input
from pymc_msgarch.trace.troubles import Troubles

QUANTILES = {"lower": 0.05, "median": 0.5, "upper": 0.95}
STABLE = 0.5  # a cluster of less stability is called uncertain
_RECENT_PERIODS, _RECENT_DRAWS = 250, 2000


class Settings(NamedTuple):
    """Of the forecasts and the report."""

    horizon: int
    levels: list[float]
    n_paths: int
    seed: int | None
    portfolios: Portfolios | None
    n_later: int = 0  # of the trace's rows, those that the draws have not seen
    growth: bool = False  # as in `Provenance`


@dataclass(frozen=True)
class Clusters:
    partition: pd.DataFrame
    uncertainty: xr.Dataset
    coclustering: xr.DataArray


@dataclass(frozen=True)
class Comovement:
    partition: pd.DataFrame
    members: xr.Dataset  # by series
    correlation: xr.DataArray  # in the last fitted period
    copula: xr.Dataset


@dataclass(frozen=True)
class Outlook:
    forecast: xr.Dataset
    risk: xr.Dataset
    portfolio_risk: xr.Dataset | None


@dataclass(frozen=True)
class Results:
    idata: Trace
    panel: str | None
    fit: Fit
    settings: Settings
    diagnostics: pd.DataFrame
    verdict: Verdict
    probabilities: xr.DataArray
    common: xr.DataArray | None  # the probabilities of any common regime
    volatility: xr.DataArray
    durations: xr.DataArray
    checks: xr.Dataset
    clusters: Clusters | None  # a hand-written model may have none
    comovement: Comovement | None
    outlook: Outlook | None  # None for growth, or if the fit has a `future_input`
    forecast_errors: pd.DataFrame | None  # likewise
    held_out: xr.Dataset | None  # the backtest on any rows that were kept from the fit
    recent: xr.Dataset | None  # any portfolios' last periods, or else those held out, as scored

    @property
    def jump_note(self) -> str:
        return jump_note(self.durations)


def judge_trace(idata: Trace, panel: str | None) -> tuple[pd.DataFrame, Verdict]:
    n_chains = len(read_fit(idata, panel=panel).chains)
    diagnostics = diagnose(idata)
    verdict = judge(diagnostics, n_chains)
    return diagnostics, with_settled_forecasts(verdict) if forecasts_settled(idata) else verdict


def look_ahead(idata: Trace, panel: str | None, settings: Settings, given: Any = None) -> Outlook:
    horizon, levels, n_paths, seed, portfolios, *_ = settings
    paths = forecast(idata, horizon, n_paths=n_paths, given=given, panel=panel, random_seed=seed)
    held = risk(paths, levels, **portfolios.keywords) if portfolios else None
    return Outlook(paths, risk(paths, levels), held)


def _recent(
    idata: Trace, panel: str | None, levels: list[float], portfolios: Portfolios
) -> xr.Dataset:
    """Today's portfolios through the last periods, each forecast from the returns before it."""
    fit = read_fit(idata, panel=panel, max_draws=FORECAST_DRAWS)
    count, copula = min(_RECENT_PERIODS, len(fit.time) - 1), read_copula(idata, fit)
    assert copula is not None
    amounts = holdable(portfolios.amounts, fit.series, Troubles({}, []))
    held = Portfolio(amounts, portfolios.request.compound, portfolios.money)
    scores, earlier = (
        score_last_rows(fit, count, np.array(levels)),
        replace(copula, scores=copula.scores[:-count]),
    )
    with warnings.catch_warnings(action="ignore"):  # the report gives the number of periods scored
        found = joint_scores(scores, earlier, held, _RECENT_DRAWS)[1]
    assert found is not None
    return judged(found, "return")


def portfolio_part(scores: xr.Dataset) -> xr.Dataset:
    """A backtest's variables for its portfolios, without their prefix, and always by portfolio."""
    names = {str(name): str(name).removeprefix("portfolio_") for name in scores}
    held = scores[[name for name in names if name != names[name]]]
    held = held.rename({name: names[str(name)] for name in held})
    return (
        held if "portfolio" in held.dims or not held else held.expand_dims(portfolio=["portfolio"])
    )


def analyse(
    idata: Trace, panel: str | None, settings: Settings, held_out: pd.DataFrame | None = None
) -> Results:
    fit, (_, levels, n_paths, seed, portfolios, *_) = read_fit(idata, panel=panel), settings
    diagnostics, verdict = judge_trace(idata, panel)
    forecasts = not (settings.growth or future_input(fit))
    scores = recent = None
    if held_out is not None:
        held = portfolios.keywords if portfolios else {}
        scores = backtest(idata, held_out, levels, n_paths=n_paths, panel=panel, **held)
        recent = portfolio_part(scores) if portfolios else None
    elif portfolios:
        recent = _recent(idata, panel, levels, portfolios)
    return Results(
        settings=settings,
        held_out=scores,
        recent=recent,
        idata=idata,
        panel=panel,
        fit=fit,
        diagnostics=diagnostics,
        verdict=verdict,
        probabilities=regime_probabilities(idata, panel=panel),
        common=regime_probabilities(idata, common=True, panel=panel) if "coupling" in fit else None,
        volatility=volatility(idata, quantiles=list(QUANTILES.values()), panel=panel),
        durations=expected_durations(idata, panel=panel),
        checks=predictive_checks(idata, panel=panel, random_seed=seed),
        clusters=_clusters(idata, panel) if "cluster" in fit else None,
        comovement=_comovement(idata, panel, fit),
        forecast_errors=diagnose(idata, forecasts=True, panel=panel) if forecasts else None,
        outlook=look_ahead(idata, panel, settings) if forecasts else None,
    )


def _clusters(idata: Trace, panel: str | None) -> Clusters:
    point = partition(idata, panel=panel)
    uncertainty = partition_uncertainty(idata, point, panel=panel)
    return Clusters(point, uncertainty, coclustering(idata, panel=panel))


def _comovement(idata: Trace, panel: str | None, fit: Fit) -> Comovement | None:
    if (copula := copula_group(idata, fit)) is None or len(fit.series) < 2:
        return None
    point = partition(idata, by=COMOVEMENT, panel=panel)
    stability = partition_uncertainty(idata, point, by=COMOVEMENT, panel=panel)["stability"]
    draws = get_group(idata, group_of(COMOVEMENT, fit.prefix)).sel(series=fit.series.values)
    members = xr.Dataset(
        {
            "group": fit.label(point[0].to_numpy(), "series"),
            "stability": stability.isel(regime=0, drop=True),
            **draws[["loading", "group_correlation"]].mean(("chain", "draw")),
        }
    )
    correlation = covariance(idata, correlation=True, times=fit.time[-1], panel=panel)
    return Comovement(point, members, correlation, copula)
