"""Untidy files read like clean ones; ambiguous or faulty ones name the row and the remedy."""

import numpy as np
import pandas as pd
import pytest

from tests.readers.expected import assert_returns, notes

HEADER, ROWS = "Date,A,B\n", ["2024-03-13,10,20\n", "2024-03-14,11,19\n", "2024-03-15,12,21\n"]
BODY = "".join(ROWS)
CLEAN = HEADER + BODY
DAYS = "2024-03-14 2024-03-15"
LONG = "date,name,value\n" + "".join(
    f"2024-03-{day},{name},{day}\n" for name in "AB" for day in (13, 14, 15)
)


@pytest.mark.parametrize(
    "text",
    [
        "Prices, weekly\nExported,2024-04-01\n\n" + CLEAN,
        "2024-04-01\n" + CLEAN,
        "sep=;\n" + CLEAN.replace(",", ";"),
        CLEAN.replace(",", "   "),
        HEADER + ",USD,USD\n" + BODY,
        CLEAN + "Total,33,60\nSource: a vendor, 2024\n",
        HEADER + ROWS[0] + ",,\n" + HEADER + ROWS[1] + ROWS[2],
        CLEAN + ROWS[1],
        "A,B\n" + BODY,
        ",Date,A,B\n" + "".join(f"{number},{row}" for number, row in enumerate(ROWS)),
        "Date,A,B,Year\n" + BODY.replace("\n", ",2024\n"),
        "Date,A,B,Remark\n" + BODY.replace("\n", ",fine\n"),
        CLEAN.replace(",11,", ",\uff11\uff11,"),
        CLEAN.encode("utf-16-le"),
        HEADER + "".join(f"{row[:10].replace('-', '')}.0{row[10:]}" for row in ROWS),
    ],
)
def test_reads_like_the_clean_file(read, text):
    assert_returns(read(text), DAYS, A=[10, 11, 12], B=[20, 19, 21])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        (HEADER, "no rows of data"),
        ("<!DOCTYPE html><p>Too many requests", "web page"),
        ("A,B\n1.5,2.5\n1.6,2.4\n", "no column of dates"),
        ("A,B\n2001,2.5\n1999,2.4\n2003,2.6\n", "no column of dates"),
        ("Name,2024-03-13,2024-03-14,2024-03-15\nA,1,2,3\n", "transpose"),
        (BODY, "no heading"),
        (CLEAN + "2024-03-16,-1,22\n", "row 5: the price of 'A' is -1"),
        ("Date,A,B\n2024-03-13,1.5 GBp,20\n2024-03-14,1.6 GBp,19\n", "row 2: '1.5 GBp'"),
        (HEADER + ROWS[0] + "Page 2\n" + HEADER + ROWS[1], "row 3: a second table"),
        (CLEAN.replace("2024-03-13", "2O24-03-13"), "row 2: '2O24-03-13' is not a date"),
        (CLEAN.replace("2024-03-14", "soon"), "row 3: 'soon' is not a date"),
        (CLEAN.replace("2024-03-15", ""), "row 4: '' is not a date"),
        (CLEAN.replace("03-14", "02-30"), "row 3: '2024-02-30' is not a valid date"),
        (CLEAN.replace("2024-03-14", "2024"), "row 3: '2024' is not the same sort"),
        ("Date,A\n13/03/2024,1\n03/14/2024,2\n", "row 3 is no date day first.*row 2"),
        (CLEAN.replace(",11,", ",about 11,"), "row 3: 'about 11' in column 'A'.*missing="),
        (CLEAN.replace(",11,", ",inf,"), "row 3: 'inf'"),
        (CLEAN.replace(",11,", ",1e999,"), "row 3: '1e999'"),
        (CLEAN.replace(",11,", ",1 1,"), "row 3: '1 1'"),
        (CLEAN.replace(",11,", ",1,100,"), "row 3: 4 cells under 3 headings"),
        (CLEAN.replace(",11,", ","), "row 3: only 2 cells"),
        (CLEAN.replace(",11,", ',"11,'), "row 3: a quotation mark"),
        (CLEAN.replace(",11,", ",$11,").replace(",12,", ",€12,"), "row 4: 'A' is in €"),
        ("Date,A\n2024-03-13,-1.2%\n2024-03-14,0.012\n", "row 3: 'A' is in plain numbers"),
        ("Date;A\n2024-03-13;1.5\n2024-03-14;1,5\n", "row 3: .*different decimal marks"),
        (CLEAN.replace("B", "A"), "several columns are headed 'A'"),
        ("Date,A,Paid,B\n2024-03-13,1,2024-04-01,2\n2024-03-14,1,2024-04-01,2", "second calendar"),
        (LONG.replace("14,A", "14,a"), "row 3: 'a' looks like a misspelling of 'A'"),
        (LONG.replace("14,A", "14,<b>A</b>"), "row 3: .* looks like a misspelling of 'A'"),
        (LONG.replace("14,A", "14,"), "row 3: the series has no name"),
        ("Date,Open,Close\n2024-03-13,1,\n2024-03-14,1.1,\n", "'Close' has no numbers"),
        ("Date,Open,High\n2024-03-13,1,2\n2024-03-14,1,2\n", "give column="),
        ("Date,A\n2024-03-13,4.1%\n2024-03-14,4.2%\n", "neither prices nor returns"),
        ("Date,A,B\n2024-03-13,100,-1\n2024-03-14,101,2\n", "'A' look like prices but 'B'"),
        (bytes(range(32)) * 9, "not plain text.*encoding="),
    ],
)
def test_faults_are_named(read, text, message):
    with pytest.raises(ValueError, match=message):
        read(text)


