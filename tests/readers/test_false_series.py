"""Columns that are no series, rows that are no period, and years that are not Gregorian."""

import numpy as np
import pandas as pd
import pytest

from tests.readers.expected import assert_panel, bars, notes, random_prices

PRICES = random_prices()


@pytest.mark.parametrize("newest_first", [False, True])
@pytest.mark.parametrize("counts", [np.arange(1, 41), np.arange(101, 141), np.r_[240:253, 1:28]])
def test_a_running_number_is_no_series(read, counts, newest_first):
    text = PRICES.assign(**{"nr tabeli": counts})[:: -1 if newest_first else 1].to_csv()
    returns = read(text)
    assert_panel(returns, PRICES)
    assert "ignored 'nr tabeli'" in notes(returns)


def test_a_running_number_can_be_asked_for(read):
    prices = PRICES.assign(C=np.arange(101, 141))
    assert_panel(read(prices.to_csv(), series=list("ABC")), prices)


def test_whole_prices_are_no_counter(read):
    prices = (10 * PRICES).round().astype(int)
    assert_panel(read(prices.to_csv()), prices)


def test_a_long_table_s_codes_are_no_counter(read):
    prices = random_prices(["1", "2", "3"]).rename_axis(columns="id")
    assert_panel(read(prices.stack().rename("Close").to_csv()), prices)


@pytest.mark.parametrize("shape", ["a fund's", "among many columns"])
def test_bars_under_unknown_headings_ask_for_the_column(read, shape):
    close = PRICES["A"]
    table = bars(close).drop(columns="Volume")
    if shape == "a fund's":
        table[:] = close.to_numpy()[:, None]
    else:
        table = table.join(1000 * random_prices("uvwxyz", seed=1))
    table.columns = ["Pembukaan", "Tertinggi", "Terendah", "Terakhir", *table.columns[4:]]
    text = table.assign(Perubahan=close.pct_change().map("{:.2%}".format))[1:].to_csv()
    with pytest.raises(ValueError, match="name the close with column="):
        read(text)
    assert_panel(read(text, column="Terakhir"), close[1:], ["Terakhir"])


def test_many_series_are_not_bars_by_chance(read):
    prices = random_prices([f"S{number}" for number in range(100)], periods=15)
    assert_panel(read(prices.to_csv()), prices)


@pytest.mark.parametrize(
    "spelling",
    [
        *("113/03/{}", "11303{}", "113年03月{}日", "民國113年3月{}日"),
        *("H31.4.{}", "R1.5.{}", "令和6年3月{}日", "令和元年5月{}日"),
        *("{}/03/2567", "1403/01/{}"),
    ],
)
def test_other_calendars_are_named(read, spelling):
    rows = "".join(f"{spelling.format(day)},5000,{100 + day}.5\n" for day in range(13, 19))
    with pytest.raises(ValueError, match=r"another calendar.*Taiwan.*Japan"):
        read("日期,volume,close\n" + rows)


def with_row(prices, days, change):
    date = prices.index[-1] + pd.Timedelta(days=days)
    return pd.concat([prices, (prices[-1:] + change).set_axis([date])]).rename_axis("Date")


@pytest.mark.parametrize(
    ("freq", "days", "change"),
    [("W-MON", 4, 0), ("W-MON", 3, 0.5), ("W-SUN", 5, 0), ("MS", 27, 0), ("MS", 9, 0.5)],
)
def test_the_latest_day_closes_the_last_bar(read, freq, days, change):
    prices = random_prices("A", freq=freq)
    returns = read(with_row(prices, days, change).to_csv())
    prices.iloc[-1] += change
    assert_panel(returns, prices)
    assert "within the last period" in notes(returns)


@pytest.mark.parametrize(
    ("freq", "days", "change"), [("W-FRI", 7, 0), ("W-FRI", 6, 0), ("W-FRI", 4, 0.5), ("D", 1, 0)]
)
def test_a_flat_or_short_last_period_is_kept(read, freq, days, change):
    prices = with_row(random_prices("A", freq=freq), days, change)
    assert_panel(read(prices.to_csv()), prices)
