"""Look-alikes, with invented numbers, of the files that data vendors hand out."""

import gzip
import zipfile

import numpy as np
import pandas as pd
import pytest

from pymc_msgarch.readers import read_returns, sources
from tests.readers.expected import assert_returns, notes

DAYS = "2024-03-14 2024-03-15"
WIDE = "Date,A,B\n2024-03-13,10,20\n2024-03-14,11,19\n2024-03-15,12,21\n"
YAHOO = """Date,Open,High,Low,Close,Adj Close,Volume
2024-03-12,null,null,null,null,null,null
2024-03-13,99,101,98,100,40.5,1000
2024-03-14,50,52,49,51,41.5,1200
2024-03-15,51,53,50,52,42.25,900
"""
FRENCH = """Made from a database of 2001.
Missing data are indicated by -99.99 or -999.

  Value Weighted Returns -- Monthly
,Farms,Toys ,RF
199011,   1.50, -99.99,  0.20
199012,  -2.25,   0.75,  0.21
199101,   0.50,  -1.00,  0.20

  Value Weighted Returns -- Annual
,Farms,Toys ,RF
  1990,  -7.50,   3.00,  2.40
  1991,  12.00,  -4.00,  2.50

Copyright 2001 A Library
"""


def test_yahoo_prefers_the_adjusted_close(read):
    returns = read(YAHOO, "ACME.csv")
    assert_returns(returns, DAYS, ACME=[40.5, 41.5, 42.25])
    assert "column='Adj Close'" in notes(returns)
    assert_returns(read(YAHOO, "ACME.csv", column="close"), DAYS, ACME=[100, 51, 52])


@pytest.mark.parametrize(
    "header",
    [
        "Price,Close,Close,Volume,Volume\nTicker,A,B,A,B\nDate,,,,",
        "Ticker,A,B,A,B\nPrice,Close,Close,Volume,Volume\nDate,,,,",
        "Price,Close,,Volume,\nTicker,A,B,A,B\nDate,,,,",
        ",A,B,A,B\nDates,PX_LAST,PX_LAST,PX_VOLUME,PX_VOLUME",
        "Index,A.Adjusted,B.Adjusted,A.Close,B.Close",
        "Date,Adj Close_A,Adj Close_B,Close_A,Close_B",
    ],
)
def test_fields_by_ticker(read, header):
    rows = "2024-03-13,10,20,5,6\n2024-03-14,11,19,7,8\n2024-03-15,12,21,9,9\n"
    assert_returns(read(f"{header}\n{rows}"), DAYS, A=[10, 11, 12], B=[20, 19, 21])


def test_a_caption_row_does_not_turn_fields_into_tickers(read):
    assert_returns(read("Day,Prices,,,,,\n" + YAHOO, "A.csv"), DAYS, A=[40.5, 41.5, 42.25])


def test_yfinance_with_one_ticker(read):
    text = "Price,Close,High\nTicker,A,A\nDate,,\n2024-03-13,10,11\n2024-03-14,11,12\n"
    assert_returns(read(text), "2024-03-14", A=[10, 11])


def test_stooq(read):
    text = (
        "Data,Otwarcie,Najwyzszy,Najnizszy,Zamkniecie,Wolumen\r\n"
        "2024-03-10,1,3,1,2.5,100\r\n2024-03-17,2,3,1,2.75,100\r\n"
    )
    assert_returns(read(text, "wig.csv"), "2024-03-17", wig=[2.5, 2.75])
    assert_returns(read(text, "wig.csv", frequency="W"), "2024-03-15", wig=[2.5, 2.75])


def test_investing(read):
    text = (
        '\ufeff"Date","Price","Open","High","Low","Vol.","Change %"\n'
        '"03/15/2024","1,012.50","1,001.00","1,020.00","990.00","1.2M","1.35%"\n'
        '"03/14/2024","999.00","1,001.00","1,020.00","990.00","","-0.10%"\n'
        '"03/13/2024","1,000.00","1,001.00","1,020.00","990.00","800K","0.20%"\n'
    )
    assert_returns(read(text, "index.csv"), DAYS, index=[1000, 999, 1012.5])


def test_fred_holiday_is_not_a_period(read):
    text = "DATE,RATE\n2024-03-12,1.10\n2024-03-13,.\n2024-03-14,1.12\n2024-03-15,1.11\n"
    assert_returns(read(text), DAYS, RATE=[1.10, 1.12, 1.11])


def test_ecb_archive(tmp_path):
    with zipfile.ZipFile(tmp_path / "rates.zip", "w") as archive:
        archive.writestr(
            "rates.csv",
            "Date,USD,OLD,JPY,\n2024-03-15,1.2,N/A,150,\n2024-03-14,1.1,N/A,151,\n"
            "2024-03-13,1.3,N/A,N/A,\n",
        )
        archive.writestr("__MACOSX/._rates.csv", "\0")
    returns = read_returns(tmp_path / "rates.zip")
    assert_returns(returns, DAYS, USD=[1.3, 1.1, 1.2], JPY=[np.nan, 151, 150])
    assert "ignored 'OLD'" in notes(returns)