@pytest.mark.parametrize(
    ("text", "message", "option", "dates", "prices"),
    [
        (
            "Date,A\n01/02/2024,10\n01/03/2024,11\n",
            r"row 2: '01/02/2024' could be 2024-02-01 \(date_order='dmy'\)",
            {"date_order": "mdy"},
            "2024-01-03",
            [10, 11],
        ),
        (
            "Date;A\n2024-03-13;999\n2024-03-14;1.001\n",
            "row 3: '1.001' .*decimal=",
            {"decimal": ","},
            "2024-03-14",
            [999, 1001],
        ),
        (
            "Date,A\n2024-03-13,10\n2024-03-14,11\n2024-03-13,12\n",
            "row 4: 'A' is 12 on 2024-03-13, but 10 in row 2; give duplicates=",
            {"duplicates": "last"},
            "2024-03-14",
            [12, 11],
        ),
        (
            "Date,A\n2024-03-12,10\n2024-03-13,0\n2024-03-14,11\n2024-03-15,12\n",
            "row 3: the price of 'A' is 0.*non_positive=",
            {"non_positive": "missing"},
            "2024-03-13 " + DAYS,
            [10, np.nan, 11, 12],
        ),
        (
            "Date,A\n2024.073,10\n2024.074,11\n",
            "date_format=",
            {"date_format": "%Y.%j"},
            "2024-03-14",
            [10, 11],
        ),
        (
            "Date,A\n2024-03-13,0.5\n2024-03-14,1.5\n",
            "kind=",
            {"kind": "prices"},
            "2024-03-14",
            [0.5, 1.5],
        ),
    ],
)
def test_the_option_named_settles_it(read, text, message, option, dates, prices):
    with pytest.raises(ValueError, match=message):
        read(text)
    assert_returns(read(text, **option), dates, A=prices)


@pytest.mark.parametrize(
    ("heading", "name", "encoding"),
    [
        ("Date", "Nestlé", "cp1252"),
        ("Data", "Spółka Węglowa", "cp1250"),
        ("Дата", "Газ", "cp1251"),
        ("Date", "Газпром", "cp1251"),
        ("日期", "茅台", "gbk"),
        ("年月", "米ドル相場（月平均）", "cp932"),  # noqa: RUF001
        ("기준일", "삼성전자", "cp949"),
    ],
)
def test_code_pages_that_the_text_gives_away(read, heading, name, encoding):
    returns = read(f"{heading},{name},B\n{BODY}".encode(encoding))
    assert list(returns.columns) == [name, "B"]


