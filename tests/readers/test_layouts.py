"""Exports whose series, names or times are not where a plain table has them."""

import numpy as np
import pandas as pd
import pytest

from pymc_msgarch.readers import read_returns
from tests.readers.expected import assert_panel, bars, notes, random_prices

PRICES = random_prices("AB")
STAGGERED = pd.concat(
    [
        random_prices("A", 30),
        random_prices("B", 45, "2023-01-23", seed=1),
        random_prices("C", 20, "2023-01-09", seed=2),
    ],
    axis=1,
    sort=True,
)


def side_by_side(block, spelling="%Y-%m-%d"):
    """Rows of `STAGGERED`, with the cells of each series arranged as in `block`."""
    parts = [
        pd.Series(
            [block.format(day=day.strftime(spelling), price=x, name=name) for day, x in own.items()]
        )
        for name, own in ((name, column.dropna()) for name, column in STAGGERED.items())
    ]
    lines = pd.concat(parts, axis=1).fillna("," * block.count(",")).agg(",".join, axis=1)
    return "\n".join(lines)


@pytest.mark.parametrize("spelling", ["%Y-%m-%d", "%d.%m.%Y", "%Y%m%d"])
@pytest.mark.parametrize(
    ("header", "block"),
    [
        ("A,,,B,,,C,,\nDate,PX_LAST,,Date,PX_LAST,,Date,PX_LAST,", "{day},{price},"),
        (",A,,B,,C\nDatum,Schluss,Datum,Schluss,Datum,Schluss", "{day},{price}"),
        ("A,,B,,C,\nUSD,,EUR,,JPY,\nDate,Mid,Date,Mid,Date,Mid", "{day},{price}"),
        ("Security,A,Security,B,Security,C\nDate,Last,Date,Last,Date,Last", "{day},{price}"),
        ("A,,,B,,,C,,\n" + ",".join(["Date,Volume,Close"] * 3), "{day},77,{price}"),
        ("A,,,B,,,C,,\nDate,Last,a,Date,Last,b,Date,Last,c", "{day},{price},fine"),
        ("A,,B,,C,", "{day},{price}"),
        ("Date,A,Date,B,Date,C", "{day},{price}"),
        ("Date,A,Date.1,B,Date.2,C", "{day},{price}"),
        ("Date A,A,Date B,B,Date C,C", "{day},{price}"),
        ("Päivä,A,Päivä,B,Päivä,C", "{day},{price}"),
        (",A,,B,,C", "{day},{price}"),
        ("A,Date,B,Date,C,Date", "{price},{day}"),
        (",".join(["Ticker,Date,Close"] * 3), "{name},{day},{price}"),
    ],
)
def test_series_side_by_side_keep_their_own_dates(read, header, block, spelling):
    assert_panel(read(f"{header}\n{side_by_side(block, spelling)}"), STAGGERED)


def test_options_apply_to_every_block(read):
    text = "Date,A,Date,B,Date,C\n" + side_by_side("{day},{price}")
    assert_panel(read(text, date_column="Date", series="B"), STAGGERED["B"].dropna())


def test_blocks_dated_by_serial_numbers_under_any_heading(read):
    serial = STAGGERED.set_axis((STAGGERED.index - pd.Timestamp("1899-12-30")).days.rename("Dato"))
    blocks = [own.dropna().reset_index().astype(object) for _, own in serial.items()]
    assert_panel(read(pd.concat(blocks, axis=1).to_csv(index=False)), STAGGERED)


def test_a_block_without_values_lends_no_dates(read):
    close = STAGGERED["B"].dropna()
    blocks = [PRICES["A"].reset_index().assign(A="#N/A"), close.reset_index()]
    returns = read(pd.concat(blocks, axis=1).to_csv(index=False))
    assert_panel(returns, close)
    assert "dates without values" in notes(returns)


def test_blocks_without_names_ask_for_them(read):
    text = ",".join(["Date,Close"] * 3) + "\n" + side_by_side("{day},{price}")
    with pytest.raises(ValueError, match="add a row above the header"):
        read(text)
    assert_panel(read("A,,B,,C,\n" + text), STAGGERED)


@pytest.mark.parametrize(
    ("heading", "spelling"),
    [
        ("<TIME>", "%H:%M:%S"),
        ("Klo", "%I:%M %p"),
        ("<TIME>", "%H%M%S"),
        ("Klo", "%H%M"),
        ("Zeit", "%H:%M Uhr"),
    ],
)
@pytest.mark.parametrize("day", ["%Y.%m.%d", "%Y%m%d"])
def test_times_in_a_column_of_their_own(read, heading, spelling, day):
    prices = random_prices("A", 120, freq="4h")
    table = bars(prices["A"]).set_axis(prices.index.strftime(day).rename("<DATE>"))
    table.insert(0, heading, prices.index.strftime(spelling))
    assert_panel(read(table.to_csv(sep="\t"), "A.csv"), prices)


