"""Random panels survive every combination of layout and spelling."""

import csv
import io
import tempfile
from itertools import chain, zip_longest
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from pymc_msgarch.readers import read_returns
from tests.readers.expected import bars

NAMES = ["AAPL", "BRK.B", "Nestlé", "NA", "7203", "S&P 500", "Smith, Jones", "LOW"]
CODES = ["009801", "600519", "7203", "00700", "14593"]
DATE_FORMATS = [
    *("%Y-%m-%d", "%Y/%m/%d", "%Y%m%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%m/%d/%y", "%d.%m.%y"),
    *("%d %b %Y", "%d-%b-%y", "%b %d, %Y", "%A, %B %d, %Y", "%Y-%m-%dT16:00:00-05:00", "serial"),
]
DATE_FORMATS += [f"unix {10**digits}" for digits in (0, 3, 6, 9)]
ZONES = ["Europe/London", "America/New_York", "Asia/Tokyo", "Europe/Berlin"]
LAYOUTS = [
    *("wide", "long", "folder", "side by side", "captioned blocks", "header rows", "field rows"),
    *("codes", "clock column", "no header", "monthly files", "segments", "zones"),
]
NUMBER_STYLES = [(".", ""), (".", ","), (".", "'"), (",", ""), (",", "."), (",", "\u00a0")]


@st.composite
def panels(draw, layout):
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    names = CODES if layout == "codes" else NAMES
    names = draw(st.lists(st.sampled_from(names), min_size=1, max_size=4, unique=True))
    assume(names not in (["LOW"], ["NA"]))  # alone, they are a field and a missing name
    start = draw(st.dates(pd.Timestamp("1975-01-01").date(), pd.Timestamp("2024-01-01").date()))
    # Over a month long, so that some day exceeds 12 and shows the order of day and month.
    dates = pd.date_range(start, periods=30, freq=draw(st.sampled_from(["B", "W-FRI"])))
    if layout == "clock column":
        dates = pd.date_range(start, periods=100, freq="8h")
    elif layout == "zones":
        dates = pd.bdate_range(start, periods=30)
    steps = rng.normal(0, 0.03, (len(dates), len(names)))
    prices = (10 ** rng.uniform(0.5, 5, len(names)) * np.exp(steps.cumsum(axis=0))).round(2)
    for column in range(1, len(names)):
        prices[: rng.integers(0, 10), column] = np.nan
        prices[rng.integers(len(dates)), column] = np.nan
    return pd.DataFrame(prices, dates, names)


def arrange(layout, prices, day, number):
    """For each file, its header rows and its rows of data."""
    if layout in ("wide", "header rows", "field rows"):
        count = prices.shape[1]
        header = {
            "wide": [["Date", *prices]],
            "header rows": [
                ["Name", *(f"{name} PLC" for name in prices)],
                ["Code", *prices],
                ["CURRENCY", *["U$", "£", "E", "U$"][:count]],
            ],
            "field rows": [
                ["", *prices],
                [""] + ["Last Price"] * count,
                ["Dates"] + ["PX_LAST"] * count,
            ],
        }[layout]
        return {
            "all": (header, [[day(date), *map(number, row)] for date, row in prices.iterrows()])
        }
    quotes = [(name, date, number(x)) for name, own in prices.items() for date, x in own.items()]
    if layout in ("long", "codes"):
        header = ["Ticker" if layout == "long" else "Koodi", "Date", "Close"]
        return {"all": ([header], [[name, day(date), x] for name, date, x in quotes])}
    if layout == "clock column":
        rows = [[name, day(date.normalize()), f"{date:%H:%M}", x] for name, date, x in quotes]
        return {"all": ([["Ticker", "Date", "Time", "Close"]], rows)}
    if layout == "zones":
        zones = dict(zip(prices, ZONES, strict=False))
        rows = [[n, str(date.tz_localize(zones[n]).tz_convert("UTC")), x] for n, date, x in quotes]
        return {"all": ([["Ticker", "Date", "Close"]], rows)}
    if layout in ("side by side", "captioned blocks"):
        blocks = [
            [[day(date), number(x)] for date, x in own.dropna().items()]
            for _, own in prices.items()
        ]
        rows = [list(chain(*cells)) for cells in zip_longest(*blocks, fillvalue=["", ""])]
        header = [[cell for name in prices for cell in ("Date", name)]]
        if layout == "captioned blocks":
            header = [
                [cell for name in prices for cell in (name, "")],
                ["Date", "Last"] * len(blocks),
            ]
        return {next(iter(prices)): (header, rows)}
    tables = {}
    for name, own in prices.items():
        if layout == "no header":
            table = bars(own.dropna()).drop(columns="Volume")
            tables[name] = [], [[day(date), *map(number, row)] for date, row in table.iterrows()]
            continue
        for date, x in own.dropna().items() if layout == "monthly files" else own.items():
            stem = f"{name}-{date:%Y-%m}" if layout == "monthly files" else name
            segment = ["Series", "EQ"] if layout == "segments" else ["Remark", ""]
            _, rows = tables.setdefault(stem, ([["Date", segment[0], "Close", "Adj Close"]], []))
            rows.append([day(date), segment[1], number(x + 1), number(x)])
    return tables


