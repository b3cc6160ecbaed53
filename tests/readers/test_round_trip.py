"""Random panels survive every combination of layout and spelling."""

import csv
import io
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from hypothesis import given, settings
from hypothesis import strategies as st

from pymc_msgarch.readers import read_returns

NAMES = ["AAPL", "BRK.B", "Nestlé", "NA", "7203", "S&P 500", "Smith, Jones", "LOW"]
DATE_FORMATS = [
    *("%Y-%m-%d", "%Y/%m/%d", "%Y%m%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%m/%d/%y", "%d.%m.%y"),
    *("%d %b %Y", "%d-%b-%y", "%b %d, %Y", "%A, %B %d, %Y", "%Y-%m-%dT16:00:00-05:00", "serial"),
]
NUMBER_STYLES = [(".", ""), (".", ","), (".", "'"), (",", ""), (",", "."), (",", "\u00a0")]


@st.composite
def panels(draw):
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    names = draw(st.lists(st.sampled_from(NAMES), min_size=1, max_size=4, unique=True))
    start = draw(st.dates(pd.Timestamp("1975-01-01").date(), pd.Timestamp("2024-01-01").date()))
    # Over a month long, so that some day exceeds 12 and shows the order of day and month.
    dates = pd.date_range(start, periods=30, freq=draw(st.sampled_from(["B", "W-FRI"])))
    steps = rng.normal(0, 0.03, (len(dates), len(names)))
    prices = (10 ** rng.uniform(0.5, 5, len(names)) * np.exp(steps.cumsum(axis=0))).round(2)
    for column in range(1, len(names)):
        prices[: rng.integers(0, 10), column] = np.nan
        prices[rng.integers(len(dates)), column] = np.nan
    return pd.DataFrame(prices, dates, names)


@st.composite
def files(draw, prices):
    date_format = draw(st.sampled_from(DATE_FORMATS))
    decimal, thousands = draw(st.sampled_from(NUMBER_STYLES))
    currency = draw(st.sampled_from(["{}", "${}", "{} €"]))
    missing = draw(st.sampled_from(["", "NA", "#N/A", "null", ".", "-"]))

    def day(date):
        serial = (date - pd.Timestamp("1899-12-30")).days
        return serial if date_format == "serial" else date.strftime(date_format)

    def number(value):
        digits = f"{value:,.2f}".translate({ord(","): thousands, ord("."): decimal})
        return missing if np.isnan(value) else currency.format(digits)

    layout = draw(st.sampled_from(["wide", "long", "folder"]))
    if layout == "wide":
        tables = {"all": [["Date", *prices]]}
        tables["all"] += [[day(date), *map(number, row)] for date, row in prices.iterrows()]
    elif layout == "long":
        tables = {"all": [["Ticker", "Date", "Close"]]}
        for name, column in prices.items():
            tables["all"] += [[name, day(date), number(value)] for date, value in column.items()]
    else:
        tables = {
            name: [["Date", "Close", "Adj Close"]]
            + [[day(date), number(value + 1), number(value)] for date, value in column.items()]
            for name, column in prices.items()
        }

    dialect = {
        "delimiter": draw(st.sampled_from(",;\t|")),
        "lineterminator": draw(st.sampled_from(["\n", "\r\n", "\r"])),
        "quoting": draw(st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])),
    }
    title = draw(st.sampled_from([[], [["Closing prices"], []]]))
    footer = draw(st.sampled_from([[], [[], ["Source: an exchange"]]]))
    encoding = draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    contents = {}
    for name, (header, *rows) in tables.items():
        rows.append([])
        shuffled = [rows[index] for index in rng.permutation(len(rows))]
        text = io.StringIO()
        csv.writer(text, **dialect).writerows([*title, header, *shuffled, *footer])
        contents[f"{name}.csv"] = text.getvalue().encode(encoding)
    return contents


@settings(max_examples=150, derandomize=True, deadline=None)
@given(st.data())
def test_round_trip(data):
    prices = data.draw(panels())
    with tempfile.TemporaryDirectory() as folder:
        for name, content in data.draw(files(prices)).items():
            (Path(folder) / name).write_bytes(content)
        returns = read_returns(folder, quiet=True)
    assert sorted(returns.columns) == sorted(prices.columns)
    assert list(returns.index) == list(prices.index[1:])
    expected = 100 * np.diff(np.log(prices), axis=0)
    np.testing.assert_allclose(returns[prices.columns], expected, atol=1e-9)
