import warnings

import numpy as np
import pandas as pd
import pytest

from tests.readers.expected import assert_panel, bars, notes, random_prices

PRICES = random_prices("AB", 60)
RETURNS = PRICES.pct_change().iloc[1:].round(6)


def with_code(returns, code):
    written, expected = returns.astype(object), returns.copy()
    written.iloc[[0, 20], 0], expected.iloc[[0, 20], 0] = code, np.nan
    return written, expected


@pytest.mark.parametrize("code", ["-66.0", "-77", "-88.000000", "-99", "B", "C", ".B"])
@pytest.mark.parametrize("layout", ["long", "wide", "one"])
def test_crsp_codes_are_missing(read, code, layout):
    returns = RETURNS.set_axis(["90001", "90002"], axis=1).iloc[:, : 1 if layout == "one" else 2]
    written, expected = with_code(returns, code)
    if layout != "wide":
        written = written.rename_axis(columns="PERMNO").stack().to_frame("RET").assign(PRC=20.5)
    found = read(written.to_csv(date_format="%Y%m%d"))
    assert list(found.columns) == list(expected.columns)
    np.testing.assert_array_equal(found, expected)
    assert "read as missing" in notes(found)


@pytest.mark.parametrize(("code", "missing"), [("-7.0", "-7"), ("-7", -7.0), ("-7,50", "-7.5")])
def test_a_missing_number_matches_in_any_spelling(read, code, missing):
    written, expected = with_code(RETURNS, "code")
    text = written.to_csv(sep=";").replace(".", "," if "," in code else ".").replace("code", code)
    np.testing.assert_array_equal(read(text, missing=[missing]), expected)


def test_a_loss_of_66_percent_is_kept_with_a_warning(read):
    written, expected = with_code((100 * RETURNS).round(4), "-66.0")
    with pytest.warns(UserWarning, match="'A' is exactly -66 on 2023-01-03.*missing='-66'"):
        assert read(written.to_csv())["A"].iloc[0] == -66
    np.testing.assert_array_equal(read(written.to_csv(), missing="-66"), expected)


def test_a_letter_among_prices_is_refused(read):
    with pytest.raises(ValueError, match="row 2: 'C' in column 'A'"):
        read(with_code(PRICES, "C")[0].to_csv())


@pytest.mark.parametrize("frequency", [None, "daily"])
@pytest.mark.parametrize("price", [-12.5, 0, -999])
def test_an_unusable_price_is_no_holiday(read, price, frequency):
    written, expected = PRICES["A"].copy(), PRICES["A"].copy()
    written["2023-02-27"], expected["2023-02-27"] = price, np.nan
    assert_panel(read(written.to_csv(), non_positive="missing", frequency=frequency), expected)


@pytest.mark.parametrize(
    ("ratio", "stop"),
    [(0.01, 33), (100, 31), (1000, None), (1 / 2, None), (2 / 3, None), (7, None)],
)
def test_splits_and_changes_of_unit_are_kept_with_a_warning(read, ratio, stop):
    prices = PRICES.copy()
    prices.iloc[30:stop, 1] *= ratio
    with pytest.warns(UserWarning, match="'B' .* on 2023-02-13") as caught:
        assert_panel(read(prices.to_csv()), prices)
    assert "'A'" not in str(caught[0].message)
    with pytest.warns(UserWarning, match="'B' .* on 2023-02-13"):
        read(bars(prices["B"]).to_csv(), "B.csv", frequency="daily" if stop else "weekly")


def test_a_crash_in_wild_times_is_not_a_split(read):
    moves = np.random.default_rng(0).normal(0, 0.12, 60)
    moves[30] = -np.log(2)
    with warnings.catch_warnings(action="error"):
        read(pd.Series(50 * np.exp(moves.cumsum()), PRICES.index, name="A").to_csv())
