"""What a fit says of sectors' monthly growth. The first regime is good, and the last is bad."""

from collections.abc import Hashable, Iterator

import numpy as np
import pandas as pd

from pymc_msgarch.analysis.spells import spells_of
from pymc_msgarch.cli.report.numbers import dates, signed_percent
from pymc_msgarch.cli.results import STABLE, Results
from pymc_msgarch.inputs.series import in_prose

_MOST_NAMES, _FEW = 8, 3


def findings(results: Results) -> list[str]:
    """When the sectors were in their bad regime, and which are alike in it and in the good one."""
    parts = (_regimes, _downturn, _clusters, _contrast)
    return [sentence for part in parts for sentence in part(results)]


def regime_names(results: Results) -> dict[int, str]:
    return {results.fit.regimes[-1]: "bad", results.fit.regimes[0]: "good"}


def average_growth(results: Results) -> pd.DataFrame:
    """Observed growth by sector and regime, each month weighted by the regime's probability."""
    observed = results.fit.label(results.fit.returns, "series", "time")
    means = observed.weighted(results.probabilities.fillna(0)).mean("time")
    return pd.DataFrame(means.transpose("series", "regime").to_pandas())


def bad_spells(results: Results) -> dict[Hashable, pd.DataFrame]:
    """Each sector's spells, with the sectors in the order in which their longest one began."""
    spells = spells_of(results.fit, results.probabilities)
    spells = spells[spells["regime"] == results.fit.regimes[-1]]
    longest = spells.loc[spells.groupby("series")["periods"].idxmax()]
    order = [*longest.sort_values(["start", "end"])["series"], *results.fit.series]
    return {name: spells[spells["series"] == name] for name in order}


def _regimes(results: Results) -> Iterator[str]:
    growth = average_growth(results)
    typical, bad = growth.median(), growth[results.fit.regimes[-1]]
    stays = results.durations.median(("chain", "draw")).median("series").to_series()
    yield " ".join(
        f"In its {word} regime, the typical sector's growth is {signed_percent(typical[k])} a "
        f"month, and a spell lasts about {stays[k]:,.0f} months."
        for k, word in regime_names(results).items()
    )
    if growing := in_prose(bad.index[bad > 0], _MOST_NAMES):
        yield f"For {growing}, the bad regime means slower growth, and not a fall."


def _downturn(results: Results) -> Iterator[str]:
    """The first month with the most sectors in their bad regime, and their spells around it."""
    time, sectors = results.fit.time, results.fit.series
    spells = pd.concat(bad_spells(results).values()).set_index("series")
    if spells.empty:
        yield "No sector was ever most likely to be in its bad regime."
        return
    counts = np.array([((spells["start"] <= t) & (t <= spells["end"])).sum() for t in time])
    peak = time[counts.argmax()]
    spells = spells[(spells["start"] <= peak) & (peak <= spells["end"])]
    together = pd.Index([peak, spells["end"].min()])
    spared = in_prose(sectors.difference(spells.index), _MOST_NAMES)
    yield (
        f"The downturn was widest in {dates(together, time)}, when {len(spells)} of the "
        f"{len(sectors)} sectors were in their bad regime at once"
    ) + (f": all but {spared}." if spared else ".")
    if len(spells) > _FEW:
        first, last = spells["start"].nsmallest(_FEW), spells["end"].nlargest(_FEW)
        yield (
            "Of those in the downturn, the first to enter the bad regime were "
            f"{_dated(first, time[0], 'when the data begin')}. "
            f"The last still in it were {_dated(last, time[-1], 'when the data end')}."
        )


def _dated(months: pd.Series, edge: Hashable, note: str) -> str:
    named = (f"{name} ({t:%B %Y}{f', {note}' * (t == edge)})" for name, t in months.items())
    return in_prose(named, _FEW)


def _clusters(results: Results) -> Iterator[str]:
    if (clusters := results.clusters) is None:
        return
    growth = average_growth(results)
    for k, word in regime_names(results).items():
        stability = clusters.uncertainty["stability"].sel(regime=k).to_series()
        groups = [own for _, own in stability.groupby(clusters.partition[k]) if len(own) > 1]
        groups.sort(key=len, reverse=True)
        said = [_alike(growth[k][own.index], own.mean() < STABLE) for own in groups]
        alone = len(stability) - sum(map(len, groups))
        rest = "The remaining sector" if alone == 1 else f"Each of the other {alone} sectors"
        yield f"In the {word} regime, {'; '.join(said) or 'no two sectors share a cluster'}." + (
            f" {rest} is in a cluster of its own." if said and alone else ""
        )


def _alike(growth: pd.Series, uncertain: bool) -> str:
    verb = "fell" if growth.max() < 0 else "grew" if growth.min() > 0 else "behaved"
    span = " to ".join(dict.fromkeys(map(signed_percent, (growth.min(), growth.max()))))
    doubt = ", an uncertain cluster" if uncertain else ""
    return f"{in_prose(growth.index, _MOST_NAMES)} {verb} alike ({span} a month{doubt})"


def _contrast(results: Results) -> Iterator[str]:
    if (clusters := results.clusters) is None:
        return
    pairs = np.triu_indices(len(results.fit.series), 1)
    bad, good = (clusters.coclustering.sel(regime=k).values[pairs] for k in regime_names(results))
    widest = np.abs(bad - good).argmax()
    one, other = (results.fit.series[side[widest]] for side in pairs)
    yield (
        f"Two sectors picked at random share a cluster with probability {bad.mean():.0%} in the "
        f"bad regime, and {good.mean():.0%} in the good one."
    ) + (
        f" The pair that changes most is {one} and {other}: {bad[widest]:.0%} in the bad regime, "
        f"and {good[widest]:.0%} in the good one."
    ) * bool(bad[widest] != good[widest])
