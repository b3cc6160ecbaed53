"""The tables and figures that both studies make of a fit."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import pymc_msgarch as pmg
from pymc_msgarch.cli.output import Output

TERMS = ["mu", "gamma", "alpha", "beta"]


@dataclass
class Result:
    """A fit, with the summaries that several tables and figures need."""

    name: str
    idata: object

    @cached_property
    def clusters(self) -> pd.DataFrame:
        return pmg.partition(self.idata)

    @cached_property
    def probabilities(self):
        return pmg.regime_probabilities(self.idata)


def tables_of(result: Result, reference: pd.DataFrame | None) -> dict[str, pd.DataFrame]:
    """The rows that one fit adds to each table. `reference` is a partition, series by regime."""
    distance = pmg.regime_distance(result.idata, result.clusters, normalize=True)
    counts = pmg.cluster_counts(result.idata).to_dataframe()
    tables = {
        "convergence": _convergence(result.idata),
        "parameters": _parameters(result),
        "clusters": _clusters(result, counts["posterior"]),
        "distance_between_regimes": pd.DataFrame([distance]),
        "cluster_counts": counts.reset_index(),
        "partitions": result.clusters.add_prefix("regime ").reset_index(),
    }
    if reference is not None:
        tables["agreement"] = _agreement(result, reference)
    return tables


def tables_of_reference(reference: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """The same rows for a given partition, as far as it has them."""
    sizes = [{"regime": regime, "sizes": _sizes(labels)} for regime, labels in reference.items()]
    distance = pmg.variation_of_information(reference[0], reference[1], normalize=True)
    return {
        "clusters": pd.DataFrame(sizes),
        "distance_between_regimes": pd.DataFrame({"point": [distance]}),
    }


def write_tables(by_fit: Mapping[str, Mapping[str, pd.DataFrame]], out: Path) -> None:
    """Stack each table over the fits into a CSV file, and the short ones into `tables.md`."""
    sections, output = [], Output(out, overwrite=True)
    for title in dict.fromkeys(title for tables in by_fit.values() for title in tables):
        parts = {fit: tables[title] for fit, tables in by_fit.items() if title in tables}
        table = pd.concat(parts, names=["fit"]).reset_index("fit")
        output.write_table(f"{title}.csv", table)
        if title not in ("cluster_counts", "partitions", "profiles"):
            sections.append(f"## {title.replace('_', ' ').capitalize()}\n\n{_markdown(table)}\n")
    output.write_text("tables.md", "\n".join(sections))
    print(*sections, f"Tables and figures are in {out}", sep="\n")


def draw_figures(result: Result, out: Path, attribute: pd.Series | None = None) -> None:
    """The figures of both studies; `attribute` colours the co-clustering matrices."""
    idata, clusters, stem = result.idata, result.clusters, out / result.name
    save(pmg.plots.cluster_counts(idata), f"{stem}_cluster_counts")
    save(pmg.plots.cross_table(idata, clusters), f"{stem}_cross_table")
    order = clusters.sort_values([1, 0]).index
    heat_map = pmg.plots.regime_map(idata, probabilities=result.probabilities, order=order)
    save(heat_map, f"{stem}_regime_map")

    _, axes = plt.subplots(2, 2, figsize=(13, 7.5), layout="constrained")
    for regime in clusters:
        matrix = pmg.plots.coclustering(idata, regime, attribute=attribute, n_clusters="mode")
        save(matrix, f"{stem}_coclustering_{regime}")
        for ax, pair in zip(axes[regime], (TERMS[:2], TERMS[2:]), strict=True):
            pmg.plots.parameters(idata, *pair, regime=regime, clusters=clusters, ax=ax)
    save(axes, f"{stem}_parameters")


def save(axes, stem: str | Path) -> None:
    """Write the figure of one or several axes as a PNG file, and close it."""
    figure = np.ravel(axes)[0].figure
    figure.savefig(f"{stem}.png", dpi=110)
    plt.close(figure)


def _convergence(idata) -> pd.DataFrame:
    diagnostics, statistics = pmg.diagnose(idata), idata.sample_stats
    r_hat, ess = diagnostics["r_hat"].dropna(), diagnostics["ess_bulk"]
    row = {
        "chains": idata.posterior.sizes["chain"],
        "draws": idata.posterior.sizes["draw"],
        "largest r_hat": r_hat.max(),
        "share of r_hat to 1.01": (r_hat <= 1.01).mean(),
        "least ess_bulk": ess.min(),
        "median ess_bulk": ess.median(),
        "path acceptance": statistics["path_acceptance"].mean().item(),
    }
    return pd.DataFrame([row])


def _parameters(result: Result) -> pd.DataFrame:
    """Posterior means, averaged over the series."""
    posterior = result.idata.posterior
    means = {name: posterior[name].mean(("chain", "draw", "series")).values for name in TERMS}
    means["stay"] = np.diag(posterior["transition"].mean(("chain", "draw", "series")))
    means["share of periods"] = result.probabilities.mean(("series", "time")).values
    return pd.DataFrame(means).rename_axis("regime").reset_index()


def _clusters(result: Result, posterior_counts: pd.Series) -> pd.DataFrame:
    doubt = pmg.partition_uncertainty(result.idata, result.clusters)
    rows = []
    for regime, labels in result.clusters.items():
        chains = result.idata.posterior["n_clusters"].sel(regime=regime).values.astype(int)
        rows.append(
            {
                "regime": regime,
                "modal count": posterior_counts[regime].idxmax(),
                "its probability": posterior_counts[regime].max(),
                "mode by chain": ", ".join(str(np.bincount(chain).argmax()) for chain in chains),
                "sizes": _sizes(labels),
                "95% radius in bits": doubt["radius"].sel(regime=regime).item(),
            }
        )
    return pd.DataFrame(rows)


def _agreement(result: Result, reference: pd.DataFrame) -> pd.DataFrame:
    rows = [
        {
            "regime": regime,
            "adjusted Rand index": pmg.adjusted_rand_index(labels, reference[regime]),
            "normalised distance": pmg.variation_of_information(labels, reference[regime], True),
        }
        for regime, labels in result.clusters.items()
    ]
    return pd.DataFrame(rows)


def _sizes(labels: pd.Series) -> str:
    return ", ".join(map(str, labels.value_counts()))


def _markdown(table: pd.DataFrame) -> str:
    def cell(value) -> str:
        if isinstance(value, float):
            whole = value.is_integer() or abs(value) >= 100
            return "" if np.isnan(value) else f"{value:.{0 if whole else 3}f}"
        return str(value)

    rows = [table.columns, ["---"] * table.shape[1], *table.itertuples(index=False)]
    return "\n".join(f"| {' | '.join(map(cell, row))} |" for row in rows)
