"""Everything that the tables and the report show, computed once by the analysis functions."""

from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd
import xarray as xr

from pymc_msgarch._arviz import Trace
from pymc_msgarch.analysis.checks.statistics import predictive_checks
from pymc_msgarch.analysis.clusters.point_partition import partition, partition_uncertainty
from pymc_msgarch.analysis.clusters.summaries import coclustering
from pymc_msgarch.analysis.forecasting.forecast import forecast
from pymc_msgarch.analysis.forecasting.risk import risk
from pymc_msgarch.analysis.regimes import expected_durations, regime_probabilities, volatility
from pymc_msgarch.analysis.trace.fit import Fit, read_fit
from pymc_msgarch.cli.verdict import Verdict, judge
from pymc_msgarch.sampling.diagnose import diagnose

QUANTILES = {"lower": 0.05, "median": 0.5, "upper": 0.95}


@dataclass(frozen=True)
class Clusters:
    partition: pd.DataFrame
    uncertainty: xr.Dataset
    coclustering: xr.DataArray


@dataclass(frozen=True)
class Outlook:
    forecast: xr.Dataset
    risk: xr.Dataset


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
    outlook: Outlook | None  # regressors' future values are not in the trace


def judge_trace(idata: Trace, panel: str | None) -> tuple[pd.DataFrame, Verdict]:
    n_chains = len(read_fit(idata, panel=panel).chains)
    diagnostics = diagnose(idata)
    return diagnostics, judge(diagnostics, n_chains)


def look_ahead(
    idata: Trace, panel: str | None, horizon: int, levels: Sequence[float], seed: int | None
) -> Outlook:
    paths = forecast(idata, horizon, panel=panel, random_seed=seed)
    return Outlook(paths, risk(paths, level=list(levels)))


def analyse(
    idata: Trace, panel: str | None, horizon: int, levels: Sequence[float], seed: int | None
) -> Results:
    fit = read_fit(idata, panel=panel)
    diagnostics, verdict = judge_trace(idata, panel)
    return Results(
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
        outlook=None if "mean" in fit else look_ahead(idata, panel, horizon, levels, seed),
    )


def _clusters(idata: Trace, panel: str | None) -> Clusters:
    point = partition(idata, panel=panel)
    uncertainty = partition_uncertainty(idata, point, panel=panel)
    return Clusters(point, uncertainty, coclustering(idata, panel=panel))
