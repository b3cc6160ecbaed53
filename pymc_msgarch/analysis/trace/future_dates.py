"""Continue a fit's time labels."""

import pandas as pd

_RECENT = 60
_DAYS_A_MONTH = 30.44


def typed(time: pd.Index) -> pd.Index:
    """Dates and periods as such: PyMC stores those with a time zone or frequency as objects."""
    if time.inferred_type in ("date", "datetime"):
        return pd.DatetimeIndex(time)
    return pd.PeriodIndex(time) if time.inferred_type == "period" else time


def continue_time(time: pd.Index, periods: int) -> pd.Index:
    """The labels of the next periods; 1, 2, ... if `time` holds neither dates nor numbers."""
    time = typed(time)
    if isinstance(time, pd.PeriodIndex):
        return pd.period_range(time[-1] + 1, periods=periods, name="time")
    if isinstance(time, pd.DatetimeIndex) and len(time) > 1:
        last, step = _rhythm(time[-_RECENT:])
        return pd.DatetimeIndex([last + n * step for n in range(1, periods + 1)], name="time")
    ahead = pd.RangeIndex(1, periods + 1, name="time")
    if not pd.api.types.is_numeric_dtype(time):
        return ahead
    spacing = pd.Series(time).diff().mode()
    return pd.Index(time[-1] + ahead * (spacing[0] if len(spacing) else 1), dtype=time.dtype)


def _rhythm(dates: pd.DatetimeIndex) -> tuple[pd.Timestamp, pd.DateOffset | pd.Timedelta]:
    """The date that the last one stands for, had no holiday moved it, and the usual step."""
    last, spacing = dates[-1], pd.Series(dates).diff().median()
    if spacing < pd.Timedelta(hours=23):
        return last, spacing
    days = round(spacing / pd.Timedelta(days=1))
    if days == 1 and len(dates) > 5 and (dates.day_of_week < 5).all():
        return last, pd.offsets.BusinessDay()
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
