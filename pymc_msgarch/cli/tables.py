"""Labelled arrays as tidy tables: a column for each label and variable, a row for each case."""

import pandas as pd
import xarray as xr

from pymc_msgarch.analysis.spells import spells_of
from pymc_msgarch.cli.results import QUANTILES, Outlook, Results, portfolio_part
from pymc_msgarch.kernels.shocks.parameters import SHOCK_PARAMETERS
from pymc_msgarch.kernels.state import TERMS

# Each has the series' risk, the portfolios' risk and the contributions to it.
_RISK_TABLES = ("risk.csv", "portfolio_risk.csv", "risk_contributions.csv")
FORECAST_TABLES = ("forecast.csv", "portfolio_forecast.csv", "forecast_contributions.csv")
FIT_TABLES = (
    "diagnostics.csv",
    "parameters.csv",
    "transitions.csv",
    "regimes.csv",
    "spells.csv",
    "volatility.csv",
    "clusters.csv",
    "coclustering.csv",
    "checks.csv",
    "comovement_groups.csv",
    "correlations.csv",
    "mean_correlation.csv",
    *_RISK_TABLES,
    "common_regime.csv",
    "lags.csv",
)
BACKTEST_TABLES = (
    "backtest.csv",
    "coverage.csv",
    "joint_scores.csv",
    "portfolio_backtest.csv",
    "portfolio_coverage.csv",
)
HELD_OUT_TABLES = {
    "held_out.csv": "backtest.csv",
    "held_out_portfolio.csv": "portfolio_backtest.csv",
}
_LABEL_ORDER = ("portfolio", "series", "time", "regime", "next_regime", "other_series", "level")
_SAMPLE_DIMS = ("chain", "draw")


def tidy(values: xr.Dataset) -> pd.DataFrame:
    dims = [dim for dim in _LABEL_ORDER if dim in values.dims]
    dims += [str(dim) for dim in values.dims if dim not in dims]
    table = values.reset_coords(drop=True).to_dataframe(dim_order=dims).reset_index()
    return table[sorted(table, key=lambda name: name.endswith("_se"))]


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
    for i, name in enumerate(name for name in SHOCK_PARAMETERS if name in fit):
        terms[name] = fit.label_draws(fit.shocks[..., i], "series")
    parameters = xr.Dataset(terms).to_dataarray("parameter")
    transitions = fit.label_draws(fit.transition, "series", "regime", "next_regime")
    tables = {
        "diagnostics.csv": results.diagnostics.rename_axis("quantity").reset_index(),
        "parameters.csv": tidy(_posterior_summary(parameters)),
        "transitions.csv": tidy(_posterior_summary(transitions)),
        "regimes.csv": tidy(results.probabilities.to_dataset(name="probability")).dropna(),
        "spells.csv": spells_of(fit, results.probabilities),
        "volatility.csv": tidy(_named_quantiles(results.volatility)).dropna(),
        "checks.csv": tidy(results.checks),
    }
    if results.common is not None:
        tables["common_regime.csv"] = tidy(results.common.to_dataset(name="probability"))
    if fit.lags:
        tables["lags.csv"] = tidy(_posterior_summary(fit.variable("lag_coefficients")))
    if clusters := results.clusters:
        members = clusters.uncertainty[["stability"]]
        members["cluster"] = (("series", "regime"), clusters.partition.to_numpy())
        tables["clusters.csv"] = tidy(members[["cluster", "stability"]])
        tables["coclustering.csv"] = tidy(clusters.coclustering.to_dataset(name="probability"))
    if joint := results.comovement:
        tables["comovement_groups.csv"] = tidy(joint.members)
        tables["correlations.csv"] = tidy(joint.correlation.to_dataset())
        tables["mean_correlation.csv"] = tidy(joint.copula[["mean_correlation"]])
    if results.outlook:
        tables |= outlook_tables(results.outlook, _RISK_TABLES)
    if results.held_out is not None:
        scores = backtest_tables(results.held_out)
        tables |= {name: scores[own] for name, own in HELD_OUT_TABLES.items() if own in scores}
    return tables


def outlook_tables(outlook: Outlook, names: tuple[str, str, str]) -> dict[str, pd.DataFrame]:
    """The series' risk; then any portfolios' risk, and the contributions to it."""
    tables = {names[0]: _series_outlook(outlook)}
    if (held := outlook.portfolio_risk) is not None:
        amount = "holding" if "holdings" in held else "weight"
        parts = held[
            [f"{amount}s", *(name for name in held if "contribution" in str(name))]
        ].rename({f"{amount}s": amount})
        tables[names[1]] = tidy(held.drop_dims("series"))
        tables[names[2]] = tidy(parts).query(f"{amount} != 0")
    return tables


def _series_outlook(outlook: Outlook) -> pd.DataFrame:
    forecast = outlook.forecast
    regimes = {
        f"regime_{regime}": forecast["regime_probabilities"].sel(regime=regime, drop=True)
        for regime in forecast.get_index("regime")
    }
    moments = {"mean": forecast["mean"], "sd": forecast["variance"] ** 0.5}
    explosive = {"explosive_share": forecast["explosive_share"]}
    errors = {
        "mean_se": forecast["mean_se"],
        "sd_se": (forecast["variance_se"] / (2 * moments["sd"])).fillna(0),
    }
    return tidy(xr.Dataset({**outlook.risk.data_vars, **moments, **regimes, **explosive, **errors}))


def backtest_tables(scores: xr.Dataset) -> dict[str, pd.DataFrame]:
    """Those of `BACKTEST_TABLES` that apply to these scores."""
    own = scores[[name for name, values in scores.items() if "series" in values.dims]]
    summary = _summary(own)
    tables = {
        "backtest.csv": _by_period(own).dropna(subset="returns"),
        "coverage.csv": tidy(summary),
    }
    if "joint_log_score" in scores:
        tables["joint_scores.csv"] = tidy(scores[["joint_log_score"]]).dropna()
    if held := portfolio_part(scores):
        tables["portfolio_backtest.csv"] = _by_period(held).dropna(subset="return")
        tables["portfolio_coverage.csv"] = tidy(_summary(held))
    return tables


def _summary(scores: xr.Dataset) -> xr.Dataset:
    means = {f"mean_{n}": scores[n].mean("time") for n in ("log_score", "fz_loss") if n in scores}
    return scores.drop_dims("time").assign(means)


def _by_period(scores: xr.Dataset) -> pd.DataFrame:
    return tidy(scores[[name for name, values in scores.items() if "time" in values.dims]])
