"""Series whose forecasts need a word: ended, stale, halted, on other days, or just after a jump."""

import calendar
import json
import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pymc_msgarch.inputs.halts import halted, repeated
from pymc_msgarch.kernels.numerics.jit import Flags, Floats
from pymc_msgarch.trace.future_dates import typed, usual_week

_ENDED_AFTER = 10  # periods without a return, which is longer than any exchange's holiday
_RECENT_WEEKS, _FEWEST_TIMES = 12, 4  # holidays never shut one weekday four times running
_OFTEN = 0.15  # of the periods; more than another country's holidays take
_JUMP, _RECENT, _FEWEST = 20.0, 260, 20  # times the mean size of so many earlier returns
_RECORD = "troubles"


class Troubles(NamedTuple):
    """What is amiss at the end of the data. Series are named as text."""

    notes: dict[str, str]  # each continues a sentence that starts with the series
    ended: list[str]

    def have_ended(self, series: pd.Index) -> np.ndarray:
        """Whether each of these series has."""
        return series.map(str).isin(self.ended)

    def warn(self, names: Any, opening: str = "Series", link: str = "") -> None:
        """Give one warning for each note on these series."""
        by_note: dict[str, list[str]] = {}
        for name in map(str, names):
            if name in self.notes:
                by_note.setdefault(self.notes[name], []).append(f"'{name}'")
        for note, quoted in by_note.items():
            warnings.warn(f"{opening} {', '.join(quoted)}{link} {note}.", stacklevel=3)

    def as_attrs(self) -> dict[str, str]:
        """For a forecast, whose attributes outlast selecting and saving."""
        return {_RECORD: json.dumps(self)} if self.notes else {}

    @classmethod
    def from_attrs(cls, attrs: Any) -> "Troubles":
        return cls(*json.loads(attrs.get(_RECORD, "[{}, []]")))


def find_troubles(returns: pd.DataFrame, n_fitted: int | None = None) -> Troubles:
    """Of returns with time first. Periods in which no series has a return do not count.

    In a backtest, a series counts as ended only if it had ended within the first `n_fitted` rows.
    """
    if n_fitted is not None:
        whole, early = find_troubles(returns), find_troubles(returns.iloc[:n_fitted])
        return whole._replace(ended=[name for name in whole.ended if name in early.ended])
    returns = returns.dropna(how="all")
    time, values, troubles = typed(returns.index), returns.to_numpy(), Troubles({}, [])
    closed, still, weekdays = _closed_weekdays(returns), halted(values), _weekdays(time)
    repeats = repeated(values).sum(axis=0)
    for i, name in enumerate(map(str, returns.columns if len(returns) else ())):
        due = ~closed[i, weekdays]
        if ended := _ended(values[due, i], time[due]):
            troubles.ended.append(name)
        notes = [ended] if ended else [*_notes(values[due, i], still[due, i], time[due])]
        if repeats[i] and not ended:
            notes.append(f"repeats its price in {repeats[i]} periods, so its risk is unreliable")
        if closed[i].any() and not ended:
            days = ", ".join(calendar.day_name[int(day)] for day in np.flatnonzero(closed[i]))
            notes.append(f"does not trade on {days}, so its forecast for those days is zero")
        if notes:
            troubles.notes[name] = "; and it ".join(notes)
    return troubles


def _ended(values: Floats, time: pd.Index) -> str:
    """A note if the last gap is longer than a holiday, and than the series' regular gaps."""
    if not len(seen := np.flatnonzero(~np.isnan(values))):
        return "has no returns"
    regular = np.sort(np.diff(seen))[-_FEWEST_TIMES:][:1].sum() if len(seen) > _FEWEST_TIMES else 0
    if len(values) - 1 - seen[-1] > max(_ENDED_AFTER, 2 * regular):
        return f"has ended: its last return was at {_label(time[seen[-1]])}"
    return ""


def _notes(values: Floats, still: Flags, time: pd.Index) -> Iterator[str]:
    """On one series that has not ended, over the periods in which its market is open."""
    seen = np.flatnonzero(~np.isnan(values))
    if seen[-1] < len(values) - 1:
        yield (
            f"is stale: it has no return after {_label(time[seen[-1]])}, though the data run to "
            f"{_label(time[-1])}, so its risk misses the latest news"
        )
    elif not still[-1] and (ratio := _jump(values[seen][~still[seen]])):
        yield (
            f"has a newest return of {values[-1]:.4g}, {ratio:.0f} times its usual size, on which "
            "its risk rests; check the latest price"
        )
    gaps = np.diff(seen[seen >= len(values) - _RECENT]) - 1
    if (
        np.count_nonzero(gaps) >= _FEWEST_TIMES
        and (share := gaps.sum() / (gaps + 1).sum()) > _OFTEN
    ):
        yield f"lacks a return in {share:.0%} of the recent periods, but is forecast to move in all"
    if len(halt := np.flatnonzero(still)):
        yield (
            f"stood still for {len(halt)} periods, the last at {_label(time[halt[-1]])}, as when "
            "trading is halted, so its risk is unreliable"
        )


def trading_periods(returns: pd.DataFrame, later: pd.Index) -> Flags:
    """(N, H) whether each series' market is open in these later periods."""
    return ~_closed_weekdays(returns.dropna(how="all"))[:, _weekdays(typed(later))]


def _weekdays(time: pd.Index) -> Any:
    """Monday is 0; labels that are no dates count as an eighth day, which is never closed."""
    dated = isinstance(time, pd.DatetimeIndex | pd.PeriodIndex)
    return np.asarray(time.day_of_week) if dated else np.full(len(time), 7)


def _closed_weekdays(returns: pd.DataFrame) -> Flags:
    """(N, 8) the weekdays on which, in a series' last weeks, only the others had returns.

    Days of its usual week do not count: a Monday may lack a return only for want of Sunday's price.
    """
    time, closed = typed(returns.index), np.zeros((returns.shape[1], 8), bool)
    if not isinstance(time, pd.DatetimeIndex | pd.PeriodIndex):
        return closed
    dates = time.to_timestamp() if isinstance(time, pd.PeriodIndex) else time.tz_localize(None)
    days, weekdays = dates.to_numpy().astype("M8[D]").astype(np.int64), _weekdays(time)
    for own, seen in zip(closed, returns.notna().to_numpy().T, strict=True):
        if seen.any():
            first, last = days[seen][[0, -1]]
            recent = (days >= max(first, last - 7 * _RECENT_WEEKS)) & (days <= last)
            once = np.unique(days[recent], return_index=True)[1]
            own[:] = np.bincount(weekdays[recent][once], minlength=8) >= _FEWEST_TIMES
            own[usual_week(set(weekdays[recent & seen]))] = False
    return closed


def _jump(values: Floats) -> float:
    """The last value over the earlier ones' mean size, if that is a jump; else zero."""
    earlier = np.abs(values[-_RECENT - 1 : -1])
    ratio = abs(values[-1]) / earlier.mean() if np.count_nonzero(earlier) >= _FEWEST else 0.0
    return ratio if ratio > _JUMP else 0.0


def _label(period: Any) -> str:
    return str(period).removesuffix(" 00:00:00")
