"""Telling prices from returns."""

import numpy as np
import pandas as pd

from pymc_msgarch.readers import vocabulary
from pymc_msgarch.readers.context import Context, listed

_SETTLE = "give kind='prices' or kind='returns'"


def decide_kind(frame: pd.DataFrame, field: str, has_percent: bool, context: Context) -> str:
    """Decide by the option, else by the heading, else by how the values behave."""
    if context.options.kind != "auto":
        return context.options.kind
    word = vocabulary.field_key(field)
    if word in vocabulary.RETURN:
        return "returns"
    values = {name: column.dropna().to_numpy() for name, column in frame.items()}
    votes = {name: _behaviour(series) for name, series in values.items() if series.size > 1}
    prices, returns, unclear = (
        [name for name, vote in votes.items() if vote == kind]
        for kind in ("prices", "returns", "unclear")
    )
    if word in vocabulary.ADJUSTED + vocabulary.CLOSE + vocabulary.PRICE and not has_percent:
        if votes and len(returns) == len(votes):
            raise context.error(f"{field!r} holds values that look like returns; {_SETTLE}")
        return "prices"
    if returns:
        # A risk-free rate is positive and smooth like a price, but small like its neighbours.
        ceiling = np.median([np.abs(values[name]).max() for name in returns])
        large = [name for name in prices + unclear if np.median(np.abs(values[name])) > ceiling]
        if large or len(prices) > len(returns):
            raise context.error(
                f"{listed(large or prices)} look like prices but {listed(returns)} like returns; "
                f"choose columns with series=, or {_SETTLE}"
            )
        return "returns"
    if has_percent and not prices:
        return "returns"
    if has_percent or len(prices) < len(unclear):
        raise context.error(
            f"{listed(unclear or prices)} look like neither prices nor returns (yields, spreads "
            f"and gross returns need converting first); {_SETTLE}"
        )
    return "prices"


def _behaviour(values: np.ndarray) -> str:
    """Prices are positive and move by small steps; returns change sign and forget their past."""
    centred = values - values.mean()
    spread = centred @ centred
    memory = centred[1:] @ centred[:-1] / spread if spread and values.size >= 30 else None
    steps = np.abs(np.diff(np.log(values[values > 0])))
    if np.mean(values < 0) > 0.15:
        if memory is not None and memory > 0.9:
            return "unclear"
        # Some vendors negate a quote, or write -1 for none; the rest still move like prices.
        return "prices" if steps.size > 1 and np.quantile(steps, 0.75) < 0.1 else "returns"
    if steps.size == 0 or np.median(steps) > 0.3:
        return "unclear"
    is_gross_return = memory is not None and memory < 0.3 and abs(np.median(values) - 1) < 0.05
    return "unclear" if is_gross_return else "prices"
