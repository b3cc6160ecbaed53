import numpy as np
import pandas as pd
import pytest

from tests.readers.expected import assert_returns, notes

DAILY = pd.DataFrame({"A": 100.0 + np.arange(44)}, pd.bdate_range("2024-01-01", "2024-02-29"))


def test_resampling_takes_each_period_s_last_price(read):
    text = DAILY.iloc[:14].to_csv()
    weekly = read(text, frequency="weekly")
    assert_returns(weekly, "2024-01-12 2024-01-19", A=[104, 109, 113])
    assert "last period is incomplete" in notes(weekly)
    assert_returns(read(text, frequency="W-THU"), "2024-01-11 2024-01-18", A=[103, 108, 113])
    assert_returns(read(DAILY.to_csv(), frequency="monthly"), "2024-02-29", A=[122, 143])


def test_a_shorter_period_than_the_data_s_is_refused(read):
    with pytest.raises(ValueError, match="choose a longer one"):
        read("Date,A\n2024-01,10\n2024-02,11\n2024-03,12\n", frequency="weekly")


@pytest.mark.parametrize(
    ("compounding", "expected"), [("log", 0.3), ("fraction", 0.2), ("percent", 0.299)]
)
def test_returns_are_compounded_only_as_told(read, compounding, expected):
    text = "Date,A\n2024-01-01,0.5\n2024-01-02,-0.2\n"
    with pytest.raises(ValueError, match="compounding="):
        read(text, frequency="W")
    assert read(text, frequency="W", compounding=compounding)["A"].item() == pytest.approx(expected)


def test_no_return_spans_a_gap_unless_asked(read):
    text = "Date,A,B\n2024-01-01,10,5\n2024-01-02,,6\n2024-01-03,12,7\n2024-01-04,13,8\n"
    dates = "2024-01-02 2024-01-03 2024-01-04"
    assert_returns(read(text), dates, A=[10, np.nan, 12, 13], B=[5, 6, 7, 8])
    bridged = read(text, gaps="bridge")["A"]
    np.testing.assert_allclose(bridged, 100 * np.log([np.nan, 12 / 10, 13 / 12]))


def test_an_empty_week_and_an_absent_month_are_gaps(read):
    text = "Date,A\n2024-01-05,10\n2024-01-12,NA\n2024-01-19,12\n2024-01-26,13\n"
    assert_returns(read(text), "2024-01-12 2024-01-19 2024-01-26", A=[10, np.nan, 12, 13])
    returns = read(DAILY.drop(DAILY.index[10:30]).to_csv())
    assert list(returns.index[returns["A"].isna()]) == [DAILY.index[30]]


def test_different_calendars_are_refused_until_resampled(read):
    text = DAILY.assign(B=DAILY["A"].iloc[4::5]).to_csv()
    with pytest.raises(ValueError, match=r"'B' follow a gap.*frequency="):
        read(text)
    weekly = read(text, frequency="weekly").iloc[:-1]
    np.testing.assert_array_equal(weekly["A"], weekly["B"])