@pytest.mark.parametrize(("heading", "a", "b"), [("symbol", "NA", "B"), ("PERMNO", "101", "102")])
def test_long_file(read, heading, a, b):
    quotes = [(a, 13, 10), (b, 14, 19), (a, 14, 11), (a, 15, 12), (b, 15, 21)]
    rows = [f"{name},2024-03-{day} 00:00:00+00:00,7,{price}" for name, day, price in quotes]
    returns = read("\n".join([f"{heading},date,close,adjClose", *rows]))
    assert_returns(returns, DAYS, **{a: [10, 11, 12], b: [np.nan, 19, 21]})


def test_french_library(read):
    monthly = read(FRENCH)
    assert list(monthly.columns) == ["Farms", "Toys", "RF"]
    assert list(monthly.index.strftime("%F")) == ["1990-11-30", "1990-12-31", "1991-01-31"]
    np.testing.assert_array_equal(monthly["Toys"], [np.nan, 0.75, -1])
    assert "table 1 of 2" in notes(monthly)
    for table in (2, "annual"):
        assert list(read(FRENCH, table=table)["Farms"]) == [-7.5, 12]
    with pytest.raises(ValueError, match="must pick one of"):
        read(FRENCH, table="Weighted")


def test_folder_and_list_of_files(tmp_path):
    (tmp_path / "A.csv").write_text(YAHOO)
    (tmp_path / "B.csv.gz").write_bytes(gzip.compress(b"2024-03-14,19\n2024-03-15,21\n"))
    (tmp_path / "chart.png").write_bytes(b"")
    a, b = [40.5, 41.5, 42.25], [np.nan, 19, 21]
    returns = read_returns(tmp_path)
    assert_returns(returns, DAYS, A=a, B=b)
    assert "skipped 'chart.png'" in notes(returns)
    assert_returns(read_returns([tmp_path / "B.csv.gz", tmp_path / "A.csv"]), DAYS, B=b, A=a)


def test_an_update_continues_a_series_unless_it_disagrees(tmp_path):
    (tmp_path / "1.csv").write_text("Date,A\n2024-03-13,10\n2024-03-14,11\n")
    (tmp_path / "2.csv").write_text("Date,A\n2024-03-14,11\n2024-03-15,12\n")
    assert_returns(read_returns(tmp_path), DAYS, A=[10, 11, 12])
    (tmp_path / "2.csv").write_text("Date,A\n2024-03-14,11.5\n2024-03-15,12\n")
    with pytest.raises(ValueError, match=r"2\.csv: 'A' has another value on 2024-03-14"):
        read_returns(tmp_path)
    assert_returns(read_returns(tmp_path, duplicates="last"), DAYS, A=[10, 11.5, 12])


@pytest.mark.parametrize("two_levels", [False, True])
@pytest.mark.parametrize(("method", "engine"), [("excel", "openpyxl"), ("parquet", "pyarrow")])
def test_typed_formats(tmp_path, method, engine, two_levels):
    pytest.importorskip(engine)
    prices = {"A": [0.999, 1.0, 1.001], "B": [np.nan, 1999, 2001]}
    frame = pd.DataFrame(prices, pd.date_range("2024-03-13", periods=3))
    if two_levels:
        frame = pd.concat({"Close": frame, "Open": frame + 1}, axis=1, names=["Price", "Ticker"])
    path = tmp_path / ("prices.xlsx" if method == "excel" else "prices.parquet")
    getattr(frame, f"to_{method}")(path)
    assert_returns(read_returns(path), DAYS, **prices)
    path.write_bytes(path.read_bytes()[:200])
    with pytest.raises(ValueError, match=r"damaged|cannot be unpacked"):
        read_returns(path)


def test_sheets_without_a_table_are_passed_over(tmp_path):
    pytest.importorskip("openpyxl")
    frame = pd.DataFrame({"A": [10, 11, 12]}, pd.date_range("2024-03-13", periods=3))
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        pd.DataFrame({"About": ["Prices"]}).to_excel(book, sheet_name="Notes", index=False)
        frame.to_excel(book, sheet_name="Old")
        (frame + 1).to_excel(book, sheet_name="New")
    assert_returns(read_returns(tmp_path / "book.xlsx"), DAYS, A=[10, 11, 12])
    assert_returns(read_returns(tmp_path / "book.xlsx", table="New"), DAYS, A=[11, 12, 13])


def test_size_limit_counts_unpacked_bytes(read, monkeypatch):
    monkeypatch.setattr(sources, "MAX_BYTES", 1000)
    with pytest.raises(ValueError, match="larger than the limit"):
        read(gzip.compress(WIDE.encode() + b"\n" * 2000), "prices.csv.gz")


def test_decisions_are_printed_unless_quiet(tmp_path, capsys):
    (tmp_path / "A.csv").write_text(YAHOO)
    read_returns(tmp_path / "A.csv", quiet=True)
    assert capsys.readouterr().err == ""
    read_returns(tmp_path / "A.csv")
    assert "kind='prices'" in capsys.readouterr().err
