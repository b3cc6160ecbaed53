"""What values are, judged by how they behave: prices, returns, codes, or prices in two units."""

import numpy as np
import pandas as pd

from pymc_msgarch.readers import vocabulary
from pymc_msgarch.readers.context import Context, listed

_SETTLE = "give kind='prices' or kind='returns'"
# CRSP's reasons for a missing return, and the commonest code elsewhere.
_RETURN_CODES = (-44.0, -55.0, -66.0, -77.0, -88.0, -99.0, -99.9)
_SPLITS = 100 * np.log([1.5, 2, 2.5, 3, 4])
_NEIGHBOURS = 10
_MOST_LISTED = 5


def decide_kind(
    values: dict[str, np.ndarray], field: str, has_percent: bool, context: Context
) -> str:
    """Decide by the option, else by the heading, else by how the values behave."""
    if context.options.kind != "auto":
        return context.options.kind
    word = vocabulary.field_key(field)
    if word in vocabulary.RETURN:
        return "returns"
    observed = ((name, series[~np.isnan(series)]) for name, series in values.items())
    votes = {name: _behaviour(series) for name, series in observed if series.size > 1}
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
        ceiling = np.median([np.nanmax(np.abs(values[name])) for name in returns])
        large = [name for name in prices + unclear if np.nanmedian(np.abs(values[name])) > ceiling]
        if large or len(prices) > len(returns):
            raise context.error(
                f"{listed(large or prices)} look like prices but {listed(returns)} like returns; "
                f"choose columns with series= or column=, or {_SETTLE}"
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


def find_return_codes(name: str, returns: pd.Series, context: Context) -> np.ndarray:
    """Which returns are codes. In percent, -66 may be a true loss, so it stays, with a warning."""
    values = returns.to_numpy()
    suspect = np.isin(values, _RETURN_CODES)
    if not suspect.any():
        return suspect
    others = values[~suspect & ~np.isnan(values)]
    are_fractions = not others.size or others.min() >= -1 or np.median(np.abs(others)) < 0.1
    outlying = suspect & (values < -2 * np.abs(others).max(initial=0))
    codes = suspect if are_fractions else outlying & (values <= -99)
    for code in np.unique(values[codes]):
        context.note(f"{code:g} read as missing")
    if (doubtful := np.flatnonzero(outlying & ~codes)).size:
        value, date = values[doubtful[0]], returns.index[doubtful[0]]
        context.warn(
            f"{name!r} is exactly {value:g} on {date:%Y-%m-%d}, and is kept; if that is a code "
            f"for no value, give missing='{value:g}'"
        )
    return codes


def warn_of_jumps(prices: pd.DataFrame, returns: pd.DataFrame, context: Context) -> None:
    """Warn of prices that change by the ratio of a split or of two units, out of calm."""
    found = []
    # True crashes of a third are too common in longer periods to suspect a split of three for two.
    is_daily = prices.index.to_series().diff().median() < pd.Timedelta(days=4)
    splits = _SPLITS if is_daily else _SPLITS[1:]
    for name, column in prices.items():
        observed = column.dropna()
        moves = 100 * np.diff(np.log(observed.to_numpy()))
        jumps = [
            i for i in np.flatnonzero(np.abs(moves) > 35).tolist() if _is_jump(moves, i, splits)
        ]
        # A jump across a gap gives no return, and so does no harm.
        ends = observed.index[1:][jumps]
        periods = returns.index.searchsorted(
            ends.normalize() if context.options.frequency else ends
        )
        harmless = returns[name].isna().to_numpy()
        jumps = [i for i, at in zip(jumps, periods, strict=True) if not harmless[at : at + 1].all()]
        if jumps and jumps[-1] == len(moves) - 1 and periods[-1] >= len(returns) - 1:
            context.warn(
                f"the newest price of {name!r}, on {observed.index[-1]:%Y-%m-%d}, "
                f"{_change(moves[jumps.pop()])}. Every forecast starts from it, so check it"
            )
        if jumps:
            dates = [f"{observed.index[i + 1]:%Y-%m-%d}" for i in jumps]
            again = f" (jumps again on {_first_few(dates[1:], ', ')})" if dates[1:] else ""
            found.append(f"{name!r} {_change(moves[jumps[0]])} on {dates[0]}{again}")
    if found:
        context.warn(
            f"{_first_few(found, '; ')}. Such returns are kept; correct the prices if the cause is "
            "a split or a change of unit, such as pence among pounds"
        )


def _change(move: float) -> str:
    ratio = np.exp(move / 100)
    return f"rises {ratio:.3g}-fold" if ratio > 1 else f"falls to 1/{1 / ratio:.3g}"


def _first_few(items: list[str], separator: str) -> str:
    more = len(items) - _MOST_LISTED
    return separator.join(items[:_MOST_LISTED]) + f" and {more} more" * (more > 0)


def _is_jump(moves: np.ndarray, index: int, splits: np.ndarray) -> bool:
    size = abs(moves[index])
    if size > 100 * np.log(9):
        return True
    before, after = moves[max(0, index - _NEIGHBOURS) : index], moves[index + 1 :][:_NEIGHBOURS]
    around = np.abs(np.concatenate([before, after]))
    if len(around) < 4:
        return False
    # The upper quartile, so that a wrong price and its correction do not hide each other.
    sd = np.quantile(around, 0.75) / 1.15
    is_undone = (np.abs(np.append(before[-1:], after[:1]) + moves[index]) < 0.1 * size).any()
    if size > splits[-1] or is_undone:
        return bool(size > 8 * sd)
    # A crash spoils the days around it and seldom lands on a round ratio.
    distance = np.abs(splits - size).min()
    return bool(size > 10 * sd and distance < min(max(3.5 * sd, 2), 0.15 * size))
