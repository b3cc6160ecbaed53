"""One HTML page that needs no other file, no script and no network."""

import warnings
from collections.abc import Hashable, Sequence
from importlib.metadata import version
from importlib.resources import files
from typing import Any

import jinja2
import matplotlib as mpl
import numpy as np
import pandas as pd

from pymc_msgarch.cli.provenance import Provenance
from pymc_msgarch.cli.report import figures, growth
from pymc_msgarch.cli.report.findings import unusually_volatile
from pymc_msgarch.cli.report.numbers import as_text, column_format, dates, period, signed_percent
from pymc_msgarch.cli.results import Results
from pymc_msgarch.kernels.shocks.parameters import SHOCK_PARAMETERS
from pymc_msgarch.kernels.state import TERMS
from pymc_msgarch.trace.disagreement import APART
from pymc_msgarch.trace.forecast_errors import future_input, largest_errors

_WORST_SHOWN = 8
_SURPRISING = 0.01
_STATISTICS = {
    "sd": "Standard deviation",
    "skewness": "Skewness",
    "kurtosis": "Kurtosis",
    "squares_autocorrelation": "Autocorrelation of squares",
    "pit_distance": "PIT distance",
}
_ORDERS = (
    "Regimes are not ordered, so their numbers may swap between draws and blur these averages.",
    "Regimes are numbered from the highest mean return to the lowest.",
    "Regimes are numbered from the lowest variance intercept (gamma) to the highest.",
)
_SETTINGS = (
    *("concentration", "discount", "mean_spread", "precision", "gamma_max", "base_mean"),
    *("base_sd", "transition_precision", "min_stay", "stationary", "dof", "skew", "coupling"),
)
_ABOUT_SWITCHING = ("transition_precision", "min_stay")


def render_report(
    results: Results,
    tables: dict[str, pd.DataFrame],
    findings: list[str],
    provenance: Provenance,
    shown: Sequence[Hashable],
) -> str:
    """The page, with plots of their own for the `shown` series."""
    fit, of_growth = results.fit, results.settings.growth
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters |= {"period": period}
    folder = files("pymc_msgarch.cli.report")
    template = environment.from_string((folder / "report.html").read_text(encoding="utf-8"))
    has_clusters = results.clusters is not None and results.clusters.partition.nunique().max() > 1
    mpl.use("agg")
    with warnings.catch_warnings():
        # The plots say once that no font has a name; older Matplotlibs repeat it for each glyph.
        warnings.filterwarnings("ignore", r"Glyph \d+ .* missing from")
        pictures = {
            "lead": [figures.bad_regime_map(results)] if of_growth else [],
            "overview": [] if of_growth else [figures.volatility_map(results)],
            "disagreement": [figures.disagreement(results)] if _chains_are_apart(results) else [],
            "profit_and_loss": figures.profit_and_loss(results),
            "maps": [] if of_growth else figures.regime_maps(results),
            "histories": {name: figures.series_history(results, name) for name in shown},
            "clusters": figures.cluster_pictures(results) if has_clusters else [],
            "comovement": figures.comovement_pictures(results) if results.comovement else [],
            "fans": {
                name: figures.forecast_fan(results, name) for name in shown if results.outlook
            },
        }
    worst = results.diagnostics.sort_values("r_hat", ascending=False, na_position="first")
    return template.render(
        style=(folder / "report.css").read_text(encoding="utf-8"),
        version=version("pymc_msgarch"),
        provenance=provenance,
        fit=fit,
        n_later=results.settings.n_later,
        one_cluster=results.clusters is not None and len(fit.series) > 1,
        growth=_growth(results) if of_growth else None,
        findings=findings,
        verdict=results.verdict,
        worst=list(as_text(worst.head(_WORST_SHOWN), "r_hat").itertuples()),
        errors=_errors(results),
        order=_ORDERS[int(fit.constants["order_by"])] if "order_by" in fit else "",
        jump_note=results.jump_note,
        parameters=_parameters(results, tables["parameters.csv"]),
        clusters=_cluster_members(tables["clusters.csv"]) if has_clusters else None,
        groups=_groups(tables["comovement_groups.csv"]) if results.comovement else None,
        checks=_checks(tables["checks.csv"]),
        statistics=_STATISTICS,
        surprising=_SURPRISING,
        risk=_risk(tables["risk.csv"]) if results.outlook else None,
        portfolios=_portfolios(results, tables),
        future_input=future_input(fit),
        settings=_settings(results, provenance.preset),
        pictures=pictures,
        files=list(tables),
    )


def _chains_are_apart(results: Results) -> bool:
    apart = results.diagnostics.index[results.diagnostics["r_hat"] > APART]
    return bool(apart.str.startswith(tuple(f"{results.fit.prefix}{term}[" for term in TERMS)).any())


def _errors(results: Results) -> tuple[float, float] | None:
    errors = None if results.forecast_errors is None else largest_errors(results.forecast_errors)
    return errors if errors and np.isfinite(errors).all() else None


def _growth(results: Results) -> dict[str, Any]:
    """A row for each sector: its growth in the bad regime and the good one, and its bad spells."""
    names, rows = growth.regime_names(results), []
    averages = growth.average_growth(results)[list(names)].map(signed_percent)
    for sector, spells in growth.bad_spells(results).items():
        ends = zip(spells["start"], spells["end"], strict=True)
        spans = [dates(pd.Index(own), results.fit.time) for own in ends]
        dated = list(zip(spans, spells["probability"], strict=True))
        rows.append((sector, averages.T[sector].tolist(), dated))
    return {"names": names, "rows": rows}


