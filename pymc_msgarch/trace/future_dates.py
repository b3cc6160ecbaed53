"""Continue a fit's time labels."""

import numpy as np
import pandas as pd

_RECENT = 60
_DAYS_A_MONTH = 30.44
_DAY, _WEEK = pd.Timedelta(days=1), pd.Timedelta(days=7)
_RECENT_WEEKS = 12
# Monday is 0. Data too short to show their own week get the first of these that holds them.
_USUAL_WEEKS = ({0, 1, 2, 3, 4}, {6, 0, 1, 2, 3}, {5, 6, 0, 1, 2}, {0, 1, 2, 3, 4, 5})
_INTEGER_FORMATS = {8: "%Y%m%d", 6: "%Y%m"}


def typed(time: pd.Index) -> pd.Index:
    """Dates and periods as such: PyMC stores those with a time zone or frequency as objects."""
    if time.inferred_type in ("date", "datetime"):
        return pd.DatetimeIndex(time)
    return pd.PeriodIndex(time) if time.inferred_type == "period" else time


def continue_time(time: pd.Index, periods: int) -> pd.Index:
    """The labels of the next periods; 1, 2, ... if `time` holds neither dates nor numbers."""
    time = typed(time)
    if isinstance(time, pd.PeriodIndex):
        if len(time) > 1 and time.freqstr.lstrip("0123456789") in ("D", "h", "min", "s"):
            return _continue_dates(time.to_timestamp(), periods).to_period(time.freq)
        return pd.period_range(time[-1] + 1, periods=periods, name="time")
    if isinstance(time, pd.DatetimeIndex) and len(time) > 1:
        return _continue_dates(time, periods)
    ahead = pd.RangeIndex(1, periods + 1, name="time")
    if not pd.api.types.is_numeric_dtype(time):
        return ahead
    if len(time) > 1 and (spelling := _INTEGER_FORMATS.get(len(str(time[-1])))):
        dates = pd.to_datetime(time.astype(str), format=spelling, errors="coerce")
        if dates.notna().all() and dates[0].year >= 1800 and dates[-1].year < 2100:
            return _continue_dates(dates, periods).strftime(spelling).astype(time.dtype)
    spacing = pd.Series(time).diff().mode()
    return pd.Index(time[-1] + ahead * (spacing[0] if len(spacing) else 1), dtype=time.dtype)


def _continue_dates(dates: pd.DatetimeIndex, periods: int) -> pd.DatetimeIndex:
    local = dates.tz_localize(None)
    spacing = pd.Series(dates[-_RECENT:]).diff().median()
    is_intraday = spacing < pd.Timedelta(hours=23)
    recent = local[local > local[-1] - _RECENT_WEEKS * _WEEK]
    slots = []
    if is_intraday and pd.Series(dates[-len(recent) :]).diff().nunique() > 1:
        slots = _trading_hours(recent)
    elif not is_intraday and spacing < 6 * _DAY:
        clock = local[-1] - local[-1].normalize()
        slots = [day * _DAY + clock for day in _trading_days(recent.normalize())]
    if not slots:
        last, step = (dates[-1], spacing) if is_intraday else _rhythm(dates[-_RECENT:], spacing)
        return pd.DatetimeIndex([last + n * step for n in range(1, periods + 1)], name="time")
    monday = local[-1].normalize() - local[-1].day_of_week * _DAY
    start = sum(monday + slot <= local[-1] for slot in slots)
    weeks, places = np.divmod(np.arange(start, start + periods), len(slots))
    offsets = pd.TimedeltaIndex(slots).as_unit("us")[places] + weeks.astype("timedelta64[W]")
    ahead = pd.DatetimeIndex(monday.as_unit("us") + offsets, name="time").as_unit(dates.unit)
    summer = np.ones(periods, dtype=bool)
    return ahead.tz_localize(dates.tz, ambiguous=summer, nonexistent="shift_forward")


def _trading_days(days: pd.DatetimeIndex) -> list[int]:
    """The weekdays on which the market is usually open; none if the data follow no week."""
    calendar = pd.date_range(days[0], days[-1])
    traded = pd.Series(calendar.isin(days), calendar.day_of_week)
    if len(calendar) < 21:
        if (len(days) <= 5 and traded.all()) or traded.mean() <= 0.5:
            return []
        return usual_week(set(days.day_of_week))
    week = []
    for day, record in traded.groupby(level=0):
        # Holidays never shut one weekday four times running, so the exchange has changed its week.
        is_new, is_dropped = record.iloc[-4:].all(), not record.iloc[-4:].any()
        if is_new or (record.mean() > 0.5 and not is_dropped):
            week.append(day)
    return (
        week
        if week and traded[traded.index.isin(week)].iloc[-4 * len(week) :].mean() > 0.65
        else []
    )


def usual_week(seen: set[int]) -> list[int]:
    """The trading days of the commonest week that holds these weekdays."""
    return sorted(next((week for week in _USUAL_WEEKS if seen <= week), range(7)))


def _trading_hours(stamps: pd.DatetimeIndex) -> list[pd.Timedelta]:
    """The usual times of the bars, counted from Monday's start; none if the data show none."""
    days = stamps.normalize()
    clocks = stamps - days
    if stamps[-1] - stamps[0] >= 2 * _WEEK:
        # Counted by weekday, since some markets open on Sunday night or close early on Friday.
        recent = stamps > stamps[-1] - 3 * _WEEK
        counts = (clocks + days.day_of_week * _DAY)[recent].value_counts()
        usual = counts[counts > 1]
        return sorted(usual.index) if usual.sum() > 0.7 * counts.sum() else []
    counts = clocks.value_counts()
    usual = counts[counts > max(1, counts.max() / 2)]
    if usual.sum() <= 0.7 * counts.sum():
        return []
    week = _trading_days(days.unique()) or usual_week(set(days.day_of_week))
    return sorted(day * _DAY + clock for day in week for clock in usual.index)


def _rhythm(dates: pd.DatetimeIndex, spacing: pd.Timedelta) -> tuple[pd.Timestamp, pd.DateOffset]:
    """The date that the last one stands for, had no holiday moved it, and the usual step."""
    last, days = dates[-1], round(spacing / _DAY)
    months = round(days / _DAYS_A_MONTH)
    if months and abs(days - _DAYS_A_MONTH * months) < 4:
        if (dates.day > 24).all():
            return last.replace(day=last.days_in_month), pd.offsets.MonthEnd(months)
        if (dates.day < 6).all():
            return last.replace(day=1), pd.offsets.MonthBegin(months)
        return last, pd.DateOffset(months=months)
    if days % 7 == 0:
        usual = pd.Series(dates.day_of_week).mode()[0]
        last += pd.DateOffset(days=int(usual - last.day_of_week + 3) % 7 - 3)
    return last, pd.DateOffset(days=days)
