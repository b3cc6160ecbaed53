"""Forecast dates follow the trading week that the data show."""

import pandas as pd
import pytest

from pymc_msgarch.trace.future_dates import continue_time


def trading(weekmask, end="2024-12-31", start="2024-01-14"):
    return pd.bdate_range(start, end, freq="C", weekmask=weekmask)


@pytest.mark.parametrize(
    "weekmask", ["1111100", "1111001", "1110011", "1111110", "1111111", "1010100", "1111000"]
)
@pytest.mark.parametrize(
    "label",
    [
        lambda days: days,
        lambda days: days.to_period("D"),
        lambda days: (days + pd.Timedelta(hours=16)).tz_localize("Asia/Jerusalem"),
        lambda days: days.strftime("%Y%m%d").astype(int),
    ],
)
def test_the_week_goes_on(weekmask, label):
    time = label(trading(weekmask))
    for end in range(100, 107):
        past = time[:end].delete([end - 20, end - 9])  # holidays
        assert list(continue_time(past, 40)) == list(time[end : end + 40])


def test_one_saturday_session_does_not_open_the_weekends():
    time = trading("1111100", "2024-06-28").union(pd.DatetimeIndex(["2024-05-18"]))
    assert list(continue_time(time, 3)) == list(pd.date_range("2024-07-01", periods=3))


def test_a_short_sample_gets_the_usual_week_that_holds_it():
    time = trading("1111001", "2024-06-27", "2024-06-17")
    assert list(continue_time(time, 3)) == list(pd.date_range("2024-06-30", periods=3))


def test_a_market_that_changed_its_week():
    time = trading("1111001", "2024-05-23").append(trading("1111100", "2024-06-27", "2024-05-27"))
    assert list(continue_time(time, 2).strftime("%a")) == ["Fri", "Mon"]


@pytest.mark.parametrize("days", [5, 40])
def test_intraday_bars_skip_nights_and_weekends(days):
    hours = pd.date_range("2024-01-01", periods=24 * 70, freq="h")
    time = hours[(hours.day_of_week < 5) & (hours.hour >= 10) & (hours.hour < 16)]
    end = 6 * days - 2
    assert list(continue_time(time[:end], 20)) == list(time[end : end + 20])