@pytest.mark.parametrize(
    "header",
    [
        "Name,Alfa,Bravo\nCode,A,B\nCURRENCY,U$,£",
        "Name,A,B\nWährung,SK,NK",
        "Nom,A,B\nCotation,U$,SF",
        ",A,B\n,Last Price,Fund value\nDates,PX_LAST,FUND_NET_ASSET_VAL",
        "Code,A,B\nSector,Banks,Steel\nUnit,USD,USD",
        "Ticker,A,B\nName of share class,Ordinary,Preferred",
        "Ticker,A,B\nDate,USD,EUR",
        ",A,B\n,U$,£\n,(close),(close)",
        ",A,B\n,Last Price,Last Price\nDates,PX_LAST,PX_LAST",
        ",A,B\n,USD,GBP\n,Mid Price,Mid Price\nDates,PX_MID,PX_MID",
        "Ticker,A,B\nField,Close,Close\nCurrency,USD,EUR",
    ],
)
def test_several_header_rows(read, header):
    assert_panel(read(f"{header}\n{PRICES.to_csv(header=False, date_format='%d/%m/%Y')}"), PRICES)


def test_three_header_rows_over_several_fields(read):
    header = ",A,,B,\n,Volume,Last Price,Volume,Last Price\nDates" + ",PX_VOLUME,PX_LAST" * 2
    body = PRICES.assign(x=7, y=9)[["x", "A", "y", "B"]].to_csv(header=False)
    assert_panel(read(f"{header}\n{body}"), PRICES)


@pytest.mark.parametrize(
    "order", ["Open High Low Close Volume", "Low High Open Close", "Volume Close High Low Open"]
)
@pytest.mark.parametrize("step", [1, -1])
def test_bars_without_a_header(read, order, step):
    text = bars(PRICES["A"])[order.split()][::step].to_csv(header=False, sep="\t")
    returns = read(text, "A.csv")
    assert_panel(returns, PRICES["A"])
    assert "no header: assumed" in notes(returns)


def test_four_series_without_a_header_are_not_bars(read):
    panel = random_prices("ABCD") / 100 + [50, 52, 48, 51]
    with pytest.raises(ValueError, match="no heading"):
        read(panel.to_csv(header=False))


def coded(codes, headings):
    parts = {
        code: bars(PRICES[name])[["Open", "Close"]] for code, name in zip(codes, "AB", strict=False)
    }
    return ",".join(headings) + "\n" + pd.concat(parts).to_csv(header=False)


@pytest.mark.parametrize(
    "codes", [["009801", "609802"], ["7203", "1928"], ["10107", "14593"], ["600519.SH", "1.SZ"]]
)
@pytest.mark.parametrize("count", [1, 2])
def test_codes_name_the_series_under_any_heading(read, codes, count):
    codes, prices = codes[:count], PRICES.iloc[:, :count]
    assert_panel(read(coded(codes, ["Stkcd", "Trddt", "Opnprc", "Clsprc"])), prices, codes)
    assert_panel(read(coded(codes, ["Koodi", "Date", "Open", "Close"])), prices, codes)
    unknown = coded(codes, ["Koodi", "Päivä", "Avaus", "Päätös"])
    with pytest.raises(ValueError, match="which of 'Avaus', 'Päätös' to read; give column="):
        read(unknown)
    assert_panel(read(unknown, column="Päätös"), prices, codes)
    assert_panel(read(unknown.replace("-", ""), column="Päätös"), prices, codes)


def test_a_coded_series_still_answers_to_its_file_s_name(read):
    text = coded(["009801"], ["Stkcd", "Date", "Open", "Close"])
    assert_panel(read(text, "A.csv", series="A"), PRICES["A"])


@pytest.mark.parametrize(
    ("name", "price"), [("Cash", 100000), ("LBP", 1507), ("TID", PRICES["A"] / 200)]
)
def test_a_price_is_neither_a_code_nor_a_time(read, name, price):
    panel = PRICES.assign(**{name: price})[[name, "A", "B"]]
    assert_panel(read(panel.to_csv()), panel)


@pytest.mark.parametrize(
    "columns",
    [{"series ": "EQ"}, {"Series": ["EQ"] * 30 + ["BE"] * 10}, {"Name": "Ordinary share"}],
)
def test_a_label_that_files_share_names_no_series(tmp_path, columns):
    for name, close in PRICES.items():
        bars(close).assign(**columns).to_csv(tmp_path / f"{name}.csv")
    assert_panel(read_returns(tmp_path), PRICES)
    assert_panel(read_returns(tmp_path, series="B"), PRICES["B"])


def test_a_heading_that_files_share_names_no_series(tmp_path):
    for name, close in PRICES.items():
        close.rename("Mid").to_csv(tmp_path / f"{name}.csv")
    assert_panel(read_returns(tmp_path), PRICES)


def test_a_readjusted_download_is_not_another_series(tmp_path):
    PRICES["A"][:30].to_csv(tmp_path / "old.csv")
    (PRICES["A"] * 0.98).to_csv(tmp_path / "update.csv")
    with pytest.raises(ValueError, match="duplicates="):
        read_returns(tmp_path)
    assert_panel(read_returns(tmp_path, duplicates="last"), PRICES["A"])


