"""Forecasts of several periods, scored on blocks of later rows that do not overlap."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pymc_msgarch.analysis.backtesting.joint import labelled_tails, realised_outcomes
from pymc_msgarch.analysis.forecasting.forecast import forecast
from pymc_msgarch.analysis.forecasting.portfolios import Portfolio
from pymc_msgarch.analysis.forecasting.tails import Outcomes
from pymc_msgarch.compat.arviz import Trace
from pymc_msgarch.kernels.numerics.jit import Floats
from pymc_msgarch.trace.fit import read_fit
from pymc_msgarch.trace.new_rows import with_new_returns
from pymc_msgarch.trace.troubles import trading_periods


def whole_blocks(frame: pd.DataFrame, horizon: int) -> pd.DataFrame:
    """The rows that fill whole blocks."""
    if horizon > len(frame):
        raise ValueError(f"horizon is {horizon}, and there are only {len(frame)} new rows.")
    if spare := len(frame) % horizon:
        warnings.warn(
            f"The last {spare} rows fill no block of {horizon}, and are not scored.", stacklevel=3
        )
    return frame.iloc[: len(frame) - spare]


def score_blocks(
    idata: Trace,
    panel: str | None,
    frame: pd.DataFrame,
    horizon: int,
    levels: Floats,
    held: Portfolio | None,
    inputs: dict[str, Any],
    **options: Any,
) -> tuple[xr.Dataset, xr.Dataset | None]:
    """The series' results, and any portfolios'. Each block is labelled by its last period.

    `inputs` are what the model needs in the new periods, and `options` go to `forecast`.
    """
    fitted = read_fit(idata, panel=panel, max_draws=1, warn=False).frame
    rows = np.where(trading_periods(fitted, frame.index).T | frame.notna(), frame, 0.0)
    blocks = rows.reshape(-1, horizon, frame.shape[1]).T
    coords = {
        "series": frame.columns.rename("series"),
        "time": frame.index[horizon - 1 :: horizon].rename("time"),
    }
    returns, own, joint = xr.DataArray(blocks.sum(axis=1), coords), [], []
    if held:
        realised = realised_outcomes(returns.copy(data=held.additive(blocks).sum(axis=1)), held)
        amounts = held.amounts.broadcast_like(realised).transpose("time", ..., "series").values
    with warnings.catch_warnings(record=True, action="always") as caught:
        for n in range(returns.sizes["time"]):
            span = slice(n * horizon, (n + 1) * horizon)
            later, block = {name: x.isel(time=span) for name, x in inputs.items()}, frame.iloc[span]
            future = forecast(
                idata, horizon, dates=block.index, panel=panel, random_seed=n, **later, **options
            )
            paths = future["returns"].values
            own.append(_scores(paths.sum(axis=-1).T, returns.values[:, n], levels))
            if held:
                gains = np.atleast_2d(amounts[n]) @ held.earned(held.additive(paths).sum(axis=-1)).T
                joint.append(_scores(gains, np.atleast_2d(realised)[:, n], levels))
            idata, panel = with_new_returns(idata, block, panel=panel, **later), None
    # Each block would repeat the same warnings, with other dates and counts.
    for note in {"".join(filter(str.isalpha, str(note.message))): note for note in caught}.values():
        warnings.warn(note.message, stacklevel=3)
    scores = labelled_tails(own, returns, "returns", levels)
    return scores, labelled_tails(joint, realised, "return", levels) if held else None


def _scores(draws: Floats, realised: Floats, levels: Floats) -> list[Any]:
    return [
        [[*outcomes.measures(level), outcomes.pit(value)] for level in levels]
        for outcomes, value in zip(map(Outcomes, draws), realised, strict=True)
    ]
