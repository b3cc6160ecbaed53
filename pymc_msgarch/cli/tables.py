"""Labelled arrays as tidy tables: a column for each label and variable, a row for each case."""

import pandas as pd
import xarray as xr

from pymc_msgarch.cli.results import QUANTILES, Outlook, Results
from pymc_msgarch.kernels.state import TERMS

FIT_TABLES = (
    "diagnostics.csv",
    "parameters.csv",
    "transitions.csv",
    "regimes.csv",
    "volatility.csv",
    "clusters.csv",
    "coclustering.csv",
    "checks.csv",
    "risk.csv",
)
_LABEL_ORDER = ("series", "time", "regime", "next_regime", "other_series", "level")
_SAMPLE_DIMS = ("chain", "draw")


def tidy(values: xr.Dataset) -> pd.DataFrame:
    dims = [dim for dim in _LABEL_ORDER if dim in values.dims]
    dims += [str(dim) for dim in values.dims if dim not in dims]
    return values.reset_coords(drop=True).to_dataframe(dim_order=dims).reset_index()


def _named_quantiles(values: xr.DataArray) -> xr.Dataset:
    return values.assign_coords(quantile=list(QUANTILES)).to_dataset("quantile")


def _posterior_summary(draws: xr.DataArray) -> xr.Dataset:
    summary = _named_quantiles(draws.quantile(list(QUANTILES.values()), _SAMPLE_DIMS))
    return xr.Dataset({"mean": draws.mean(_SAMPLE_DIMS), "sd": draws.std(_SAMPLE_DIMS), **summary})


def fit_tables(results: Results) -> dict[str, pd.DataFrame]:
    """Those of `FIT_TABLES` that apply to this fit."""
    fit = results.fit
    terms = {
        name: fit.label_draws(fit.terms[..., i], "series", "regime")
        for i, name in enumerate(TERMS)
        if name in fit
    }
    if "dof" in fit:
        terms["dof"] = fit.label_draws(fit.dof, "series")
    parameters = xr.Dataset(terms).to_dataarray("parameter")
    transitions = fit.label_draws(fit.transition, "series", "regime", "next_regime")
    tables = {
        "diagnostics.csv": results.diagnostics.rename_axis("quantity").reset_index(),
        "parameters.csv": tidy(_posterior_summary(parameters)),
        "transitions.csv": tidy(_posterior_summary(transitions)),
        "regimes.csv": tidy(results.probabilities.to_dataset(name="probability")).dropna(),
        "volatility.csv": tidy(_named_quantiles(results.volatility)).dropna(),
        "checks.csv": tidy(results.checks),
    }
    if clusters := results.clusters:
        members = clusters.uncertainty[["stability"]]
        members["cluster"] = (("series", "regime"), clusters.partition.to_numpy())
        tables["clusters.csv"] = tidy(members[["cluster", "stability"]])
        tables["coclustering.csv"] = tidy(clusters.coclustering.to_dataset(name="probability"))
    if results.outlook:
        tables["risk.csv"] = forecast_table(results.outlook)
    return tables


def forecast_table(outlook: Outlook) -> pd.DataFrame:
    forecast = outlook.forecast
    regimes = {
        f"regime_{regime}": forecast["regime_probabilities"].sel(regime=regime, drop=True)
        for regime in forecast.get_index("regime")
    }
    moments = {"mean": forecast["mean"], "sd": forecast["variance"] ** 0.5}
    explosive = {"explosive_share": forecast["explosive_share"]}
    return tidy(xr.Dataset({**outlook.risk.data_vars, **moments, **regimes, **explosive}))


def backtest_tables(scores: xr.Dataset) -> dict[str, pd.DataFrame]:
    by_period = [name for name, values in scores.items() if {"series", "time"} <= set(values.dims)]
    overall = [name for name, values in scores.items() if set(values.dims) <= {"series", "level"}]
    summary = scores[overall].assign(mean_log_score=scores["log_score"].mean("time"))
    return {
        "backtest.csv": tidy(scores[by_period]).dropna(subset="returns"),
        "coverage.csv": tidy(summary),
    }
