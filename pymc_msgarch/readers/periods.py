"""One return per period: resampling, differencing and gaps."""

import json

import numpy as np
import pandas as pd

from pymc_msgarch.readers.context import Context

_FREQUENCIES = {
    **dict.fromkeys(("D", "DAY", "DAILY"), "D"),
    **dict.fromkeys(("W", "WEEK", "WEEKLY"), "W-FRI"),
    **{f"W-{day}": f"W-{day}" for day in ("MON", "TUE", "WED", "THU", "FRI", "SAT", "SUN")},
    **dict.fromkeys(("M", "ME", "MONTH", "MONTHLY"), "M"),
    **dict.fromkeys(("Q", "QE", "QUARTER", "QUARTERLY"), "Q"),
}
_LONGEST_HOLIDAY = pd.Timedelta(days=14)
_BARS = {"W": (7, 7), "M": (28, 33), "Q": (88, 94)}  # the fewest and most days, usually


def period_rule(frequency: str | None) -> str | None:
    """The pandas period for one of our frequency names."""
    if frequency is None:
        return None
    if str(frequency).upper() not in _FREQUENCIES:
        raise ValueError(
            "frequency must be 'daily', 'weekly', 'monthly', 'quarterly' or a week's last day "
            f"such as 'W-WED', not {frequency!r}"
        )
    return _FREQUENCIES[frequency.upper()]


def merge_live_quotes(prices: np.ndarray, dates: pd.DatetimeIndex, context: Context) -> None:
    """Some sites end weekly or longer bars with the latest day, which is no further period."""
    for own in prices:
        seen = np.flatnonzero(~np.isnan(own))[-12:]
        steps = np.diff(dates[seen]) / np.timedelta64(1, "D")
        for rule, (fewest, most) in _BARS.items() if len(steps) > 2 else ():
            if fewest <= np.median(steps[:-1]) <= most:
                repeats = dates[seen].to_period(rule).duplicated()
                is_copy = own[seen[-1]] == own[seen[-2]] and steps[-1] < 0.8 * fewest
                if is_copy or (repeats[-1] and repeats.sum() == 1):
                    own[seen[-2:]] = own[seen[-1]], np.nan
                    context.note(f"{dates[seen[-1]]:%F} lies within the last period, and closes it")


def from_prices(
    prices: pd.DataFrame, rule: str | None, open_days: pd.Index, context: Context
) -> pd.DataFrame:
    """Percent log returns, 100 log(p_t / p_{t-1})."""
    if context.options.compounding:
        raise context.error("compounding applies to returns, but these are prices")
    prices = _drop_holidays(_resample(prices, rule, "last", open_days, context), open_days, context)
    steps = prices.index.to_series().diff()
    breaks = np.zeros(len(steps), bool)
    if len(steps) > 2:
        breaks = (steps > max(_LONGEST_HOLIDAY, 4.5 * steps.median())).to_numpy()
    # Series by series, since whole copies of a large panel would take most of the memory.
    values = np.full((prices.shape[1], len(prices)), np.nan)
    gaps: dict[str, tuple[int, int, pd.Timestamp]] = {}
    last: dict[str, tuple[float, str]] = {}
    for (name, column), own in zip(prices.items(), values, strict=True):
        seen = np.flatnonzero(column.notna())
        end = seen.max(initial=-1)
        last[name] = float(column.iloc[end]), str(prices.index[end])
        own[seen[1:]] = np.diff(100 * np.log(column.to_numpy()[seen]))
        spanning = seen[1:][(np.diff(seen) > 1) | breaks[seen[1:]]]
        if len(spanning) and context.options.gaps != "bridge":
            own[spanning] = np.nan
            gaps[name] = len(spanning), len(seen) - 1, prices.index[spanning[0]]
    if gaps:
        _report_gaps(pd.DataFrame(gaps.values(), list(gaps), ["lost", "all", "first"]), context)
    returns = pd.DataFrame(values.T[1:], prices.index[1:], prices.columns, copy=False)
    returns.attrs["last_prices"] = json.dumps(last)
    return returns


