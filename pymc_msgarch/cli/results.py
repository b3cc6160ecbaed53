"""Everything that the tables and the report show, computed once by the analysis functions."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass

import pandas as pd
import xarray as xr

from pymc_msgarch.analysis.backtesting.backtest import backtest
from pymc_msgarch.analysis.checks.statistics import predictive_checks
from pymc_msgarch.analysis.clusters.point_partition import partition, partition_uncertainty
from pymc_msgarch.analysis.clusters.summaries import coclustering
from pymc_msgarch.analysis.comovement.covariance import covariance
from pymc_msgarch.analysis.forecasting.forecast import forecast
from pymc_msgarch.analysis.forecasting.risk import risk
from pymc_msgarch.analysis.regimes import expected_durations, regime_probabilities, volatility
from pymc_msgarch.analysis.spells import jump_note
from pymc_msgarch.analysis.trace.copula import copula_group
from pymc_msgarch.analysis.trace.fit import Fit, read_fit
from pymc_msgarch.cli.portfolios import Portfolios
from pymc_msgarch.cli.verdict import Verdict, judge
from pymc_msgarch.compat.arviz import Trace, get_group
from pymc_msgarch.compat.roles import COMOVEMENT, group_of
from pymc_msgarch.sampling.diagnose import diagnose

QUANTILES = {"lower": 0.05, "median": 0.5, "upper": 0.95}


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
    compounded: bool


@dataclass(frozen=True)
class Results:
    idata: Trace
    panel: str | None
    fit: Fit
    diagnostics: pd.DataFrame
    verdict: Verdict
    probabilities: xr.DataArray
    volatility: xr.DataArray
    durations: xr.DataArray
    checks: xr.Dataset
    clusters: Clusters | None  # a hand-written model may have none
    comovement: Comovement | None
    outlook: Outlook | None  # None if the fit has a `future_input`
    held_out: xr.Dataset | None  # the backtest on any rows that were kept from the fit

    @property
    def jump_note(self) -> str:
        return jump_note(self.durations)


def future_input(fit: Fit) -> str | None:
    """In words, what a forecast would need and the trace cannot hold."""
    if "mean" in fit:
        return "regressors"
    return "a multiplier of your own" if "multiplier" in fit and not fit.market else None


def judge_trace(idata: Trace, panel: str | None) -> tuple[pd.DataFrame, Verdict]:
    n_chains = len(read_fit(idata, panel=panel).chains)
    diagnostics = diagnose(idata)
    return diagnostics, judge(diagnostics, n_chains)


def look_ahead(
    idata: Trace,
    panel: str | None,
    horizon: int,
    levels: Sequence[float],
    seed: int | None,
    portfolios: Portfolios | None,
) -> Outlook:
    paths = forecast(idata, horizon, panel=panel, random_seed=seed)
    held, compound = None, portfolios.compound if portfolios else None
    if portfolios:
        held = risk(paths, list(levels), weights=portfolios.weights, compound=compound)
    return Outlook(paths, risk(paths, level=list(levels)), held, compound is not None)


def analyse(
    idata: Trace,
    panel: str | None,
    horizon: int,
    levels: Sequence[float],
    seed: int | None,
    portfolios: Portfolios | None,
    held_out: pd.DataFrame | None = None,
) -> Results:
    fit = read_fit(idata, panel=panel)
    diagnostics, verdict = judge_trace(idata, panel)
    scores, held = None, asdict(portfolios) if portfolios else {}
    if held_out is not None:
        scores = backtest(idata, held_out, list(levels), panel=panel, random_seed=seed, **held)
    return Results(
        held_out=scores,
        idata=idata,
        panel=panel,
        fit=fit,
        diagnostics=diagnostics,
        verdict=verdict,
        probabilities=regime_probabilities(idata, panel=panel),
        volatility=volatility(idata, quantiles=list(QUANTILES.values()), panel=panel),
        durations=expected_durations(idata, panel=panel),
        checks=predictive_checks(idata, panel=panel, random_seed=seed),
        clusters=_clusters(idata, panel) if "cluster" in fit else None,
        comovement=_comovement(idata, panel, fit),
        outlook=None
        if future_input(fit)
        else look_ahead(idata, panel, horizon, levels, seed, portfolios),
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