@pytest.mark.parametrize(
    "spelling",
    ["{}-%Y-%m", "{}_%Y%m", "%Y-%m {}", "{} %b %Y", "{}%Y%m", "{}-%m-%Y", "{}_%B", "{}_%y%m"],
)
def test_monthly_files_are_one_series(tmp_path, spelling):
    prices = random_prices(["BTCUSDT-1d", "ETHUSDT-1d"], 100, "2023-11-01", "D")
    for name, close in prices.items():
        for month, part in bars(close).groupby(close.index.to_period("M")):
            part.to_csv(tmp_path / f"{month.strftime(spelling).format(name)}.csv")
    assert_panel(read_returns(tmp_path), prices)
    assert_panel(read_returns(tmp_path, series="ETHUSDT-1d"), prices["ETHUSDT-1d"])


def test_files_named_by_period_alone_take_the_folder_s_name(tmp_path):
    close = random_prices("A", 300)["A"]
    (tmp_path / "A").mkdir()
    for year, part in bars(close).groupby(close.index.year):
        part.to_csv(tmp_path / "A" / f"{year}.csv")
    assert_panel(read_returns(tmp_path / "A"), close)


@pytest.mark.parametrize(
    ("names", "start"),
    [(["CL-2023-03", "CL-2023-06"], "2023-01-02"), (["600001", "600002"], "2023-02-27")],
)
def test_contracts_and_successive_codes_stay_apart(tmp_path, names, start):
    bars(PRICES["A"]).to_csv(tmp_path / f"{names[0]}.csv")
    bars(random_prices("B", start=start, seed=1)["B"]).to_csv(tmp_path / f"{names[1]}.csv")
    assert list(read_returns(tmp_path).columns) == names


@pytest.mark.parametrize("zeros", ["", ".0", "000", "000000", "000000000"])
def test_unix_times_in_any_unit(read, zeros):
    close = random_prices("A", 31, "2025-01-01", "D")["A"]
    seconds = close.index.as_unit("s").astype("int64")
    table = bars(close).set_axis(pd.Index([f"{s}{zeros}" for s in seconds], name="open_time"))
    table = table.assign(close_time=[f"{s + 86399}{zeros}".replace("000", "999") for s in seconds])
    table = table.assign(quote_volume=1.5, count=3, taker=0.5, taker_quote=2.5, ignore=0)
    for header in (True, False):
        assert_panel(read(table.to_csv(header=header), "A.csv"), close)


def in_utc(prices, zones, hour=0):
    local = prices.set_axis(prices.index + pd.Timedelta(hours=hour))
    parts = [local[n].tz_localize(z).tz_convert("UTC") for n, z in zip(prices, zones, strict=True)]
    return pd.concat(parts, axis=1, sort=True)


@pytest.mark.parametrize(
    "zone", ["Europe/London", "Europe/Berlin", "Asia/Kolkata", "Asia/Tokyo", "Australia/Sydney"]
)
@pytest.mark.parametrize("freq", ["B", "W-MON", "MS"])
def test_midnights_of_two_zones_joined_in_utc(read, zone, freq):
    prices = random_prices("AB", 90, "2023-02-01", freq)
    joined = in_utc(prices, [zone, "America/New_York"])
    assert_panel(read(joined.to_csv()), prices)
    assert_panel(read(joined.tz_localize(None).to_csv()), prices)
    assert_panel(read(joined.stack().dropna().rename("Close").to_csv()), prices)
    if freq == "B":
        assert_panel(read(joined.to_csv(), frequency="daily"), prices)
        assert_panel(read(joined["A"].dropna().to_csv()), prices["A"])


def test_midnights_written_in_a_zone_without_summer_time(read):
    prices = random_prices("AB", 90, "2023-02-01")
    joined = in_utc(prices, ["Europe/London", "America/New_York"])
    assert_panel(read(joined.tz_convert("America/Bogota").to_csv()), prices)


def test_closing_times_keep_their_day(read):
    prices = random_prices("AB", 90, "2023-02-01")
    assert_panel(read(in_utc(prices, ["Asia/Tokyo", "America/New_York"], 16).to_csv()), prices)
    week = pd.offsets.CustomBusinessDay(weekmask="Sun Mon Tue Wed Thu")
    prices = random_prices("A", freq=week)
    assert_panel(read(in_utc(prices, ["Asia/Riyadh"], 15).to_csv()), prices)
    both = pd.concat([prices, random_prices("B")], axis=1, sort=True)
    joined = in_utc(both, ["Asia/Riyadh", "Asia/Tokyo"], 15)
    assert_panel(read(joined.to_csv(), gaps="bridge")[["A"]].dropna(), prices)
    assert_panel(read(prices.set_axis(prices.index + pd.Timedelta(hours=17)).to_csv()), prices)


def test_intraday_bars_of_two_markets_keep_their_times(read):
    prices = random_prices("AB", 100, freq="6h")
    assert_panel(read(prices.tz_localize("UTC").to_csv()), prices)
    np.testing.assert_array_equal(read(prices.to_csv(), frequency="daily").index.hour, 0)
