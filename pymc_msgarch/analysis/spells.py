"""When each series was in which regime: its most likely path, and a table of spells."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pymc_msgarch.analysis.regimes import expected_durations, regime_probabilities
from pymc_msgarch.compat.arviz import Trace
from pymc_msgarch.inputs.arguments import check_counts
from pymc_msgarch.kernels.numerics.jit import Floats
from pymc_msgarch.kernels.posterior.beam_search import best_path
from pymc_msgarch.kernels.state import GAMMA, UNORDERED, Shifts, make_panel
from pymc_msgarch.trace.filtering import DEFAULT_DRAWS
from pymc_msgarch.trace.fit import Fit, read_fit
from pymc_msgarch.trace.shifts import shifts_of

_MOST_BEAM_CELLS = 200_000_000  # the beam times the periods, at eight bytes each
_SAME_ORDER = 0.95  # the share of draws that must agree, if the model does not order its regimes
_JUMP_DURATION = 2.0  # periods; a regime that is left sooner is more often left than kept


def most_likely_path(
    idata: Trace, at: str | tuple[int, int] = "mean", *, beam: int = 256, panel: str | None = None
) -> xr.DataArray:
    """Each series' single most probable sequence of regimes, at one value of the parameters.

    The result is approximate. Viterbi's algorithm is not exact when the variance depends on the
    whole path, so this searches with a beam: it keeps the best path in each of many bins of regime
    and variance. It is exact while all paths fit in the beam.

    Parameters
    ----------
    at : {"mean", "median"} or (chain, draw)
        The parameters: their posterior means or medians, or one draw.
    beam
        How many paths to keep. Double it to check the result.
    idata, panel
        As in `regime_probabilities`.

    Returns
    -------
    DataArray
        Regimes over (series, time); NaN before a series' first observation and after its last. The
        coordinate `log_density` is that of each series' returns together with its path.
    """
    check_counts(beam=beam)
    fit = read_fit(idata, panel=panel)
    most = _MOST_BEAM_CELLS // len(fit.time)
    if not len(fit.regimes) <= beam <= most:
        raise ValueError(f"beam must be from {len(fit.regimes)} to {most:,}, got {beam:,}.")
    if isinstance(at, str):
        _refuse_switched_labels(fit)
    terms, transition, shocks = (_at(fit, x, at) for x in (fit.terms, fit.transition, fit.shocks))
    transition /= transition.sum(axis=-1, keepdims=True)
    paths, densities = np.full(fit.returns.shape, np.nan), np.zeros(len(fit.series))
    for i, span in enumerate(_spans(fit)):
        multiplier = fit.multiplier[i, span]
        returns = (fit.returns[i, span] - _at(fit, fit.mean[:, i, span], at)) / multiplier
        by_draw = shifts_of(fit, i, hindsight=True)
        shifts = Shifts._make(_at(fit, x[:, span], at)[None] if x.size else x for x in by_draw)
        own = make_panel(returns[None], fit.init_variance[i], shifts)
        given = (terms[i].copy(), transition[i].copy(), shocks[i], int(beam))
        paths[i, span], densities[i] = best_path(own, *given)
        densities[i] -= np.log(multiplier[~np.isnan(returns)]).sum()
    path = fit.label(paths, "series", "time").assign_coords(log_density=("series", densities))
    return path.rename("regime").assign_attrs(at=str(at), beam=beam)


def regime_spells(
    idata: Trace,
    path: xr.DataArray | None = None,
    *,
    panel: str | None = None,
    max_draws: int | None = DEFAULT_DRAWS,
) -> pd.DataFrame:
    """The unbroken stretches that each series spent in one regime.

    Parameters
    ----------
    path
        Regimes over (series, time), such as `most_likely_path(idata)`. By default each period gets
        the regime with the highest smoothed probability.
    idata, panel, max_draws
        As in `regime_probabilities`.

    Returns
    -------
    DataFrame
        A row a spell: `series`, `regime`, `start` and `end` (its first and last period), `periods`,
        and `probability`, the regime's smoothed probability averaged over those periods. If a
        regime lasts about one period, `attrs["note"]` says so.
    """
    fit = read_fit(idata, panel=panel)
    if path is not None and not (
        isinstance(path, xr.DataArray)
        and set(path.dims) == {"series", "time"}
        and path.get_index("series").equals(fit.series)
        and path.get_index("time").equals(fit.time)
    ):
        raise ValueError("path must be a DataArray over this fit's series and time.")
    spells = spells_of(fit, regime_probabilities(idata, panel=panel, max_draws=max_draws), path)
    spells.attrs["note"] = jump_note(expected_durations(idata, panel=panel))
    return spells


def spells_of(fit: Fit, probabilities: xr.DataArray, path: Any = None) -> pd.DataFrame:
    """`regime_spells`, from smoothed probabilities at hand."""
    tables, chances = [], probabilities.values
    given = None if path is None else path.transpose("series", "time").values
    for i, span in enumerate(_spans(fit)):
        own = chances[i, span]
        regimes = own.argmax(axis=1) if given is None else given[i, span]
        if not np.isin(regimes, fit.regimes).all():
            raise ValueError(f"path has no regime for some periods of series '{fit.series[i]}'.")
        regimes = regimes.astype(np.int64)
        first = np.flatnonzero(np.diff(regimes, prepend=-1))
        periods = np.diff(first, append=len(regimes))
        spells = {
            "series": fit.series[np.full(len(first), i)],
            "regime": regimes[first],
            "start": fit.time[span][first],
            "end": fit.time[span][first + periods - 1],
            "periods": periods,
            "probability": np.add.reduceat(own[np.arange(len(own)), regimes], first) / periods,
        }
        tables.append(pd.DataFrame(spells))
    return pd.concat(tables, ignore_index=True)


def jump_note(durations: xr.DataArray) -> str:
    """A sentence on any regime that the median series leaves after about one period, or ""."""
    typical = durations.median(("chain", "draw")).median("series").to_series()
    sentences = [
        f"Regime {regime} lasts about one period ({duration:.1f} on average), so it is a jump "
        "regime: it marks single large returns, not turbulent spells."
        for regime, duration in typical[typical < _JUMP_DURATION].items()
    ]
    return " ".join([*sentences, "For lasting regimes, set min_stay."]) if sentences else ""


def _spans(fit: Fit) -> list[slice]:
    """From each series' first observation to its last."""
    observed = [np.flatnonzero(~np.isnan(returns)) for returns in fit.returns]
    return [slice(own[0], own[-1] + 1) if len(own) else slice(0, 0) for own in observed]


def _refuse_switched_labels(fit: Fit) -> None:
    if "order_by" in fit and fit.variable("order_by") == UNORDERED:
        orders = np.argsort(fit.terms[..., GAMMA].mean(axis=1), axis=1)
        if np.unique(orders, axis=0, return_counts=True)[1].max() < _SAME_ORDER * len(orders):
            raise ValueError(
                "The regimes change order between draws, so an average would blend them. Pass "
                "at=(chain, draw), or fit with order_by."
            )


def _at(fit: Fit, draws: Floats, at: Any) -> Floats:
    if isinstance(at, str) and at in ("mean", "median"):
        return getattr(np, at)(draws, axis=0)
    if not (
        isinstance(at, tuple) and len(at) == 2 and at[0] in fit.chains and at[1] in fit.chain_draws
    ):
        raise ValueError(f'at must be "mean", "median" or a (chain, draw) of the fit, got {at!r}.')
    chain, draw = fit.chains.tolist().index(at[0]), fit.chain_draws.tolist().index(at[1])
    return draws[chain * len(fit.chain_draws) + draw].copy()
