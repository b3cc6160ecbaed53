"""The few plain sentences that open the report."""

from collections.abc import Hashable, Iterable, Iterator

import numpy as np
import pandas as pd
import xarray as xr
from scipy import ndimage

from pymc_msgarch.cli.report import growth
from pymc_msgarch.cli.report.numbers import dates, period
from pymc_msgarch.cli.results import STABLE, Results
from pymc_msgarch.inputs.series import in_prose
from pymc_msgarch.trace.troubles import Troubles

TURBULENT = 1.5  # times the usual volatility
_LONGEST_LULL = 0.01  # of the span; spells closer than this count as one
_MOST_SPELLS, _MOST_GROUPS, _MOST_NAMES = 4, 4, 8
_NEAR = 2  # periods


def findings(results: Results) -> list[str]:
    """What the fit says of turbulence, regimes, groups and risk, as far as it says anything."""
    if results.settings.growth:
        return [*growth.findings(results), *_common_regime(results), *_comovement(results)]
    parts = (_common_regime, _turbulence, _regimes, _comovement, _clusters, _risk, _held_out)
    return [sentence for part in parts for sentence in part(results)]


def relative_volatility(results: Results) -> xr.DataArray:
    """Each series' volatility over its own median, (series, time)."""
    volatility = results.volatility.sel(quantile=0.5, drop=True).transpose("series", "time")
    return volatility / volatility.median("time")


def unusually_volatile(results: Results) -> pd.Series:
    """The series whose forecast volatility is `TURBULENT`, as multiples of their own median."""
    assert results.outlook is not None
    forecast, usual = results.outlook.forecast, results.volatility.sel(quantile=0.5).median("time")
    ratios = (forecast["variance"].isel(time=0) ** 0.5 / usual).to_series()
    ended = Troubles.from_attrs(forecast.attrs).have_ended(ratios.index)
    return ratios[(ratios > TURBULENT) & ~ended].sort_values(ascending=False)


def turbulent_spells(level: pd.Series) -> list[pd.Series]:
    """The stretches in which `level` passes `TURBULENT`: the highest few, in order of time."""
    reach = np.ones(max(int(_LONGEST_LULL * len(level)), 1), bool)
    joined = ndimage.label(ndimage.binary_dilation(level > TURBULENT, reach))[0]
    spells = [level[(joined == n) & (level > TURBULENT)] for n in range(1, joined.max() + 1)]
    highest = np.argsort([-spell.max() for spell in spells], kind="stable")[:_MOST_SPELLS]
    return [spells[n] for n in sorted(highest)]


def _listed(items: Iterable[Hashable]) -> str:
    return in_prose(items, _MOST_NAMES)


def _turbulence(results: Results) -> Iterator[str]:
    level = relative_volatility(results).median("series").to_series()
    whose = "the typical series' volatility" if len(results.fit.series) > 1 else "volatility"
    if spells := turbulent_spells(level):
        highest = max(spells, key=pd.Series.max)
        others = [dates(spell.index, level.index) for spell in spells if spell is not highest]
        yield (
            f"The most turbulent spell was {dates(highest.index, level.index)}, when {whose} "
            f"reached {highest.max():.1f} times its usual level."
        ) + (f" The next worst: {_listed(others)}." if others else "")
    else:
        yield f"There was no turbulent spell: {whose} never passed {TURBULENT} times its median."


def _regimes(results: Results) -> Iterator[str]:
    if len(results.fit.regimes) > 1:
        shares = results.probabilities.mean(("series", "time")).to_series()
        stays = results.durations.median(("chain", "draw")).median("series").to_series()
        yield " ".join(
            f"Regime {k} holds {share:.0%} of the time, for about {stays[k]:,.1f} periods a visit."
            for k, share in shares.items()
        )