@st.composite
def files(draw, layout, prices):
    # A month of weekly prices is too short to show the order of day and month.
    date_format = "%Y-%m-%d" if layout == "monthly files" else draw(st.sampled_from(DATE_FORMATS))
    if layout == "clock column":
        date_format = date_format.partition("T16")[0]
    decimal, thousands = draw(st.sampled_from(NUMBER_STYLES))
    currency = draw(st.sampled_from(["{}", "${}", "{} €"]))
    missing = draw(st.sampled_from(["", "NA", "#N/A", "null", ".", "-"]))
    is_workbook = draw(st.integers(0, 5)) == 5

    def day(date):
        if date_format.startswith("unix"):
            return int(date.timestamp()) * int(date_format.split()[1])
        if is_workbook:
            return date.to_pydatetime()
        serial = (date - pd.Timestamp("1899-12-30")).days
        return serial if date_format == "serial" else date.strftime(date_format)

    def number(value):
        digits = f"{value:,.2f}".translate({ord(","): thousands, ord("."): decimal})
        return missing if np.isnan(value) else value if is_workbook else currency.format(digits)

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
    for name, (header, rows) in arrange(layout, prices, day, number).items():
        rows.append([])
        shuffled = [rows[index] for index in rng.permutation(len(rows))]
        if layout in ("no header", "header rows"):
            shuffled = rows[::-1]  # numbers without a heading are dates only if in order
        lines = [*title, *header, *shuffled, *footer]
        if is_workbook:
            book = io.BytesIO()
            cells = pd.DataFrame([dict(enumerate(line)) for line in lines], dtype=object)
            cells.to_excel(book, header=False, index=False)
            contents[f"{name}.xlsx"] = book.getvalue()
        else:
            text = io.StringIO()
            csv.writer(text, **dialect).writerows(lines)
            contents[f"{name}.csv"] = text.getvalue().encode(encoding)
    return contents


@pytest.mark.parametrize("layout", LAYOUTS)
@settings(max_examples=20, derandomize=True, deadline=None)
@given(data=st.data())
def test_round_trip(layout, data):
    prices = data.draw(panels(layout))
    with tempfile.TemporaryDirectory() as folder:
        for name, content in data.draw(files(layout, prices)).items():
            (Path(folder) / name).write_bytes(content)
        returns = read_returns(folder, quiet=True)
    assert sorted(returns.columns) == sorted(prices.columns)
    assert list(returns.index) == list(prices.index[1:])
    expected = 100 * np.diff(np.log(prices), axis=0)
    np.testing.assert_allclose(returns[prices.columns], expected, atol=1e-9)