def _parameters(results: Results, table: pd.DataFrame) -> dict[str, Any]:
    """Posterior medians, a row for each series and a block of columns for each regime."""
    table = table[~table["parameter"].isin(SHOCK_PARAMETERS)]
    names = [*table["parameter"].unique()]
    medians = table["median"].to_numpy().reshape(len(results.fit.series), -1, len(names))
    if len(results.fit.regimes) > 1:
        names += ["stay", "share"]
        stay = results.durations.median(("chain", "draw"))
        medians = np.dstack([medians, stay, results.probabilities.mean("time")])
    columns = [list(map(column_format(own), own)) for own in medians.reshape(len(medians), -1).T]
    texts = np.transpose(columns).reshape(medians.shape).tolist()
    return {"names": names, "rows": list(zip(results.fit.series, texts, strict=True))}


def _cluster_members(table: pd.DataFrame) -> list[dict[str, Any]]:
    return [
        {
            "regime": regime,
            "cluster": cluster,
            "members": list(members["series"]),
            "stability": members["stability"].mean(),
        }
        for (regime, cluster), members in table.groupby(["regime", "cluster"])
    ]


def _groups(table: pd.DataFrame) -> dict[str, Any]:
    alone = ~table["group"].duplicated(keep=False)
    rows = [
        {
            "group": group,
            "members": list(members["series"]),
            **members.mean(numeric_only=True).drop("group"),
        }
        for group, members in table[~alone].groupby("group")
    ]
    return {"rows": rows, "ungrouped": list(table["series"][alone])}


def _checks(table: pd.DataFrame) -> dict[str, Any]:
    # A small PIT distance is a good fit, so that statistic can only be too large.
    too_small = (table["p_value"] > 1 - _SURPRISING) & (table["statistic"] != "pit_distance")
    table = table.assign(missed=too_small | (table["p_value"] < _SURPRISING))
    formats = {name: column_format(own) for name, own in table.groupby("statistic")["observed"]}
    for name in ("observed", "lower", "upper"):
        table[name] = [
            formats[statistic](x)
            for statistic, x in zip(table["statistic"], table[name], strict=True)
        ]
    by_series = table.groupby("series", sort=False)
    return {
        "missed": table.groupby("statistic", sort=False)["missed"].sum().to_dict(),
        "rows": [(name, list(rows.itertuples())) for name, rows in by_series],
    }


def _risk(table: pd.DataFrame) -> dict[str, Any]:
    """Each row of the first period, beside that of the last."""
    periods = table["time"].unique()
    ends = (
        as_text(table[table["time"] == end], "level", "explosive_share") for end in periods[[0, -1]]
    )
    return {
        "periods": list(periods),
        "rows": list(zip(*(end.itertuples() for end in ends), strict=True)),
    }


def _portfolios(results: Results, tables: dict[str, pd.DataFrame]) -> dict[str, Any] | None:
    if (portfolios := results.settings.portfolios) is None or results.recent is None:
        return None
    parts = tables["risk_contributions.csv"].rename(columns={"holding": "weight"})
    parts = parts[parts["level"] == results.settings.levels[0]]
    holdings = {}
    for name, own in parts.groupby("portfolio", sort=False):
        first = own["contribution"][own["time"] == own["time"].iloc[0]]
        rows = _risk(own)["rows"]
        holdings[name] = [rows[n] for n in np.argsort(-first.to_numpy(), stable=True)]
    net, gross = portfolios.amounts.sum().round(9), portfolios.amounts.abs().sum()
    exposure = column_format(gross)
    recent = results.recent.isel(portfolio=0, level=0)
    return {
        "rows": _risk(tables["portfolio_risk.csv"])["rows"],
        "net": net.map(exposure).to_dict(),
        "gross": gross.map(exposure).to_dict(),
        "holdings": holdings,
        "level": results.settings.levels[0],
        "money": portfolios.money,
        "compounded": portfolios.request.compound is not None,
        "recent": {
            "exceeded": recent["exceeded"].sum().item(),
            "scored": recent["n_scored"].item(),
            "light": recent["traffic_light"].item(),
            "unseen": recent.sizes["time"]
            if results.held_out is not None
            else min(results.settings.n_later, recent.sizes["time"]),
            "periods": recent.sizes["time"],
        },
        "volatile": list(unusually_volatile(results).items()),
    }


def _settings(results: Results, preset: str | None) -> dict[str, str]:
    fit = results.fit
    settings = {"preset": f"{preset}, unless a flag overrode it"} if preset else {}
    settings |= {
        "shocks": "skewed t" if "skew" in fit else "Student-t" if "dof" in fit else "normal",
        "leverage": "yes" if "leverage" in fit else "no",
        "multiplier": "market" if fit.market else "your own" if "multiplier" in fit else "none",
    }
    if fit.lags:
        settings["lags"] = str(fit.lags[0].shape[-1])
    if joint := results.comovement:
        settings["co-movement"] = f"Student-t copula, dof {joint.copula['dof'].item():.3g}"
    if "cluster" in fit.constants:
        settings["clusters"] = "given"
    if "base_by_level" in fit:
        settings["base measure"] = (
            "persistence and level" if fit.variable("base_by_level") else "Beta"
        )
    if "scale" in fit:
        settings["scale"] = "no" if (fit.variable("scale") == 1).all() else "yes"
    idle = _ABOUT_SWITCHING if len(fit.regimes) == 1 else ()
    for name in (name for name in _SETTINGS if name in fit and name not in idle):
        values = np.atleast_1d(np.median(fit.draws(name), axis=0))
        learned = " (posterior median)" if name in fit.posterior else ""
        settings[name] = ", ".join(f"{value:.4g}" for value in values) + learned
    if "stationary" in settings:
        settings["stationary"] = "required" if fit.variable("stationary") else "not required"
    return settings