def test_the_encoding_is_noted_and_can_be_given(read):
    text = f"Date,Τράπεζα,B\n{BODY}"
    assert "encoding='utf-8'" in notes(read(text))
    returns = read(text.encode("cp1253"), encoding="cp1253")
    assert list(returns.columns) == ["Τράπεζα", "B"]
    assert "encoding='cp1253'" in notes(returns)
    with pytest.raises(ValueError, match="row 1: not utf-8 text"):
        read(text.encode("cp1253"), encoding="utf-8")


@pytest.mark.parametrize("names", [["LOW", "A"], ["7203", "6758"], ["USD", "EUR"], ["NA", "B"]])
def test_tickers_that_resemble_something_else(read, names):
    assert list(read(f"Date,{','.join(names)}\n{BODY}").columns) == names


@pytest.mark.parametrize(
    ("stamps", "option", "day"),
    [
        ("2024-03-{}T00:00:00+09:00", {}, "2024-03-14"),
        ("2024-03-{} 16:00:00-05:00", {}, "2024-03-14"),
        ("2024-03-{} 19:00:00-05:00", {}, "2024-03-15"),  # midnight in UTC
        ("2024-03-{}T15:00:00Z", {"timezone": "Asia/Tokyo"}, "2024-03-15"),
        ("3/{}/2024 4:00 PM", {}, "2024-03-14"),
        ("2024-03-14 {}:30", {}, "2024-03-14T14:30"),
    ],
)
def test_time_stamps(read, stamps, option, day):
    text = f"Date,A\n{stamps.format(13)},10\n{stamps.format(14)},11\n"
    assert_returns(read(text, **option), day, A=[10, 11])


def test_returns_pass_through(read):
    returns = read("Date;A\n2024-03-13;(1,5%)\n2024-03-14;+2 %\n2024-03-15;\u22120,25%\n")
    assert list(returns["A"]) == [-1.5, 2, -0.25]
    assert "kind='returns'" in notes(returns)


def as_csv(**columns):
    frame = pd.DataFrame(columns)
    return frame.set_index(pd.bdate_range("2024-01-01", periods=len(frame))).to_csv()


def test_gross_returns_and_spreads_are_not_guessed(read):
    noise = np.random.default_rng(0).normal(size=200)
    for values in (1 + noise / 100, np.sin(np.arange(200) / 20)):
        with pytest.raises(ValueError, match="neither prices nor returns"):
            read(as_csv(A=values))


def test_candles_under_unknown_headings_are_not_four_series(read):
    close = 100 + np.random.default_rng(0).normal(size=41).cumsum()
    pairs = np.array([close[:-1], close[1:]])
    text = as_csv(w=pairs[0], x=pairs.max(0) + 0.1, y=pairs.min(0) - 0.1, z=pairs[1])
    with pytest.raises(ValueError, match="open, high, low and close"):
        read(text)
    np.testing.assert_allclose(read(text, column="z")["z"], 100 * np.diff(np.log(close[1:])))


def test_series_picks_and_orders(read):
    assert_returns(read(CLEAN, series=["B", "A"]), DAYS, B=[20, 19, 21], A=[10, 11, 12])
    assert_returns(read(CLEAN.replace(",11,", ",x,"), series="B"), DAYS, B=[20, 19, 21])
    with pytest.raises(ValueError, match="'C' not found among 'A', 'B'"):
        read(LONG, series=["C"])


@pytest.mark.parametrize(
    "option",
    [
        {"kind": "price"},
        {"frequency": "fortnight"},
        {"encoding": "martian"},
        {"separator": "ab"},
        {"compounding": "log"},
        {"column": "C"},
        {"date_column": "When"},
        {"table": 0},
        {"timezone": "UTC"},
    ],
)
def test_options_that_cannot_apply_are_refused(read, option):
    with pytest.raises(ValueError, match=next(iter(option))):
        read(CLEAN, **option)