def _common_regime(results: Results) -> Iterator[str]:
    """When the panel was in its last regime, and who led or lagged into the longest spell."""
    if results.common is None:
        return
    last, time = results.fit.regimes[-1], results.fit.time
    spells = ndimage.find_objects(ndimage.label(results.common.sel(regime=last) > 0.5)[0])
    spells = sorted((own for (own,) in spells), key=lambda own: own.start - own.stop)
    if not spells:
        yield f"The common regime was never more likely than not to be regime {last}."
        return
    when = [dates(time[own], time) for own in sorted(spells[:_MOST_SPELLS], key=lambda s: s.start)]
    more = f", among {len(spells)} spells" * (len(spells) > _MOST_SPELLS)
    odds = np.exp(np.median(results.fit.draws("coupling")))
    yield (
        f"The common regime was regime {last} in {_listed(when)}{more}. Being in a regime "
        f"multiplies every series' odds of moving to it by about {odds:,.1f}."
    )
    inside, longest, entries = results.probabilities.sel(regime=last) > 0.5, spells[0], {}
    for name, own in zip(results.fit.series, inside.values, strict=True):
        if own[longest].any():
            within = longest.start + own[longest].argmax()
            entries[name] = np.flatnonzero(np.append(True, ~own[:within]))[-1] - longest.start
    order = pd.Series(entries, dtype=int).sort_values(kind="stable")
    parts = {"led": order[order < -_NEAR].index, "lagged": order[order > _NEAR].index[::-1]}
    if said := [f"{_listed(names)} {verb}" for verb, names in parts.items() if len(names)]:
        yield f"Going into the longest spell, {'; '.join(said)}, by more than {_NEAR} periods."


def _clusters(results: Results) -> Iterator[str]:
    if results.clusters is None or len(results.fit.series) < 2:
        return
    counts = results.clusters.partition.nunique()
    if (counts == 1).all():
        yield "The series share one cluster: their volatility follows much the same rules."
    else:
        where = [f"{n}" + f" in regime {k}" * (len(counts) > 1) for k, n in counts.items()]
        yield f"Clusters of series whose volatility follows similar rules: {_listed(where)}."


def _comovement(results: Results) -> Iterator[str]:
    if results.comovement is None:
        return
    members = results.comovement.members[["group", "stability"]].to_dataframe()
    groups = [own for _, own in members.groupby("group") if len(own) > 1]
    groups.sort(key=lambda own: -own["stability"].mean())
    named = [
        _listed(own.index) + " (uncertain)" * bool(own["stability"].mean() < STABLE)
        for own in groups[:_MOST_GROUPS]
    ]
    if len(groups) > _MOST_GROUPS:
        named.append(f"and {len(groups) - _MOST_GROUPS} more of the groups below")
    mean = results.comovement.copula["mean_correlation"].mean().item()
    beyond = f"Beyond what all share, these move together: {'; '.join(named)}."
    yield f"The mean correlation is {mean:.2f}. " + (beyond if groups else "No group stands out.")


def _risk(results: Results) -> Iterator[str]:
    if (outlook := results.outlook) is None:
        return
    held = outlook.portfolio_risk
    dim, table = ("series", outlook.risk) if held is None else ("portfolio", held)
    losses = table["value_at_risk"].isel(time=0, level=0)
    if held is None:
        troubles = Troubles.from_attrs(outlook.forecast.attrs)
        losses = losses.where(~troubles.have_ended(losses.get_index("series")))
    worst = losses.isel({dim: int(losses.fillna(-np.inf).argmax(dim))})  # type: ignore[arg-type]
    name = f"'{worst[dim].item()}'"
    whose = f"the riskiest {dim}, {name}," if losses.size > 1 else f"the {dim} {name}"
    when, chance = period(table.get_index("time")[0]), 100 * worst["level"].item()
    loss = f"{worst.item():.3g}, in the units of the returns"
    if held is not None and "holdings" in held:
        loss = f"{worst.item():,.{0 if abs(worst) >= 100 else 2}f}, in the holdings' currency"
    yield f"For {when}, {whose} has a {chance:g}% chance of losing more than {loss}."


def _held_out(results: Results) -> Iterator[str]:
    if (scores := results.held_out) is None:
        return
    first, time = scores.isel(level=0), scores.get_index("time")
    level, span = first["level"].item(), f"{period(time[0])} to {period(time[-1])}"
    start = f"In the {len(time)} periods from {span}, which the fit never saw,"
    if "portfolio" in first.dims:
        own = first.isel(portfolio=0)
        count, scored = own["portfolio_exceeded"].sum().item(), own["portfolio_n_scored"].item()
        whose = f"the portfolio '{own['portfolio'].item()}'"
    else:
        count, scored = first["exceeded"].sum().item(), first["n_scored"].sum().item()
        whose = "the series"
    times = "once" if count == 1 else f"{count} times"
    yield (
        f"{start} the losses of {whose} passed the value at risk {times}, "
        f"where {level * scored:.1f} were expected."
    )