def _report_gaps(gaps: pd.DataFrame, context: Context) -> None:
    lost, share = gaps["lost"], gaps["lost"] / gaps["all"]
    serious = (share == 1) | ((share > 0.1) & (lost >= 10))
    if serious.any() and context.options.gaps is None:
        name = share[serious].idxmax()
        raise context.error(
            f"{share[name]:.0%} of the prices of {name!r} follow a gap, first on "
            f"{gaps['first'][name]:%Y-%m-%d}, so the series do not share a calendar; give a "
            "longer frequency=, or gaps='bridge' or gaps='missing'"
        )
    context.note(
        f"{lost.sum()} returns that would span a gap are left missing, most in "
        f"{lost.idxmax()!r} (gaps='bridge' keeps them)"
    )


def from_returns(
    returns: pd.DataFrame, rule: str | None, open_days: pd.Index, context: Context
) -> pd.DataFrame:
    """Returns pass through, compounded in their own unit if the period changes."""
    returns = _drop_holidays(returns, open_days, context)
    if rule is None:
        return returns
    compounding = context.options.compounding
    if compounding is None:
        raise context.error(
            "to change the frequency of returns, say what they are: compounding='log', or for "
            "simple returns compounding='percent' or compounding='fraction'"
        )
    if compounding == "log":
        return _resample(returns, rule, "sum", open_days, context)
    whole = 100 if compounding == "percent" else 1
    if (ruined := (returns <= -whole).any()).any():
        raise context.error(
            f"{ruined.idxmax()!r} loses everything in one period if compounding={compounding!r}"
        )
    return whole * np.expm1(_resample(np.log1p(returns / whole), rule, "sum", open_days, context))


def _resample(
    frame: pd.DataFrame, rule: str | None, how: str, open_days: pd.Index, context: Context
) -> pd.DataFrame:
    if rule is None:
        return frame
    columns = {}
    for name, column in frame.items():
        column = column.dropna()
        dates = column.index
        if rule == "W-FRI" and (dates.day_of_week >= 5).all():
            # Weekly bars stamped on a Sunday, as Stooq's are, closed on the Friday before.
            dates = dates - pd.Timedelta(days=2)
        columns[name] = column.groupby(dates.to_period(rule)).agg(how)
    periods = pd.DataFrame(columns).sort_index()
    if rule == "D":
        periods = periods.reindex(periods.index.union(open_days.to_period(rule).unique()))
    else:
        every = pd.period_range(periods.index[0], periods.index[-1])
        if len(every) > 2 * len(periods):
            raise context.error(
                f"most periods of frequency={context.options.frequency!r} have no data; "
                "choose a longer one"
            )
        periods = periods.reindex(every)
    periods.index = periods.index.to_timestamp(how="end").normalize()
    context.note(f"resampled to {rule}, each period labelled by its last day")
    if (periods.index[-1] - frame.index[-1]).days > (0 if rule.startswith("W") else 3):
        context.note(f"the last period is incomplete: the data end on {frame.index[-1]:%Y-%m-%d}")
    return periods


def _drop_holidays(frame: pd.DataFrame, open_days: pd.Index, context: Context) -> pd.DataFrame:
    """In daily data, a few rows without any value are days when the market was shut."""
    if context.options.frequency and (frame.index == frame.index.normalize()).all():
        open_days = open_days.normalize()
    filled = frame.notna().any(axis=1) | frame.index.isin(open_days)
    if filled.all():
        return frame
    dates = frame.index.to_series()
    closure = dates.where(filled).bfill() - dates.where(filled).ffill()
    is_daily = dates.diff().median() < pd.Timedelta(days=4)
    holidays = ~filled & (closure <= _LONGEST_HOLIDAY) & is_daily
    if holidays.any():
        context.note(f"dropped {holidays.sum()} days without any value, as holidays")
    return frame[~holidays & closure.notna()]
